"""Each list and control follows the view, and what a control changes is in sight."""

import pytest

from tests.io.examples import random_result, signed_kite
from tests.io.report.reading import PHONE, PICTURE, drawn_dots, drawn_texts, is_in_sight, settled
from tests.io.report.test_study_page import GROUPS, study_of

pytestmark = pytest.mark.slow


def scrolled(page, body, to=None):
    script = """(body, to) => {
      const box = body.closest(".scroll");
      if (to !== null) box.scrollTop = to;
      return box.scrollTop;
    }"""
    return page.eval_on_selector(body, script, to)


def test_a_new_list_starts_at_its_top(open_report):
    page = open_report(random_result(0, nodes=20))
    for body, change in [
        ("#events", lambda: page.select_option("#kind", "edge")),
        ("#events", lambda: page.check("#current")),
        ("#links", lambda: page.select_option("#node", "3")),
        ("#links", lambda: page.fill("#threshold", "0.4")),
    ]:
        assert scrolled(page, body, 100) == 100
        change()
        assert scrolled(page, body) == 0
    scrolled(page, "#links", 100)
    page.fill("#time", "1")
    assert scrolled(page, "#links") == 100


def test_a_studys_new_list_starts_at_its_top(open_report):
    page = open_report(study_of(GROUPS))
    page.add_style_tag(content=".scroll { max-height: 100px }")
    assert scrolled(page, "#rows", 50) == 50
    page.select_option("#pair", "1")
    assert scrolled(page, "#rows") == 0


def test_the_search_box_names_the_chosen_node(open_report):
    page = open_report(signed_kite(labels=["Ann", "Bob", "Cy", "Di", "Ed"]))
    page.fill("#search", "an")
    page.press("#search", "Enter")
    assert page.input_value("#search") == "Ann"
    for node, name in [("2", "Cy"), ("-1", "")]:
        page.select_option("#node", node)
        assert page.input_value("#search") == name


def test_the_wheel_scrolls_the_page_over_a_clicked_and_zoomed_picture(open_report):
    page = open_report(signed_kite(), "zoom=2")
    page.click(PICTURE)
    top = page.evaluate("scrollY")
    page.mouse.wheel(0, 200)
    page.wait_for_function("(top) => scrollY > top", arg=top, timeout=5000)
    settled(page)
    assert page.evaluate("state.zoom") == 2


@pytest.mark.parametrize("screen", [PHONE, {"width": 844, "height": 390}], ids=["upright", "on its side"])
def test_on_a_phone_the_time_is_in_sight_with_the_chosen_link(open_report, tab, screen):
    tab.set_viewport_size(screen)
    page = open_report(signed_kite())
    for table in ("#links", "#events"):
        page.click(f"{table} button >> nth=-1")
        assert all(is_in_sight(page, part) for part in ("#time", "#chosen-now", "#probability"))


def test_on_a_phone_a_tap_in_the_picture_brings_its_value_in_sight(open_report, tab):
    tab.set_viewport_size(PHONE)
    page = open_report(signed_kite())
    page.eval_on_selector(PICTURE, "canvas => canvas.scrollIntoView({ block: 'end' })")
    page.click(PICTURE, position=dict(zip("xy", drawn_dots(page)[:3].mean(axis=0).tolist(), strict=True)))
    assert page.inner_text("#chosen-name").count("–") == 2
    assert all(is_in_sight(page, part) for part in ("#time", "#chosen-name", "#chosen-now"))


def test_on_a_phone_a_studys_row_has_whole_words_and_its_p_and_q_in_sight(open_report, tab):
    tab.set_viewport_size(PHONE)
    labels = [f"{side} parahippocampal" for side in ("Left", "Right", "Upper", "Lower", "Middle")]
    page = open_report(study_of(["schizophrenia", "control"], labels=labels))
    assert {word for one in drawn_texts(page) for word in one["text"].split()} == set(
        " ".join(labels).split()
    )
    page.eval_on_selector("#rows > tr", "row => row.scrollIntoView({ block: 'center' })")
    for heading in ("p", "q"):
        cell = f"#rows > tr:first-child > [data-heading={heading}]"
        assert is_in_sight(page, cell)
        assert (
            page.eval_on_selector(cell, "one => getComputedStyle(one, '::before').content") == f'"{heading}"'
        )
    lines_of_each_word = r"""({ firstChild: text }) => [...text.data.matchAll(/\S+/g)].map((word) => {
      const range = new Range();
      range.setStart(text, word.index);
      range.setEnd(text, word.index + word[0].length);
      return range.getClientRects().length;
    })"""
    assert page.eval_on_selector("#rows button", lines_of_each_word) == [1] * 5
    page.click("#rows button >> nth=-1")
    assert is_in_sight(page, "#chosen")
