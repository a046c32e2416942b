"""Figures of a study, and dates in place of steps."""

import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import simtrack_jax as st
from simtrack_jax import cli, plot
from tests.io.examples import LINKS, kite, random_result, signed_kite

QUARTERS = random_result(0, steps=8).replace(times=pd.date_range("2008", periods=8, freq="QS"))
RESULTS = [random_result(seed, nodes=4, steps=steps) for seed, steps in enumerate([5, 5, 5, 3])]
STUDY = st.Study(
    results=dict(enumerate(RESULTS)),
    groups=dict(enumerate(["$ill{$"] * 3 + ["well"])),
    subjects=dict(enumerate("aabc")),
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def of_the_ill(measure):
    """Subject a has two recordings, and counts once."""
    first, second, third = map(measure, RESULTS[:3])
    return ((first + second) / 2 + third) / 2


@pytest.mark.parametrize(
    ("date", "step"),
    [
        ("2008", 0),
        ("2008-09-15", 2),
        (datetime.date(2008, 10, 1), 3),
        (np.datetime64("2009-12-24"), 7),
        (pd.Timestamp("2008-03-31 23:59"), 0),
    ],
)
def test_a_date_gives_the_step_that_holds_it(date, step):
    assert QUARTERS.plot(date).get_title().endswith(f"(step {step})")
    assert QUARTERS.simplices(date) == QUARTERS.simplices(step)
    cells = plot.matrix(QUARTERS, date).images[0].get_array().filled(0)
    np.testing.assert_array_equal(cells, QUARTERS.adjacency().values[step])


@pytest.mark.parametrize(
    ("times", "time"),
    [
        (kite().times, "2024-03-31 03:30"),  # local, just after the clocks change
        (kite().times, pd.Timestamp("2024-03-31 01:30", tz="UTC")),
        (pd.to_timedelta([0, 2, 4], "s"), np.timedelta64(3, "s")),
        (["rest", "task", "after"], "task"),
    ],
)
def test_every_kind_of_time_names_a_step(times, time):
    result = kite() if isinstance(times, np.ndarray) else kite(times=times)
    assert result.plot(time).get_title().endswith("(step 1)")


@pytest.mark.parametrize(
    "step", ["2007-12-31", "2010-02-01", "soon", 2.5, slice("2011", None), slice("x", 3)]
)
def test_a_time_outside_the_recording_is_refused(step):
    with pytest.raises(st.InputError, match=r"recording|none of"):
        plot.matrix(QUARTERS, step)


def test_a_range_of_dates_has_both_ends(tmp_path):
    QUARTERS.save(path := tmp_path / "r.npz")
    assert cli.main(f"plot matrix {path} --step 2008-04..2008-10 --dpi 72 -o {path}.png".split()) == 0
    cells = pyplot.gca().images[0].get_array().filled(0)
    np.testing.assert_allclose(cells, QUARTERS.adjacency().values[1:4].mean(axis=0))


def test_a_group_is_drawn_as_its_mean_over_subjects(tmp_path):
    expected = of_the_ill(lambda result: result.adjacency().values)
    for step, cells in [(-1, expected.mean(axis=0)), (2, expected[2])]:
        ax = plot.matrix(STUDY, step, group="$ill{$")
        np.testing.assert_allclose(ax.images[0].get_array().filled(0), cells)
    plot.save(ax, tmp_path / "matrix.png", dpi=30)
    ax = plot.snapshot(STUDY, group="$ill{$", threshold=0.65)
    assert ax.get_title() == "Mean of 2 subjects in $ill{$ over all steps"
    assert 0 < len(ax.collections[1].get_segments()) == (expected.mean(axis=0) >= 0.65).sum() / 2 < 6
    rows = plot.raster(STUDY, group="well", threshold=0.01).images[0].get_array()
    np.testing.assert_allclose(rows, RESULTS[3].edges.T)
    assert plot.layout(STUDY) == plot.layout(RESULTS[0])
    for source, group in [(STUDY, "wel"), (RESULTS[0], "well")]:
        with pytest.raises(st.InputError, match="group"):
            plot.matrix(source, group=group)


def test_a_studys_strengths_keep_their_signs(tmp_path):
    st.Study(results={"a": signed_kite(labels=range(5))}).save(path := tmp_path / "s.npz")
    assert cli.main(f"plot matrix {path} --strengths --threshold 0.1 --dpi 72 -o {path}.png".split()) == 0
    cells = pyplot.gca().images[0].get_array()[*np.transpose(LINKS)]
    np.testing.assert_allclose(cells, signed_kite().edge_strengths.mean(axis=0))


def test_a_studys_counts_are_the_means_of_its_recordings_counts(tmp_path):
    ax = plot.counts(STUDY)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(lines["$ill{$: edges"], of_the_ill(lambda one: (one.edges >= 0.5).sum(axis=1)))
    np.testing.assert_allclose(lines["well: triangles"], (RESULTS[3].triangles >= 0.5).sum(axis=1))
    plot.save(ax, tmp_path / "counts.png", dpi=30)
