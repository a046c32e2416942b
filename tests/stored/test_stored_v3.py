"""Files of format version 3, as they were written. Later releases must read them: never write them again."""

from pathlib import Path

import numpy as np
import pytest

import simtrack_jax as st
from tests.stored.test_stored_v2 import LABELS, readings

STORED = Path(__file__).parent
LINK = "007", "NA"


def test_the_data_file():
    data = st.load(STORED / "data_v3.npz")
    assert data.labels.tolist() == LABELS and data.timezone == "Europe/Paris"
    expected = readings()[:40].corr()
    np.testing.assert_allclose(np.corrcoef(np.hstack(list(data.node_signals))), expected, atol=1e-9)


def test_the_result_file_and_its_parameter_file():
    result, params = st.load(STORED / "result_v3.npz"), st.Params.load(STORED / "params_v3.toml")
    np.testing.assert_equal(params.to_dict(), result.params.to_dict())
    assert result.events()[["simplex", "onset_step"]].to_numpy().tolist() == [[LINK, 9]]
    last = result.terms().iloc[-1]
    assert (last["target"], *last["sources"], last["lag"]) == (*LINK, 0)
    assert last["low"] < -2 / 5**0.5 < last["high"]


@pytest.mark.slow
def test_the_result_resumes_with_the_samples_in_the_file_beside_it():
    later = st.track(readings()[310:], resume=STORED / "result_v3.npz")
    assert later.adjacency().times.equals(readings().index[[300, 320, 340]])
    assert (
        later.events()["simplex"].tolist() == [LINK] and "waited for the next window" not in later.summary()
    )


def test_the_file_of_changes():
    (change,) = st.load(STORED / "changes_v3.npz").changes.itertuples()
    assert change.earliest <= readings().index[180] <= change.latest and change.simplices[0] == LINK


def test_the_file_of_states():
    states = st.load(STORED / "states_v3.npz")
    assert states.path.tolist() == [0] * 9 + [1] * 9 and (states.edges[:, 0] > 0.5).tolist() == [False, True]
    assert states.label(readings()[200:]).path.tolist() == [1] * 8


def test_the_study_file():
    study = st.load(STORED / "study_v3.npz")
    assert list(study.groups.values()) == ["before"] * 3 + ["after"] * 3
    assert [one["age"] for one in study.covariates.values()] == [30, 31, 32, 33, 34, 35]
    with pytest.warns(st.DataWarning, match="q"):
        rows = study.contrast("after", "before").query("measure == 'strength'").set_index("simplex")
    assert rows["difference"][LINK] < -0.7
