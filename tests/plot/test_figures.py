import itertools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from PIL import Image
from scipy.spatial.distance import pdist

from simtrack_jax import Dataset, InputError, plot
from tests.io.examples import LABELS, B, C, D, E, kite, signed_kite, thresholded

POSITIONS = dict(zip(LABELS, [(0, 0), (1, 0), (0, 1), (1, 1), (2, 2)], strict=True))
FIGURES = [plot.snapshot, plot.raster, plot.counts, lambda result: plot.raster(result, level="triangles")]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def texts(picture):
    return [text.get_text() for text in picture.figure.findobj(pyplot.Text)]


@pytest.mark.parametrize(
    "positions", [POSITIONS, list(POSITIONS.values()), pd.DataFrame(POSITIONS).T.sort_index()], ids=type
)
def test_a_snapshot_draws_the_complex_where_it_is_told(positions):
    ax = pyplot.subplots()[1]
    assert kite().plot(2, ax=ax, positions=positions) is ax
    triangles, edges, _ = ax.collections
    assert [path.vertices[:3].tolist() for path in triangles.get_paths()] == [[[1, 0], [0, 1], [1, 1]]]
    assert len(edges.get_segments()) == 4
    assert np.argsort(edges.get_edgecolor()[:, 3]).tolist() == [0, 3, 2, 1]  # by probability
    assert "2024-03-31 04:00:00+02:00" in ax.get_title()


def test_compare_puts_each_label_in_one_place():
    truth = thresholded(kite()).replace(labels=LABELS[::-1])
    left, right = plot.compare(kite(), truth, 0).axes
    places = [{text.get_text(): tuple(text.xy) for text in ax.texts[:-1]} for ax in (left, right)]
    assert places[0] == places[1]
    corners = left.collections[0].get_paths()[0].vertices
    assert set(map(tuple, corners)) == {places[0][label] for label in (E, D, C[:23] + "…")}


def test_the_raster_shows_the_longest_in_order_of_onset():
    ax = plot.raster(kite(labels=list("abcde")), limit=3)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b – c", "b – a", "a – c"]
    np.testing.assert_array_equal(ax.images[0].get_array(), kite().edges.T[[1, 0, 2]])
    assert "3 longest of 5" in ax.get_title()


def test_counts_and_loss_plot_their_numbers():
    ax = plot.counts(kite(), truth=thresholded(kite()), threshold=0.75)
    assert [line.get_ydata().tolist() for line in ax.lines] == [[2, 1, 3], [0, 0, 1], [3, 4, 4], [1, 0, 1]]
    assert plot.loss(kite()).lines[0].get_ydata().tolist() == [3, 2, 1.5]


@pytest.mark.parametrize("figure", FIGURES[:3])
def test_dollar_signs_stay_text(tmp_path, figure):
    picture = figure(kite(labels=["a", E, "c", D, B], times=[E, "b", "c"][::-1]))
    plot.save(picture, tmp_path / "picture.png", dpi=30)  # as mathematics, the label would fail to parse
    assert any(E in text for text in texts(picture))


@pytest.mark.parametrize("figure", FIGURES)
def test_the_priors_triangles_are_not_drawn(figure):
    ax = figure(
        kite(triangles_informed=False, edges=np.zeros((3, 5)) if figure is FIGURES[1] else kite().edges)
    )
    assert any("not tested" in text for text in texts(ax))
    assert not ax.images and len(ax.lines) <= 1 and not any(c.get_paths() for c in ax.collections[:1])


def test_an_animation_has_a_frame_a_step(tmp_path):
    plot.save(plot.animate(kite(labels=range(5))), tmp_path / "run.gif", dpi=30)
    with Image.open(tmp_path / "run.gif") as movie:
        assert movie.n_frames == 3


@pytest.mark.parametrize("nodes", [60, 700])
def test_the_layout_is_fixed_and_keeps_groups_together(nodes):
    pairs = np.array(list(itertools.combinations(range(nodes), 2)))
    together = pairs[:, 0] % 4 == pairs[:, 1] % 4
    linked = np.random.default_rng(0).random(len(pairs)) < np.where(together, 30, 0.3) / nodes
    data = Dataset(true_edges=np.ones((1, linked.sum())), edge_nodes=pairs[linked])
    assert plot.layout(data) == plot.layout(data)
    distances = pdist(list(plot.layout(data).values()))
    assert distances.min() > 0 and distances[together].mean() < distances[~together].mean() / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kite().plot(positions={"007": (0, 0)}), "'NA' has none"),
        (lambda: kite().plot(positions=np.full((5, 2), np.nan)), "finite"),
        (lambda: plot.raster(kite(), level="triangle"), "Did you mean 'triangles'"),
        (lambda: plot.loss(kite(losses=None)), "nothing was fitted"),
        (lambda: plot.counts(np.ones(3)), "Expected a Result or a Dataset"),
        (lambda: plot.save(pyplot.figure(), "picture.docx"), "end its name in"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_matplotlib_waits_for_the_first_figure():
    check = "import sys, simtrack_jax.plot, simtrack_jax.io; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_snapshot_shows_each_strength_by_colour_and_size():
    ax = signed_kite().plot(2)
    triangles, edges, _ = ax.collections
    red, _, blue, _ = edges.get_edgecolor().T
    assert (red > blue).tolist() == [False, False, False, True]  # −0.3, −0.6, −0.2 and 0.4
    assert np.argsort(edges.get_linewidth()).tolist() == [2, 0, 3, 1]
    weak, strong = triangles.get_facecolor()[0], signed_kite().plot(0).collections[0].get_facecolor()[0]
    assert weak[2] > weak[0] and strong[0] > strong[2] and strong[3] > weak[3]  # −0.5 and 1.5
    assert {"−0.6", "+0.6", "−1.5", "+1.5"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert kite().plot(2).get_legend() is None


def test_what_has_no_strength_takes_no_colour_of_a_sign():
    truth, estimate = plot.compare(signed_kite(triangle_strengths=None), thresholded(kite())).axes
    for colours in (truth.collections[1].get_edgecolor(), estimate.collections[0].get_facecolor()):
        assert np.ptp(colours[:, :3], axis=1).max() < 0.15
    assert len(estimate.get_legend().get_texts()) == 4


def test_an_animation_of_strengths_passes_through_an_empty_step(tmp_path):
    result = signed_kite(edges=kite().edges * [[1], [0], [1]])
    plot.save(plot.animate(result), tmp_path / "run.gif", dpi=40)
    with Image.open(tmp_path / "run.gif") as frames:
        assert frames.n_frames == 3


def test_the_raster_of_strengths_is_centred_and_blank_where_absent():
    image = plot.raster(signed_kite(), limit=3, strengths=True).images[0]
    expected = [[-0.2, -0.4, -0.6], [0.5, np.nan, -0.3], [0.1, 0.3, np.nan]]
    np.testing.assert_array_equal(image.get_array().filled(np.nan), expected)
    assert image.get_clim() == (-0.6, 0.6)
    with pytest.raises(InputError, match="no triangle strengths"):
        plot.raster(signed_kite(triangle_strengths=None), level="triangles", strengths=True)
