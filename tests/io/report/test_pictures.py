"""The network, the matrix and the raster: what they draw, and finding one's way in them."""

import itertools

import numpy as np
import pytest
from matplotlib import image

import simtrack_jax as st
from tests.io.examples import kite, signed_kite, thresholded
from tests.io.report.reading import (
    PHONE,
    PICTURE,
    centre_of,
    colours_at,
    drawn_dots,
    drawn_texts,
    inner_texts,
    pixels,
    rows,
    saved,
    settled,
)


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
    assert page.inner_text("#tip") == "b – c: probability 0.90, strength −0.400; present at 3 of 3 steps"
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


def test_the_heading_counts_what_is_drawn_and_is_saved_with_it(open_report):
    result = signed_kite(labels=list("abcde"))
    for view, heading in {
        "": "3 edges, 1 triangle",
        "node=0": "2 edges, 1 triangle of a, among 3 edges",
        "view=matrix": "3 edges",
        "view=raster&kind=triangle": "2 triangles at any of 3 steps",
        "view=raster&node=3": "2 edges of d at any of 3 steps",
    }.items():
        page = open_report(result, view)
        assert page.inner_text(".found") == heading
    page.evaluate(
        """() => {
          const { toBlob } = HTMLCanvasElement.prototype;
          HTMLCanvasElement.prototype.toBlob = function (done) { toBlob.call((window.sheet = this), done); };
        }"""
    )
    saved(page, "#save-picture")
    assert page.evaluate("sheet.texts[0].text").endswith(f": {heading}")


def test_the_rasters_of_a_truth_and_its_estimate_have_the_same_rows(open_report):
    estimate = kite(labels=list("abcde"), edges=np.eye(5)[[4, 2, 1]], times=[10, 20, 30], timezone=None)
    truth = thresholded(estimate.replace(edges=np.eye(5)[[0, 1, 2]], triangles=np.zeros((3, 2))))
    page = open_report(estimate, "view=raster", truth=truth)
    left, right = (drawn_texts(page, f"#pictures figure:nth-child({at}) canvas") for at in (1, 2))
    assert left == right and inner_texts(page, ".found") == ["3 edges at any of 3 steps"] * 2
    places = {one["text"]: centre_of(one) for one in right}
    names = [name for name in places if "–" in name]
    assert [set(name[::4]) for name in names] == [set(pair) for pair in ("ab", "bc", "ac", "bd")]
    for time, row in [("10", 3), ("20", 2), ("30", 1)]:
        colours = colours_at(page, [(places[time][0], places[name][1]) for name in names])
        assert np.flatnonzero(np.ptp(colours, axis=1) > 40).tolist() == [row]


@pytest.mark.parametrize(("count", "is_ring"), [(28, True), (31, True), (28, False)])
def test_on_a_phone_each_label_is_nearest_to_its_own_dot(open_report, tab, count, is_ring):
    tab.set_viewport_size(PHONE)
    labels = [f"{'LR'[node % 2]}{('Cau', 'ParaCing', 'PostPHG')[node % 3]}{node}" for node in range(count)]
    source = st.Dataset(true_edges=np.eye(1, count * (count - 1) // 2, dtype=bool), labels=labels)
    page = open_report(source, positions=None if is_ring else np.random.default_rng(0).random((count, 2)))
    texts, dots = drawn_texts(page), drawn_dots(page)
    assert len(texts) == count if is_ring else len(texts) >= 5
    for one in texts:
        distances = np.linalg.norm(np.linspace(*one["ends"], 30)[:, None] - dots, axis=2).min(axis=0)
        assert labels[distances.argmin()] == one["text"]
        assert (
            min(one["left"], one["top"]) >= 0
            and one["right"] <= page.locator(PICTURE).bounding_box()["width"]
        )


def test_a_triangle_is_pointed_at_and_chosen_in_the_network(open_report):
    result = signed_kite(labels=list("abcde"))
    page = open_report(result)
    edges, triangles = (np.abs(one).max() for one in (result.edge_strengths, result.triangle_strengths))
    assert f"up to ±{edges:.2g} for edges and ±{triangles:.2g} for triangles" in page.inner_text("#key")
    inside = dict(zip("xy", drawn_dots(page)[:3].mean(axis=0).tolist(), strict=True))
    page.hover(PICTURE, position=inside)
    assert page.inner_text("#tip") == "a – b – c: probability 0.60, strength +1.500; present at 1 of 3 steps"
    page.click(PICTURE, position=inside)
    assert page.inner_text("#chosen-name") == "a – b – c" and page.is_visible("#strength")
    page.fill("#time", "1")  # where it is absent
    page.click(PICTURE, position=inside)
    assert not page.is_visible("#chosen")
