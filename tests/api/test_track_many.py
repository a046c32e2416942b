"""`track_many` gives each recording what `track` would, whatever form the study comes in."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.api.aligning import build_problems
from simtrack_jax.api.ledger import Ledger
from simtrack_jax.api.one_call import with_defaults
from simtrack_jax.notes import Notes

NODES = ["a", "b", "c", "d"]
GIVEN = {"params": st.Params(), "window": 10}
# Every study here has four recordings of at most six steps, so that the filter is compiled once.
LENGTHS = {("s1", 0): 60, ("s1", 1): 45, ("s2", 0): 30, ("s2", 1): 60}


def recording(seed, samples=60, linked=(0, 1)):
    values = np.random.default_rng(seed).normal(size=(samples, 4))
    values[:, linked[1]] += 1.5 * values[:, linked[0]]
    return pd.DataFrame(values, columns=NODES)


@pytest.fixture(scope="module")
def tables():
    return {name: recording(seed, samples) for seed, (name, samples) in enumerate(LENGTHS.items())}


@pytest.fixture(scope="module")
def study(tables):
    return st.track_many(tables, **GIVEN)


@pytest.fixture
def long_table(tables):
    parts = [
        table.assign(trial=trial, time=range(len(table)), subject=subject, arm=subject.replace("s", "g"))
        for (subject, trial), table in tables.items()
    ]
    return pd.concat(parts, ignore_index=True)


def assert_same_estimates(found, expected):
    for one, other in zip(found, expected, strict=True):
        for name in ("edges", "triangles", "edge_strengths", "triangle_strengths", "log_evidence", "status"):
            if getattr(other, name) is not None:
                np.testing.assert_allclose(getattr(one, name), getattr(other, name), atol=1e-7, err_msg=name)


def test_a_short_recording_gets_what_track_gives_it(study, tables):
    assert [len(one.times) for one in study.results.values()] == [6, 4, 3, 6]
    assert_same_estimates([study.results["s2", 0]], [st.track(tables["s2", 0], **GIVEN)])


@pytest.mark.slow
@pytest.mark.parametrize("measurement", ["curl", "strengths"])
def test_padding_changes_no_smoothed_estimate(tables, measurement):
    options = GIVEN | {"measurement": measurement, "smooth": True}
    study = st.track_many(tables, **options)
    assert_same_estimates([study.results["s2", 0]], [st.track(tables["s2", 0], **options)])


def test_other_forms_give_the_same_and_compile_nothing(study, tables, long_table, tmp_path):
    array = np.stack([table.reindex(range(60)) for table in tables.values()])
    for at, table in enumerate(tables.values()):
        table.assign(arm="xy"[at // 2]).to_csv(tmp_path / f"r{at}.csv", index=False)
    shuffled = [table[NODES[::-1]] if at else table for at, table in enumerate(tables.values())]
    compiled = []

    def listen(event, _, **__):
        compiled.append(event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    others = [
        st.track_many(array, groups=np.array([1, 1, 2, 2]), **GIVEN),
        st.track_many(shuffled, groups=list("xxyy"), subjects={0: "p", 1: "p", 2: "q", 3: "q"}, **GIVEN),
        st.track_many(sorted(tmp_path.glob("*.csv")), groups="arm", **GIVEN),
        st.track_many(
            long_table.sort_values("time", kind="stable"), by=["trial", "subject"], groups="arm", **GIVEN
        ),
    ]
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not any(compiled)
    for other in others:
        assert_same_estimates(other.results.values(), study.results.values())
    assert others[0].groups == {0: 1, 1: 1, 2: 2, 3: 2} and list(others[1].subjects.values()) == list("ppqq")
    assert others[2].groups == {"r0": "x", "r1": "x", "r2": "y", "r3": "y"}
    assert others[3].subjects[1, "s2"] == "s2" and others[3].groups[1, "s2"] == "g2"


def test_a_missing_channel_is_left_out_of_the_means(study, tables):
    lacking = tables | {("s1", 0): tables["s1", 0].drop(columns="b")}
    with pytest.warns(st.DataWarning, match="of the 4 recordings lack 1 node: 'b' in 1"):
        found = st.track_many(lacking, **GIVEN)
    assert found.labels.tolist() == NODES
    assert_same_estimates(list(found.results.values())[1:], list(study.results.values())[1:])
    row = found.mean().iloc[0]
    others = [one.edges[:, 0].mean() for one in list(study.results.values())[1:]]
    assert (row.simplex, row.subjects, row["mean"]) == (("a", "b"), 3, pytest.approx(np.mean(others)))


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (recording(9, 5), "do not fill one window"),
        (recording(9).astype(object).mask(np.eye(60, 4, dtype=bool), "oops"), "oops"),
        (recording(9).add_prefix("other "), "No other recording has its nodes"),
        (np.ones((6, 4, 10)), "already in steps"),
        ("absent.csv", "absent.csv"),
        (None, "no signals"),
    ],
)
def test_a_bad_recording_is_named_and_the_others_are_kept(study, tables, bad, reason):
    with pytest.warns(st.DataWarning, match="Left out the recording 'bad'"):
        found = st.track_many({"bad": bad} | tables, groups=list("zxxyy"), **GIVEN)
    assert reason in found.failed["bad"] and "'bad'" in found.summary()
    assert list(found.groups.values()) == list("xxyy")
    assert_same_estimates(found.results.values(), study.results.values())


@pytest.mark.parametrize("choice", [{"exclude": ["e"]}, {"columns": [*NODES, "e"]}])
def test_a_chosen_channel_need_not_be_in_every_recording(study, tables, choice):
    wider = tables | {("s1", 0): tables["s1", 0].assign(e=np.nan)}
    with warnings.catch_warnings(action="ignore", category=st.DataWarning):
        found = st.track_many(wider, **choice, **GIVEN)
    assert_same_estimates(found.results.values(), study.results.values())
    with pytest.raises(st.InputError, match="Unknown column 'e'"):
        st.track_many(tables, **choice, **GIVEN)


def test_a_series_whose_index_may_or_may_not_name_the_recordings_is_refused(tables):
    with pytest.raises(st.InputError, match="may name the recordings or only count rows"):
        st.track_many(list(tables.values()), groups=pd.Series(list("xxyy"), index=[3, 2, 1, 0]))


@pytest.mark.parametrize("as_files", [False, True])
def test_unnamed_columns_are_not_matched_across_widths(tables, as_files, tmp_path):
    arrays = [table.to_numpy() for table in tables.values()]
    recordings = dict(enumerate([*arrays, arrays[0][:, 1:]]))
    for at in recordings if as_files else ():
        np.savetxt(path := tmp_path / f"{at}.1D", recordings[at])
        recordings[at] = path
    with pytest.warns(st.DataWarning, match="3 unnamed nodes"):
        assert list(st.track_many(recordings, **GIVEN).failed) == [4]


def test_columns_of_separate_files_name_the_subjects_and_describe_them(study, tables, tmp_path):
    for at, ((subject, _), table) in enumerate(tables.items()):
        table.assign(subject=subject, age=30 + at // 2).to_csv(tmp_path / f"r{at}.csv", index=False)
    found = st.track_many(sorted(tmp_path.glob("*.csv")), **GIVEN)
    assert list(found.subjects.values()) == ["s1", "s1", "s2", "s2"] and found.covariates["r2"] == {"age": 31}
    assert_same_estimates(found.results.values(), study.results.values())
    fewer = found.replace(results={"r3": found.results["r3"]})
    assert fewer.to_frame().value.tolist() == found.to_frame().query("recording == 'r3'").value.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one table with by="),
        ({"by": "subjet"}, "Did you mean 'subject'"),
        ({"by": "trial"}, "'subject' changes within the recording 0"),
        ({"by": ["subject", "trial"], "groups": ["x"]}, "1 labels for 4 recordings"),
        ({"by": ["subject", "trial"], "groups": {"s1": "x"}}, r"no label for the recording \('s2', 0\)"),
        ({"by": ["subject", "trial"], "group": "arm"}, "Did you mean 'groups'"),
        ({"by": ["subject", "trial"], "groups": "arm", "window": 99}, "No recording can be tracked"),
        ({"by": "subject", "resume": "earlier.npz"}, "cannot be resumed"),
    ],
)
def test_a_wrong_design_is_refused(long_table, options, message):
    with pytest.raises(st.InputError, match=message):
        st.track_many(long_table, **options)


@pytest.mark.slow
def test_flows_are_matched_by_their_ends():
    def flows(seed, links):
        values = np.random.default_rng(seed).normal(size=(40, len(links)))
        rows = [(time, *link, values[time, at]) for time in range(40) for at, link in enumerate(links)]
        return pd.DataFrame(rows, columns=["time", "source", "target", "value"])

    whole = flows(0, ["ab", "bc", "ac", "cd"])
    turned = whole.assign(source=whole.target, target=whole.source, value=-whole.value)
    with pytest.warns(st.DataWarning, match="3 recordings lack 1 node|1 of 3 recordings"):
        study = st.track_many([whole, turned, flows(1, ["ab", "bc", "ac"])], **GIVEN)
    assert_same_estimates([study.results[1]], [study.results[0]])
    assert study.mean().subjects.tolist() == [3, 3, 3, 2, 3, 3]


def test_a_large_study_lists_no_triples():
    recordings = dict(enumerate(np.random.default_rng(0).normal(size=(3, 7, 200, 2))))
    notes = Notes()
    problems = build_problems(recordings, with_defaults({}), ledger := Ledger({}), notes)
    assert [one.tracker.candidates.num_triangles for one in problems.values()] == [0, 0, 0]
    assert "edges alone" in notes[0] and not any(ledger.notes.values())
