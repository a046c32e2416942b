"""Files of format version 2, as they were written. Later releases must read them: never write them again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st

STORED = Path(__file__).parent
LABELS = ["007", "NA", "n10", "n2"]


def readings():
    """The first two columns move against each other from row 180 on."""
    values = np.random.RandomState(0).normal(size=(360, 4))  # NumPy keeps this generator's stream fixed
    values[180:, 1] -= 2 * values[180:, 0]
    times = pd.date_range("2024-05-01", periods=360, freq="min", tz="Europe/Paris")
    return pd.DataFrame(values, index=times, columns=LABELS)


def test_the_data_file():
    data, first = st.load(STORED / "data_v2.npz"), readings()[:40]
    assert data.labels.tolist() == LABELS and data.timezone == "Europe/Paris"
    np.testing.assert_allclose(np.corrcoef(np.hstack(list(data.node_signals))), first.corr(), atol=1e-9)


def test_the_result_file_and_its_parameter_file():
    result, params = st.load(STORED / "result_v2.npz"), st.Params.load(STORED / "params_v2.toml")
    assert result.measurement == "strengths" and params.terms.chosen == 1
    np.testing.assert_equal(params.to_dict(), result.params.to_dict())
    assert np.flatnonzero(params.terms.steady).tolist() == [0]  # linear terms at the same sample
    assert result.events()[["simplex", "onset_step"]].to_numpy().tolist() == [[("007", "NA"), 9]]
    assert result.edge_strengths[-1, 0] == pytest.approx(-2 / 5**0.5, abs=0.07)
    assert np.inf in result.standard_errors.values() and set(result.standard_errors) <= set(result.learned)


@pytest.mark.slow
def test_the_result_file_resumes():
    later = st.track(readings()[310:], resume=STORED / "result_v2.npz")
    assert later.adjacency().times.equals(
        readings().index[[300, 320, 340]]
    )  # the ten leftover rows were kept
    assert later.events()["simplex"].tolist() == [("007", "NA")] and (later.edge_strengths[:, 0] < -0.8).all()


def test_the_file_of_changes():
    test = st.load(STORED / "changes_v2.npz")
    assert test.p_value < 0.05 and test.changes["time"].tolist() == [readings().index[180]]
    assert test.changes["simplices"][0][0] == ("007", "NA")


def test_the_study_file():
    study = st.load(STORED / "study_v2.npz")
    assert list(study.groups.values()) == ["before"] * 3 + ["after"] * 3
    assert [one.edges[-1, 0] > 0.5 for one in study.results.values()] == [False] * 3 + [True] * 3
