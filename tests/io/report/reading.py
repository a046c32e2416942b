"""Reading a page as a person would."""

import base64
import io

import numpy as np
import pandas as pd
from matplotlib import image

PICTURE = "#pictures figure:last-child canvas"
PHONE = {"width": 390, "height": 700}


def pixels(page, canvas=PICTURE):
    return page.eval_on_selector(canvas, "canvas => canvas.toDataURL()")


def drawn_texts(page, canvas=PICTURE):
    return page.eval_on_selector(canvas, "canvas => canvas.texts")


def drawn_dots(page, canvas=PICTURE):
    return np.array(page.eval_on_selector(canvas, "canvas => canvas.dots"))


def centre_of(text):
    return (text["left"] + text["right"]) / 2, (text["top"] + text["bottom"]) / 2


def colours_at(page, places):
    picture = image.imread(io.BytesIO(base64.b64decode(pixels(page).partition(",")[2])))
    return [(255 * picture[int(y), int(x), :3]).tolist() for x, y in places]


def rows(page, body):
    return page.eval_on_selector_all(
        f"{body} > tr", "rows => rows.map((row) => [...row.cells].map((cell) => cell.innerText))"
    )


def findings(page):
    return list(zip(inner_texts(page, "#caveats dt"), inner_texts(page, "#caveats dd"), strict=True))


def inner_texts(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map((one) => one.innerText)")


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return io.BytesIO(download.value.path().read_bytes())


def saved_table(page, button):
    return pd.read_csv(
        saved(page, button), keep_default_na=False, dtype=dict.fromkeys(["node_a", "node_b"], str)
    )


def settled(page):
    """Wait for the frame in which a gesture is drawn."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def is_in_sight(page, selector):
    """Whether its top and its bottom are on the screen, with nothing over them."""
    script = """(one) => {
      const { left, right, top, bottom } = one.getBoundingClientRect();
      const ends = [top + 2, bottom - 2].map((y) => document.elementFromPoint((left + right) / 2, y));
      return left >= 0 && right <= innerWidth && ends.every((found) => one.contains(found));
    }"""
    return page.eval_on_selector(selector, script)
