"""States, on their own page and on a run's, against their own tables."""

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.io.report import write_report, write_states_report
from tests.io.examples import LABELS, A, B, C, D, kite
from tests.io.report.reading import centre_of, drawn_dots, drawn_texts, findings, inner_texts, pixels, rows
from tests.io.report.test_changes import changes_of

pytestmark = pytest.mark.slow


def states_of(path, lengths=None, **changes):
    """State 0 has the edge A – B. State 1 has a triangle in which D follows B and C. Both have B – C."""
    lengths = lengths or [len(path)]
    names = [f"<i>rat {at}" for at in range(len(lengths))]
    fields = {
        "probabilities": np.array([[0.9, 0.1], [0.2, 0.8]])[path],
        "labels": LABELS,
        "times": np.concatenate([10 * np.arange(length) for length in lengths]),
        "lengths": lengths,
        "groups": dict.fromkeys(names, "well"),
        "subjects": dict(zip(names, names, strict=True)),
        "covariates": {name: {} for name in names},
        "term_nodes": [[1, 2, -1], [0, 1, -1], [1, 2, 3], [0, 4, -1]],
        "term_measures": ["strength", "strength", "lagged strength", "strength"],
        "presence": [[1.0, 0.9, 0.1, 0.2], [1.0, 0.0, 0.8, 0.1]],
        "strengths": [[0.2, 0.5, 0.0, 0.1], [0.25, 0.0, -0.3, 0.1]],
        "means": np.zeros((2, 4)),
        "noise": np.ones(4),
        "moves": np.eye(2),
        "settings": {"window": 10},
    }
    return st.States(**fields | changes)


@pytest.fixture
def beside(tmp_path):
    def write(result, states):
        options = dict.fromkeys(["truth", "threshold", "positions", "changes"])
        write_report(tmp_path / "run.html", result, states=states, **options)
        return tmp_path / "run.html"

    return write


def test_states_are_matched_to_a_run_by_label_and_time(open_report, beside):
    result = kite(labels=LABELS[::-1], times=[5, 25, 50], timezone=None)
    page = open_report(beside(result, states_of([0, 0, 1, 1, 0])))
    assert findings(page)[0] == ("2 states", "Visited more than once: state 0.")
    for step, said in enumerate(
        ["state 0, with probability 0.90", "state 1, with probability 0.80", "no state"]
    ):
        page.fill("#time", str(step))
        assert page.inner_text("#state-now").endswith(said)
    assert rows(page, "#state-rows") == [
        ["State 0", "60 %", "2", "1.5", "2 edges, 0 triangles"],
        ["State 1", "40 %", "1", "2", "3 edges, 1 triangle"],
    ]
    assert rows(page, "#terms") == [
        [f"{A} – {B}", "strength", "+0.500", "absent"],
        [f"{B} × {C} → {D}", "lagged strength", "absent", "−0.300"],
        [f"{B} – {C}", "strength", "+0.200", "+0.250"],
    ]
    picture = "#state-pictures figure:first-child canvas"
    page.click(
        picture, position=dict(zip("xy", drawn_dots(page, picture)[3:].mean(axis=0).tolist(), strict=True))
    )
    assert page.inner_text("#chosen-name") == f"{B} – {A}"
    places = {one["text"]: centre_of(one) for one in drawn_texts(page, "#paths")}
    page.click("#paths", position={"x": places["25"][0], "y": 10})
    assert page.input_value("#time") == "1" and page.evaluate("window.ran") is None


def test_the_dates_of_changes_are_marked_on_the_path(open_report):
    result, states = kite(times=[5, 15, 25], timezone=None), states_of([0, 0, 1])
    paths = [
        pixels(open_report(result, states=states, changes=changes_of(result, steps)), "#paths")
        for steps in ([1], [2], [1])
    ]
    assert paths[0] == paths[2] != paths[1]


def test_states_of_other_data_are_refused(beside):
    result = kite(times=[0, 10, 20], timezone=None)
    for states, message in [
        (states_of([0, 1, 0, 1], [2, 2]), "2 recordings"),
        (states_of([0, 1], labels=list("vwxyz")), "a node 'v'"),
        (states_of([0, 1], times=[100, 110]), "other times"),
        (states_of([0, 1], times=pd.date_range("2024", periods=2)), "other times"),
        (result, "find_states"),
    ]:
        with pytest.raises(st.InputError, match=message):
            beside(result, states)


def test_the_states_of_several_recordings_have_a_page(open_report, tmp_path):
    write_states_report(tmp_path / "rats.html", states_of([0, 0, 1, 1, 1, 1, 0], [4, 3]))
    page = open_report(tmp_path / "rats.html")
    assert page.inner_text("#extent") == "5 nodes, 7 steps in 2 recordings. A step is 10 samples."
    assert inner_texts(page, ".found") == ["2 edges, 0 triangles", "3 edges, 1 triangle"]
    assert rows(page, "#recordings") == [
        ["<i>rat 0", "well", "50 %", "50 %"],
        ["<i>rat 1", "well", "33 %", "67 %"],
    ]
    places = {one["text"]: centre_of(one) for one in drawn_texts(page, "#paths")}
    for step, said in [("0", "state 1, with probability 0.80"), ("3", "no state")]:
        page.hover("#paths", position={"x": places[step][0], "y": places["<i>rat 1"][1]})
        assert page.inner_text("#tip") == f"<i>rat 1, step {step}: {said}"
    page.click("#terms button >> nth=1")
    assert page.inner_text("#chosen").endswith(
        f"State 0: absent. State 1: lagged strength of {B} × {C} → {D} −0.300."
    )


def test_one_state_with_no_links_has_a_page(open_report, tmp_path):
    noise = np.random.default_rng(0).normal(size=(400, 4))
    write_states_report(tmp_path / "noise.html", st.find_states(noise, window=20))
    page = open_report(tmp_path / "noise.html")
    assert findings(page)[0][0] == "One state" and page.inner_text(".found") == "0 edges"
