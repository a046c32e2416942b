"""A study's means, contrasts, file and figure, on results built by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import simtrack_jax as st
from simtrack_jax.stats import contrasts

LABELS = ["a", "b", "=c", "$d$"]


def result(edges, steps=3, **fields):
    edges = np.tile(np.clip(edges, 0, 1), (steps, 1))
    usual = {"triangles": np.zeros((steps, 4)), "triangles_informed": False, "labels": LABELS}
    return st.Result(edges=edges, edge_strengths=-edges / 2, **usual | fields)


def study_of(values, groups, subjects=None):
    return st.Study(
        results=dict(enumerate(map(result, values))),
        groups=dict(enumerate(groups)),
        subjects=dict(enumerate(subjects or ())),
    )


@pytest.fixture(scope="module")
def planted():
    """Eight subjects a group, which differ in the edge (a, b) alone."""
    values = np.random.default_rng(0).uniform(0.3, 0.5, (16, 6))
    values[:8, 0] += 0.4
    return study_of(values, ["x"] * 8 + ["y"] * 8)


@pytest.mark.filterwarnings("ignore:Precision loss")  # rounded, so that some relabellings tie
@pytest.mark.parametrize(("sizes", "paired"), [((4, 4), False), ((3, 6), False), ((7, 7), True)])
def test_exact_p_values_and_intervals_are_scipys(sizes, paired):
    random = np.random.default_rng(1)
    a, b = random.normal(1, 2, (sizes[0], 9)).round(1), random.normal(0, 1, (sizes[1], 9)).round(1)
    t_test = (
        stats.ttest_rel
        if paired
        else lambda *groups, **axis: stats.ttest_ind(*groups, equal_var=False, **axis)
    )
    expected = stats.permutation_test(
        (a, b),
        lambda x, y, axis: np.abs(t_test(x, y, axis=axis).statistic).round(9),
        permutation_type="samples" if paired else "independent",
        alternative="greater",
    )
    found = contrasts.permutation_p_values(a, b, paired=paired, permutations=999, seed=0)
    np.testing.assert_allclose(found, expected.pvalue)
    interval = contrasts.difference_interval(a, b, 0.9, paired=paired)
    np.testing.assert_allclose(interval[1:], t_test(a, b).confidence_interval(0.9))


@pytest.mark.parametrize("paired", [False, True])
def test_drawn_permutations_approach_the_exact_ones_and_keep_the_level(paired):
    a, b = np.random.default_rng(2).standard_t(3, (2, 13 if paired else 8, 1000))
    exact, drawn = (
        contrasts.permutation_p_values(a, b, paired=paired, permutations=n, seed=0) for n in (20_000, 3_999)
    )
    assert np.abs(exact - drawn).max() < 0.035 and drawn.min() >= 1 / 4000
    assert 0.03 < (drawn <= 0.05).mean() < 0.07


def test_equal_values_are_no_difference_and_parted_ones_the_clearest():
    a, b = np.array([[0.1, 0.0, 1.0]] * 5), np.array([[0.1, 0.0, 0.3]] * 5)
    found = contrasts.permutation_p_values(a, b, paired=False, permutations=999, seed=0)
    np.testing.assert_allclose(found, [1, 1, 2 / 252])


def test_a_contrast_finds_the_planted_edge(planted):
    table = planted.contrast("x", "y")
    found = table[table.q_value <= 0.05]
    assert found[["simplex", "measure"]].values.tolist() == [
        [("a", "b"), "presence"],
        [("a", "b"), "strength"],
    ]
    assert (found.low < [0.4, -0.2]).all() and (found.high > [0.4, -0.2]).all()
    np.testing.assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))
    np.testing.assert_allclose(planted.contrast("y", "x").difference, -table.difference)
    assert set(table.kind) == {"edge"} and "prior" in table.attrs["note"]
    assert len(planted.contrast(measure="strength")) == 6


def test_repeating_trials_adds_no_evidence(planted):
    values = [one.edges[0] for one in planted.results.values()]
    subjects = [*range(16), *[0, 9] * 10]
    repeated = study_of([values[at] for at in subjects], [planted.groups[at] for at in subjects], subjects)
    pd.testing.assert_frame_equal(repeated.contrast(), planted.contrast())
    means = repeated.mean().query("group == 'x' and measure == 'presence'")
    expected = stats.ttest_1samp(values[:8], 0).confidence_interval()
    np.testing.assert_allclose(means[["low", "high"]].T, expected)
    assert (means.subjects == 8).all()


def test_subjects_in_both_groups_are_compared_with_themselves():
    random = np.random.default_rng(3)
    before = random.uniform(0.1, 0.8, (11, 6))
    after = before[:10] + random.normal(0, 0.005, (10, 6)) + [0.03, 0, 0, 0, 0, 0]
    study = study_of([*after, *before], ["after"] * 10 + ["before"] * 11, [*range(10), *range(11)])
    with pytest.warns(st.DataWarning, match="1 subject.* only one group: 10"):
        table = study.contrast()
    assert table.attrs["paired"] and set(table.simplex[table.q_value <= 0.05]) == {("a", "b")}
    assert study.contrast(paired=False).p_value.min() > 0.3


def test_an_edge_without_readings_is_not_compared(planted):
    unread = np.ones((3, 6), bool)
    unread[:, 0] = False
    with pytest.warns(st.DataWarning, match="2 row.* no p-value"):
        table = planted.replace(observed=dict.fromkeys(range(8), unread)).contrast()
    assert table[table.simplex == ("a", "b")].p_value.isna().all() and table.q_value.min() > 0.05

    table = planted.replace(observed={0: unread}).contrast().set_index(["simplex", "measure"])
    fewer = planted.replace(results={at: planted.results[at] for at in range(1, 16)}).contrast()
    row = table.loc[[(("a", "b"), "presence")], ["difference", "low", "p_value"]]
    np.testing.assert_allclose(row, fewer.loc[:0, row.columns])


def test_triangles_under_a_floor_count_as_absent():
    filled = [[0.9, 0, 0, 0], [0, 0, 0.5, 0]]
    results = [result(np.ones(6), 1, triangles=[row], triangles_informed=True).prune(0.01) for row in filled]
    means = st.Study(results=dict(enumerate(results))).mean().query("kind == 'triangle'")
    assert dict(zip(means.simplex, means["mean"], strict=True)) == {
        ("a", "b", "=c"): 0.45,
        ("a", "=c", "$d$"): 0.25,
    }


def test_a_contrast_says_what_limits_it(planted):
    with pytest.warns(st.DataWarning, match="no p-value is under 0.1, so q = 0.05 is out of reach"):
        planted.replace(results={at: planted.results[at] for at in range(5, 11)}).contrast()
    longer = {at: result(planted.results[at].edges[0], steps=9) for at in range(8)}
    with pytest.warns(st.DataWarning, match="9 steps on average"):
        st.Study(results=planted.results | longer, groups=planted.groups).contrast()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: study.contrast("x", "z"), "Unknown group 'z'"),
        (lambda study: study.contrast("x", "x"), "two different groups"),
        (lambda study: study.contrast(measure="size"), "presence"),
        (lambda study: study.contrast(paired=True), "two subjects in each"),
        (lambda study: study.contrast(permutations=0), "permutations"),
        (lambda study: study.mean(confidence=95), "such as 0.95"),
        (lambda study: study.replace(groups={}).contrast(), "needs two groups"),
        (lambda study: study.replace(groups={0: "x"}), "1 has no group"),
        (
            lambda study: study.replace(results={0: study.results[0], 1: result([0] * 6, labels=None)}),
            "other",
        ),
        (lambda study: st.track(study), "where data is needed"),
    ],
)
def test_bad_requests_are_refused(planted, call, message):
    with pytest.raises(st.InputError, match=message):
        call(planted)


def test_a_study_comes_back_from_its_file(tmp_path):
    dated = {"times": pd.date_range("2024-01-01", periods=5, tz="Asia/Tokyo"), "notes": ("one", "longer")}
    results = {
        ("s1", 0): result(np.full(6, 0.2), 5, params=st.Params(), **dated),
        "7": result(np.full(6, 0.4), 2, resume={"state.x": np.ones((2, 2))}).prune(0.01),
        7: result(np.full(6, 0.4), 2, times=["first", "second"]),
    }
    study = st.Study(
        results=results,
        groups=dict(zip(results, [1, "b", "b"], strict=True)),
        observed={7: np.eye(2, 6)},
        failed={("s1", 1): "too short"},
        notes=("shared",),
    )
    study.save(tmp_path / "study.npz")
    loaded = st.load(tmp_path / "study.npz")
    np.testing.assert_equal(
        *(
            [
                vars(one)
                | {
                    "results": [
                        r._fields() | {"params": r.params and r.params.to_dict()}
                        for r in one.results.values()
                    ]
                }
            ]
            for one in (loaded, study)
        )
    )
    assert list(loaded.results) == list(results)


@pytest.mark.parametrize(
    "damage",
    [
        {"design": "{"},
        {"design": json.dumps({"recordings": []})},
        {"rows.edges": [[0, 0, 1]]},
        {"edges.0": 1.0},
    ],
)
def test_a_damaged_study_file_is_named(planted, tmp_path, damage):
    planted.save(path := tmp_path / "study.npz")
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | damage)
    with pytest.raises(st.InputError, match=r"Cannot use .*study\.npz"):
        st.load(path)


def test_the_figure_shows_the_table_on_the_given_axes(planted):
    figure, ax = pyplot.subplots()
    table = planted.contrast()
    assert st.plot.contrast(table, measure="presence", ax=ax, limit=3) is ax
    intervals, points = ax.collections
    top = table.iloc[0]
    np.testing.assert_allclose(intervals.get_segments()[-1][:, 0], [top.low, top.high])
    assert ax.get_yticklabels()[-1].get_text() == "a – b" and "1 of 6" in ax.get_title()
    assert (points.get_facecolors() == 1).all(axis=1).tolist() == [True, True, False]
    pyplot.close(figure)
