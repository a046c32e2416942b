"""A simplex's terms in words, the interval on a strength, and the shared causes."""

import base64
import io

import numpy as np
import pytest
from matplotlib import image

from tests.io.examples import LABELS, A, B, C, D, E, signed_kite, thresholded
from tests.io.report.reading import PHONE, drawn_texts, findings, inner_texts, is_in_sight, pixels, rows

# (step, target, first, second, lag): (probability, strength, low, high)
TERMS = {
    (0, 0, 1, -1, 1): (0.3, -0.1, -0.15, -0.05),
    (0, 1, 0, -1, 2): (0.9, 0.5, 0.2, 0.8),
    (0, 1, 2, -1, 0): (0.8, -0.25, -0.4, -0.1),
    (0, 2, 0, 1, 0): (0.6, 0.3, 0.2, 0.4),
    (1, 1, 3, 3, 1): (0.6, 0.2, 0.1, 0.3),
    (1, 3, 1, 3, 0): (0.55, 0.4, 0.3, 0.5),
    (2, 1, 0, -1, 2): (0.7, -0.4, -0.6, -0.2),
}
A_LEADS, B_LEADS = f"{B} follows {A}, 2 samples later", f"{A} follows {B}, 1 sample later"
TOGETHER = f"{B} and {C} are linked at the same sample, with no direction"


def with_terms(**changes):
    fields = {"term_rows": np.array(list(TERMS)), "term_values": np.array(list(TERMS.values()), np.float32)}
    return signed_kite(**fields | changes)


def reasons(page):
    return {name: rest for name, *rest in (row[0].splitlines() for row in rows(page, "#links"))}


def test_each_present_simplex_tells_its_terms_in_words(open_report):
    page = open_report(with_terms(), truth=thresholded(with_terms()))
    assert reasons(page) == {
        f"{B} – {A}": [A_LEADS],
        f"{B} – {C}": [TOGETHER],
        f"{A} – {C}": ["a side of a triangle"],
        f"{A} – {B} – {C}": [f"{C} follows {A} × {B}, at the same sample"],
    }
    page.fill("#threshold", "0.3")
    assert reasons(page)[f"{B} – {A}"] == [A_LEADS, B_LEADS]
    page.fill("#time", "1")
    assert reasons(page)[f"{B} – {D}"] == [
        f"{D} follows {B} × {D}, at the same sample",
        f"{B} follows the square of {D}, 1 sample later",
    ]
    assert page.evaluate("window.ran") is None


def test_a_chosen_link_lists_its_terms_with_their_intervals(open_report):
    page = open_report(with_terms(), "simplex=0-1")
    assert inner_texts(page, "#term-rows button") == [A_LEADS, B_LEADS]
    for step, said in enumerate(
        [
            "0.90, strength +0.500 (95 % interval +0.200 to +0.800)",
            "under 0.05",
            "0.70, strength −0.400 (95 % interval −0.600 to −0.200)",
        ]
    ):
        page.fill("#time", str(step))
        assert inner_texts(page, "#term-rows small")[0] == f"probability {said}"
    page.hover("#strength", position={"x": 60, "y": 50})
    assert page.inner_text("#tip").endswith("(95 % interval +0.200 to +0.800)")
    page = open_report(with_terms(), "simplex=0-2")
    assert page.inner_text("#no-terms").startswith("No term of its own") and page.is_visible("#no-terms")
    assert page.inner_text("#strength-title") == "Strength"


def shaded(page, step):
    """The least and the most strength that the chart shades at one of the three steps, or None."""
    ticks = [one for one in drawn_texts(page, "#strength") if ":" not in one["text"]][:3]
    places = [(one["top"] + 5, float(one["text"].replace("−", "-"))) for one in reversed(ticks)]
    picture = image.imread(io.BytesIO(base64.b64decode(pixels(page, "#strength").partition(",")[2])))
    column = picture[:, int(40 + (step + 0.3) * (picture.shape[1] - 48) / 3)]
    found = np.flatnonzero(column[:, 2] - column[:, 0] > 0.3)
    return np.interp([found[-1] + 1, found[0]], *zip(*places, strict=True)).tolist() if len(found) else None


