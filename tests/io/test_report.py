import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from simtrack_jax import InputError
from tests.io.examples import LABELS, A, B, C, kite, random_result, thresholded

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
PIXELS = "document.querySelector('#pictures canvas').toDataURL()"


@pytest.fixture(scope="module")
def tab():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"Chromium is not installed: none of {', '.join(BROWSERS)} is on the PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox does not start for root
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, chromium_sandbox=not is_root)
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.fixture
def open_report(tab, tmp_path):
    """Opens a report, and fails the test if the page raises, logs or asks for any other file."""
    path, seen = tmp_path / "report.html", []

    def record(event):
        seen.append(getattr(event, "url", event))

    def write_and_open(source, **options):
        source.report(path, **options)
        tab.goto(path.as_uri())
        return tab

    for event in ("pageerror", "console", "request"):
        tab.on(event, record)
    yield write_and_open
    for event in ("pageerror", "console", "request"):
        tab.remove_listener(event, record)
    assert seen == [path.as_uri()]


def test_the_sliders_agree_with_python(open_report):
    result = random_result(0, nodes=12).replace(threshold=0.333)
    page, pictures = open_report(result), set()
    for step, threshold in [(0, None), (4, None), (4, 0.07), (4, 0.58), (5, 0.58)]:
        page.fill("#time", str(step))
        if threshold:
            page.fill("#threshold", str(threshold))
        edges, triangles = result.simplices(step, threshold=threshold)
        assert page.inner_text(".found") == f"{len(edges)} edges, {len(triangles)} triangles"
        assert page.inner_text("#event-count").startswith(f"{len(result.events(threshold=threshold))} events")
        pictures.add(page.evaluate(PIXELS))
    assert len(pictures) == 5
    page.click("#more")
    assert page.locator("#events tr").count() == 200


def test_the_users_text_stays_text(open_report):
    page = open_report(kite(settings={"input": "<img src=x>"}), truth=thresholded(kite()))
    assert page.evaluate("window.ran") is None
    assert page.locator("#node option").all_text_contents() == ["All", *LABELS]
    assert page.inner_text("#notes") == "Columns were <b>standardised</b>."
    assert "<img src=x>" in page.inner_text("#settings")
    assert page.locator("#parameters td").all_inner_texts()[:3] == ["dynamics.edge_birth", "0.123", "fitted"]
    assert page.locator("figure h2").all_inner_texts() == ["Truth", "Estimate (belief)"]
    page.select_option("#kind", "triangle")
    page.select_option("#node", label=A)
    start = "2024-03-31 01:00:00+01:00"
    assert page.locator("#events td").all_inner_texts() == [
        f"{A} – {B} – {C}",
        "triangle",
        start,
        start,
        "0.60",
        "",
    ]


def test_play_and_events_move_the_time(open_report):
    page = open_report(thresholded(kite()))
    assert not page.is_visible("#threshold")
    page.locator("#events tr").last.click()
    assert page.input_value("#time") == "2"
    page.click("#play")
    page.locator("#time-value", has_text="step 0").wait_for()


def test_the_priors_triangles_are_not_shown(open_report):
    page = open_report(kite(triangles_informed=False))
    assert "prior's" in page.inner_text("#caveats")
    assert "triangle" not in page.inner_text("#pictures") + page.inner_text("#events")


def test_an_empty_complex(open_report):
    assert open_report(kite(edges=np.zeros((3, 5)))).inner_text(".found") == "0 edges, 0 triangles"


def test_a_large_result_shortens_the_slider_or_is_refused(open_report, monkeypatch, tmp_path):
    monkeypatch.setattr("simtrack_jax.io.report.MAX_VALUES", 90)  # six of the seven simplices
    assert open_report(kite(), threshold=0.8).get_attribute("#threshold", "min") == "0.61"
    with pytest.raises(InputError, match="Raise the threshold"):
        kite().report(tmp_path / "other.html")
