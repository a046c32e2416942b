"""One browser for every test of the report."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
DESKTOP = {"width": 1280, "height": 900}

# Each canvas keeps the texts and dots last drawn on it, so that a test can read the picture.
READ_CANVASES = """
const { arc, fillText } = CanvasRenderingContext2D.prototype;
const { getContext } = HTMLCanvasElement.prototype;
HTMLCanvasElement.prototype.getContext = function () {
  return getContext.apply(Object.assign(this, { texts: [], dots: [] }), arguments);
};
CanvasRenderingContext2D.prototype.arc = function (x, y) {
  this.canvas.dots.push([x, y]);
  arc.apply(this, arguments);
};
CanvasRenderingContext2D.prototype.fillText = function (text, x, y, most = Infinity) {
  const width = Math.min(this.measureText(text).width, most);
  const start = x - width * { start: 0, left: 0, center: 0.5, right: 1 }[this.textAlign];
  const place = (x, y) => this.getTransform().transformPoint({ x, y });
  const { left, right, top, bottom } = new DOMQuad(
    place(start, y - 5), place(start + width, y - 5), place(start + width, y + 5), place(start, y + 5),
  ).getBounds();
  const ends = [place(start, y), place(start + width, y)].map(({ x, y }) => [x, y]);
  this.canvas.texts.push({ text, left, right, top, bottom, ends });
  fillText.apply(this, arguments);
};
"""


@pytest.fixture(scope="package")
def tab():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"Chromium is not installed: none of {', '.join(BROWSERS)} is on the PATH")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox does not start for root
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, chromium_sandbox=not is_root)
        context = browser.new_context(offline=True, viewport=DESKTOP)
        context.add_init_script(READ_CANVASES)
        yield context.new_page()
        browser.close()


@pytest.fixture
def open_report(tab, tmp_path):
    """Opens a report, and fails the test if the page raises, logs or asks for any other file."""
    seen, written = [], []

    def record(event):
        seen.append(getattr(event, "url", event))

    def write_and_open(source, view="", **options):
        """`source` is a result, a dataset or a study, or else a page that is written already."""
        path = tmp_path / f"report{len(written)}.html" if hasattr(source, "report") else source
        if path is not source:
            source.report(path, **options)
        written.append(path.as_uri())
        tab.goto(f"{path.as_uri()}#{view}")
        return tab

    for event in ("pageerror", "console", "request"):
        tab.on(event, record)
    yield write_and_open
    for event in ("pageerror", "console", "request"):
        tab.remove_listener(event, record)
    tab.set_viewport_size(DESKTOP)
    tab.emulate_media(color_scheme="light")
    assert set(seen) == set(written)