def test_the_course_shades_the_interval_of_the_chosen_term(open_report):
    page = open_report(with_terms(), "simplex=0-1")
    assert A_LEADS in page.inner_text("#strength-title")
    assert shaded(page, 0) == pytest.approx([0.2, 0.8], abs=0.03)
    assert shaded(page, 1) is None
    assert shaded(page, 2) == pytest.approx([-0.6, -0.2], abs=0.03)
    page.click("#term-rows button >> nth=1")
    page.reload()
    assert B_LEADS in page.inner_text("#strength-title")
    assert shaded(page, 0) == pytest.approx([-0.15, -0.05], abs=0.01)
    page.click("#links button >> nth=-1")
    assert shaded(page, 0) == pytest.approx([0.2, 0.4], abs=0.02)


def test_the_shared_causes_are_listed_by_node(open_report, tab):
    tab.set_viewport_size(PHONE)
    loadings = [[0.5, 0.1], [-0.9, 0.2], [0.7, -0.3], [0.1, 0.4], [0.3, 0.0]]
    page = open_report(signed_kite(loadings=loadings, labels=[*LABELS[:2], "<b>c</b>", *LABELS[3:]]))
    assert "2 hidden causes" in dict(findings(page))["Shared causes"]
    assert inner_texts(page, "#causes-head th") == ["Node", "Cause 1", "Cause 2"]
    assert [[cell.strip() for cell in row] for row in rows(page, "#causes")] == [
        [B, "−0.900", "+0.200"],
        ["<b>c</b>", "+0.700", "−0.300"],
        [A, "+0.500", "+0.100"],
        [E, "+0.300", "0.000"],
        [D, "+0.100", "+0.400"],
    ]
    page.eval_on_selector("#causes", "one => one.scrollIntoView({ block: 'center' })")
    assert is_in_sight(page, "#causes > tr:first-child > td:last-child")
    page.click("#causes button >> nth=0")
    assert page.input_value("#node") == "1"


def test_a_result_without_terms_or_causes_shows_neither(open_report):
    page = open_report(signed_kite(), "simplex=0-2")
    assert page.is_visible("#strength") and not any(reasons(page).values())
    assert not any(map(page.is_visible, ("#own-terms", "#no-terms", "#causes-head")))


def test_a_result_whose_terms_are_all_absent_says_so(open_report):
    page = open_report(
        with_terms(term_rows=np.zeros((0, 5), int), term_values=np.zeros((0, 4))), "simplex=0-1"
    )
    assert page.is_visible("#no-terms") and not page.is_visible("#own-terms")


def test_a_full_page_keeps_its_simplices_and_the_likeliest_terms(open_report, monkeypatch):
    monkeypatch.setattr("simtrack_jax.io.report.encoding.MAX_VALUES", 7 * 21 + 42 + 31)  # and two terms
    page = open_report(with_terms(), "simplex=0-1-2")
    assert page.get_attribute("#threshold", "min") == "0.05"
    assert "the likeliest 2 of 6 terms" in dict(findings(page))["Warning"]
    assert [found for found in reasons(page).values() if found] == [
        [A_LEADS],
        [TOGETHER],
        ["a side of a triangle"],
    ]
    assert page.inner_text("#no-terms") == "The page holds no term of its own."


@pytest.mark.parametrize("screen", [PHONE, {"width": 844, "height": 390}], ids=["upright", "on its side"])
def test_on_a_phone_the_terms_do_not_push_the_course_out_of_sight(open_report, tab, screen):
    tab.set_viewport_size(screen)
    page = open_report(with_terms(labels=list("abcde")))
    page.click("#links button >> nth=0")
    assert len(rows(page, "#term-rows")) == 2
    assert all(is_in_sight(page, part) for part in ("#time", "#chosen-now", "#probability", "#strength"))
