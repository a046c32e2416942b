"""The network, the matrix and the raster: what they draw, and finding one's way in them."""

import itertools

import numpy as np
import pytest
from matplotlib import image

import simtrack_jax as st
from tests.io.examples import signed_kite
from tests.io.report.reading import PICTURE, centre_of, colours_at, drawn_texts, pixels, rows, saved, settled


@pytest.fixture(scope="module")
def school():
    """Ten classes of 24, with links only within a class. A pupil's class is their number's last digit."""
    pairs = [pair for pair in itertools.combinations(range(240), 2) if pair[0] % 10 == pair[1] % 10]
    present = np.random.default_rng(0).random((4, len(pairs))) < 0.3
    return st.Dataset(true_edges=present, edge_nodes=pairs, labels=[f"Zoë {n:03}" for n in range(240)])


def labels_of(page):
    return {one["text"] for one in drawn_texts(page)}


def test_one_person_is_found_and_their_links_are_readable(open_report, school):
    page = open_report(school)
    assert len(labels_of(page)) > 20
    page.fill("#search", "zoe 137")
    page.press("#search", "Enter")
    links = {
        school.labels[node]
        for pair in school.edge_nodes[school.true_edges[0]]
        if 137 in pair
        for node in pair
    }
    assert labels_of(page) == links and "zoom=" in page.url
    assert {row[0] for row in rows(page, "#links")} == links - {"Zoë 137"}
    for a, b in itertools.combinations(drawn_texts(page), 2):
        assert (
            a["right"] < b["left"]
            or b["right"] < a["left"]
            or a["bottom"] < b["top"]
            or b["bottom"] < a["top"]
        )
    page.fill("#search", "nobody")
    page.press("#search", "Enter")
    assert page.inner_text("#status") == "No node is named nobody."


def test_the_wheel_zooms_about_the_pointer_and_a_drag_moves_the_picture(open_report):
    page = open_report(signed_kite(labels=list("abcde")))
    box, whole = page.locator(PICTURE).bounding_box(), pixels(page)

    def place():
        settled(page)
        (label,) = [one for one in drawn_texts(page) if one["text"] == "b"]
        return np.add(centre_of(label), (box["x"], box["y"]))

    before = place()
    page.mouse.move(*before)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_selector("#pictures.zoomed")
    zoomed = place()
    assert np.abs(zoomed - before).max() < 10  # the label lies a little beside its node
    page.mouse.down()
    page.mouse.move(*before + 20, steps=2)
    page.mouse.up()
    np.testing.assert_allclose(place() - zoomed, 20, atol=1)
    assert page.input_value("#node") == "-1"  # a drag is no click
    page.click("#zoom-reset")
    assert pixels(page) == whole


def test_the_matrix_shows_signs_and_a_cell_chooses_its_edge(open_report):
    page = open_report(signed_kite(labels=list("abcde")), "view=matrix&step=1")
    places = {}
    for one in drawn_texts(page):  # the rows' labels come first
        places.setdefault(one["text"], []).append(centre_of(one))

    def cell(row, column):
        return places[column][1][0], places[row][0][1]

    (red, _, blue), negative, mirrored, absent = colours_at(
        page, [cell(*pair) for pair in ("ac", "bc", "cb", "ab")]
    )
    assert red > blue + 30 and negative[2] > negative[0] + 30 and np.ptp(absent) < 10
    assert mirrored == negative
    page.hover(PICTURE, position=dict(zip("xy", cell("b", "c"), strict=True)))
    assert page.inner_text("#tip") == "b – c: probability 0.90, strength −0.400"
    page.click(PICTURE, position=dict(zip("xy", cell("b", "c"), strict=True)))
    assert page.inner_text("#chosen-name") == "b – c"


def test_the_matrix_puts_a_community_together(open_report, school):
    order = open_report(school, "view=matrix").evaluate("data.order")
    assert np.count_nonzero(np.diff(np.array(order) % 10)) == 9


def test_a_dense_network_opens_on_the_matrix(open_report):
    page = open_report(st.Dataset(true_edges=np.ones((1, 300), bool)))
    assert page.inner_text("#views [aria-pressed=true]") == "Matrix"


def test_the_raster_shows_each_edges_history_and_leads_to_a_step(open_report):
    page = open_report(signed_kite(labels=list("abcde"), times=[10, 20, 30], timezone=None), "view=raster")
    places = {one["text"]: centre_of(one) for one in drawn_texts(page)}
    colours = colours_at(page, [(places[time][0], places["b – a"][1]) for time in ("10", "20", "30")])
    assert [np.sign(round((red - blue) / 40)) for red, _, blue in colours] == [1, 0, -1]
    page.click(PICTURE, position={"x": places["30"][0], "y": places["d – c"][1]})
    assert (page.input_value("#time"), page.inner_text("#chosen-name")) == ("2", "c – d")


@pytest.mark.parametrize("view", ["network", "raster"])
def test_the_saved_picture_is_the_one_shown_on_an_opaque_ground(open_report, view):
    page = open_report(signed_kite(), f"view={view}")
    picture = image.imread(saved(page, "#save-picture"))
    assert picture.shape[1] > 2 * page.locator(PICTURE).bounding_box()["width"] and picture[..., 3].min() == 1
    assert (np.abs(picture[100:-150, :, 0] - picture[100:-150, :, 2]) > 0.1).sum() > 1000


def test_two_fingers_zoom(open_report):
    page = open_report(signed_kite())
    box, tools = page.locator(PICTURE).bounding_box(), page.context.new_cdp_session(page)
    for kind, apart in [("touchStart", 40), ("touchMove", 60), ("touchMove", 80), ("touchEnd", None)]:
        fingers = [{"x": box["x"] + 300 + side * apart, "y": box["y"] + 200} for side in (-1, 1) if apart]
        tools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    settled(page)
    assert page.evaluate("state.zoom") == pytest.approx(2, abs=0.01)
