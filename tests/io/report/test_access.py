"""The address, a phone, the keyboard, a screen reader and dark mode."""

import re

import numpy as np
import pytest

import simtrack_jax as st
from tests.io.examples import kite, random_result, signed_kite
from tests.io.report.reading import PICTURE, drawn_texts, pixels, settled

pytestmark = pytest.mark.slow
REGIONS = [
    f"{side} {region}"
    for side in ("Left", "Right")
    for region in (
        "superior temporal gyrus",
        "posterior_cingulate_cortex",
        "amygdala",
        "inferior parietal lobule",
    )
]


def view_of(page):
    texts = [page.inner_text(part) for part in (".controls", ".found", "#selection", "#events")]
    return pixels(page), texts, [page.input_value(part) for part in ("#time", "#threshold", "#node", "#kind")]


def test_back_reload_and_a_shared_address_give_the_view_that_was_left(open_report):
    page = open_report(random_result(0, steps=12))
    first = view_of(page)
    page.fill("#time", "10")
    page.fill("#threshold", "0.9")
    page.select_option("#node", "3")
    page.select_option("#partner", "5")
    page.select_option("#kind", "edge")
    page.click("text=Matrix")
    page.click("#zoom-in")
    left, address = view_of(page), page.url
    assert left != first
    page.goto("about:blank")
    page.go_back()
    assert view_of(page) == left
    page.reload()
    assert view_of(page) == left
    for target, expected in [(address.split("#")[0] + "#", first), (address, left)]:
        page.goto(target)
        settled(page)
        assert view_of(page) == expected


def test_an_address_that_makes_no_sense_opens_the_nearest_view(open_report):
    page = open_report(kite(), "step=99&threshold=-1&node=7&simplex=0-9&view=toString&zoom=NaN&kind=<b>")
    assert view_of(page)[2] == ["2", "0.05", "-1", ""]
    assert not page.is_visible("#chosen")


@pytest.mark.parametrize("view", ["network", "matrix"])
def test_a_phone_has_whole_labels_and_controls_to_touch(open_report, tab, view):
    tab.set_viewport_size({"width": 360, "height": 700})
    page = open_report(random_result(0, nodes=8).replace(labels=REGIONS), f"view={view}&node=0&simplex=0-1")
    texts, width = drawn_texts(page), page.locator(PICTURE).bounding_box()["width"]
    assert all(one["left"] >= 0 and one["right"] <= width and one["top"] >= 0 for one in texts)
    drawn = "".join(one["text"] for one in texts).replace(" ", "")
    assert all(region.replace(" ", "") in drawn for region in REGIONS)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    heights = page.eval_on_selector_all(
        "button, select, .check, input:not([type=checkbox])", "all => all.map((one) => one.offsetHeight)"
    )
    assert min(filter(None, heights)) >= 44


def test_a_window_of_no_size_does_not_hang_the_page(open_report, tab):
    tab.set_viewport_size({"width": 1, "height": 1})
    for view in ("network", "matrix", "raster"):
        assert open_report(kite(), f"view={view}").inner_text(".found").startswith(("3 edges", "5 edges"))


def test_the_keyboard_reaches_every_control_and_an_event(open_report):
    page, reached = open_report(signed_kite(labels=list("abcde"))), []
    while not page.evaluate("document.activeElement.closest('#events')") and len(reached) < 40:
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.id || document.activeElement.localName"))
    assert {"play", "time", "threshold", "search", "canvas", "node", "kind", "save-events"} <= set(reached)
    page.keyboard.press("Enter")
    assert page.inner_text("#chosen-name") == page.evaluate("document.activeElement.innerText") == "b – c"
    page.press("#time", "ArrowRight")
    assert page.inner_text("#time-value").endswith("(step 1)")
    page.press(PICTURE, "+")
    page.press(PICTURE, "ArrowLeft")
    assert re.search(r"zoom=1\.5&x=-0\.\d", page.url)
    page.press("#links button >> nth=0", "Enter")
    assert page.evaluate("document.activeElement.closest('#links') !== null")


@pytest.mark.parametrize(
    "source", [signed_kite(), st.Study(results={"a": kite(), "b": kite()})], ids=["run", "study"]
)
def test_a_screen_reader_has_a_name_for_every_control_and_picture(open_report, source):
    page = open_report(source, "node=1&simplex=0-1")
    tree = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    roles = ("slider", "button", "combobox", "checkbox", "image", "img")
    named = [
        (node["role"]["value"], node["name"]["value"]) for node in tree if node["role"]["value"] in roles
    ]
    assert len(named) > 12 and all(name for _, name in named)
    if isinstance(source, st.Result):
        assert [name for role, name in named if role == "slider"] == ["Time", "Threshold"]
        assert page.get_attribute("#time", "aria-valuetext") == "2024-03-31 01:00 (step 0)"


def luminance(page, name):
    text = page.evaluate("(name) => getComputedStyle(document.body).getPropertyValue(name)", f"--{name}")
    parts = np.frombuffer(bytes.fromhex(text.strip()[1:]), np.uint8) / 255
    return np.where(parts < 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4) @ [
        0.2126,
        0.7152,
        0.0722,
    ]


def test_dark_mode_is_followed_with_enough_contrast(open_report):
    page, pictures = open_report(signed_kite()), set()
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        settled(page)
        pictures.add(pixels(page))
        assert (luminance(page, "ground") < 0.1) == (scheme == "dark")
        for name in ("ink", "muted", "accent", "alert", "edge-negative", "edge-positive"):
            low, high = sorted([luminance(page, name), luminance(page, "card")])
            assert (high + 0.05) / (low + 0.05) >= 4.5, name  # WCAG's ratio for text
    assert len(pictures) == 2
