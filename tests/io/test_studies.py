"""A study's means, contrasts, file and figure, on results built by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import simtrack_jax as st
from simtrack_jax.stats import contrasts
from simtrack_jax.stats.relations import Relations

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


def effect(a, b, paired=False, permutations=999, confidence=0.9):
    values = a - b if paired else np.vstack([a, b])
    design = contrasts.Design(1.0 * (np.arange(len(values)) < len(a)), values[:, :0], paired)
    return contrasts.effect(values, design, confidence=confidence, permutations=permutations, seed=0)


@pytest.fixture(scope="module")
def planted():
    """Eight subjects a group, which differ in the edge (a, b) alone."""
    values = np.random.default_rng(0).uniform(0.3, 0.5, (16, 6))
    values[:8, 0] += 0.4
    return study_of(values, ["x"] * 8 + ["y"] * 8)


@pytest.mark.filterwarnings("ignore:Precision loss")  # rounded, so that some relabellings tie
@pytest.mark.parametrize(("sizes", "paired"), [((4, 4), False), ((3, 6), False), ((7, 7), True)])
def test_exact_p_values_are_scipys_and_the_intervals_agree(sizes, paired):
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
    interval, found = effect(a, b, paired)
    np.testing.assert_allclose(found, expected.pvalue)
    np.testing.assert_allclose(interval.estimate, a.mean(0) - b.mean(0), atol=1e-12)
    a, b = random.normal(1, 2, (sizes[0], 2000)), random.normal(0, 2, (sizes[1], 2000))
    (_, low, high), found = effect(a, b, paired)
    np.testing.assert_array_equal((low > 0) | (high < 0), found <= 0.1)
    assert 0.87 < np.mean((low <= 1) & (high >= 1)) < 0.94


def test_an_age_that_differs_between_groups_is_adjusted_for():
    random = np.random.default_rng(0)
    group = np.repeat([1.0, 0], 12)
    age = 40 + 12 * group + 8 * random.normal(size=24)
    values = 0.1 * age[:, None] + random.normal(size=(24, 1000)) * (0.5 + group[:, None])
    options = {"confidence": 0.95, "permutations": 999, "seed": 0}
    interval, p_values = contrasts.effect(values, contrasts.Design(group, age[:, None]), **options)
    slopes = np.linalg.lstsq(np.column_stack([group, age, np.ones(24)]), values)[0][0]
    np.testing.assert_allclose(interval.estimate, slopes)
    assert 0.03 < np.mean(p_values <= 0.05) < 0.075 < 0.4 < np.mean(effect(*np.split(values, 2))[1] <= 0.05)


def test_covariates_and_a_variable_come_in_order_by_name_or_as_columns():
    random = np.random.default_rng(0)
    age = np.r_[np.linspace(40, 70, 10), np.linspace(20, 50, 10)]
    values = random.uniform(0.2, 0.22, (20, 6)) + np.outer(age / 100, np.eye(6)[2])
    values[:10, 0] += 0.2
    table = pd.DataFrame({"age": age, "sex": list("fm" * 10)})
    study = study_of(values, ["x"] * 10 + ["y"] * 10, [f"s{at}" for at in range(20)])
    study = study.replace(covariates=table.to_dict("index"))

    def found(**options):
        return study.contrast(measure="presence", **options).query("q_value <= 0.05")

    assert set(found().simplex) == {("a", "b"), ("a", "$d$")}
    by_subject = table.set_axis(study.subjects.values())[::-1]
    for covariates in (table, by_subject, ["age", "sex"], age, dict(enumerate(age))):
        assert found(covariates=covariates).simplex.tolist() == [("a", "b")]
    (row,) = found(variable="age", covariates="group").itertuples()
    assert row.simplex == ("a", "$d$") and row.low < 0.01 < row.high
    assert (
        st.plot.contrast(found(first="x", variable=table.age))
        .get_xlabel()
        .startswith("presence: slope on age")
    )
    pyplot.close("all")


def test_means_over_time_follow_each_step():
    rising = [
        st.Result(edges=np.outer([0.1, 0.5, 0.9][:steps], [1, 0, 0]), triangles=np.zeros((steps, 1)))
        for steps in (3, 3, 2)
    ]
    means = st.Study(results=dict(enumerate(rising))).mean(over_time=True)
    own = means[means.simplex == (0, 1)]
    np.testing.assert_allclose(own[["step", "mean", "subjects"]], [[0, 0.1, 3], [1, 0.5, 3], [2, 0.9, 2]])
    assert len(means) == 9


@pytest.mark.parametrize("paired", [False, True])
def test_drawn_permutations_approach_the_exact_ones_and_keep_the_level(paired):
    a, b = np.random.default_rng(2).standard_t(3, (2, 13 if paired else 8, 1000))
    exact, drawn = (effect(a, b, paired, n)[1] for n in (20_000, 3_999))
    assert np.abs(exact - drawn).max() < 0.035 and drawn.min() >= 1 / 4000
    assert 0.03 < (drawn <= 0.05).mean() < 0.07


def test_equal_values_are_no_difference_and_parted_ones_the_clearest():
    a, b = np.array([[0.1, 0.0, 1.0]] * 5), np.array([[0.1, 0.0, 0.3]] * 5)
    found = effect(a, b)[1]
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
    assert set(table.kind) == {"edge"} and "not tested" in table.attrs["note"]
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
    with pytest.warns(st.DataWarning, match="no p-value for 2 rows"):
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
        (lambda study: study.contrast(covariates="age"), "Unknown column"),
        (lambda study: study.contrast(covariates="group"), "nothing to test"),
        (lambda study: study.contrast(covariates=[1, 2]), "a row for each of the 16"),
        (lambda study: study.contrast(covariates=[np.nan, *range(15)]), "recording 0 has no"),
        (lambda study: study.contrast(covariates=pd.Series(range(16))[::-1]), "only count rows"),
        (lambda study: study.contrast("x", "y", variable=range(16)), "at most one group"),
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
        covariates={7: {"age": 30.0}},
        relations=Relations(np.array([[0, 1, -1]]), np.array(["strength"]), np.ones((3, 1))),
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
