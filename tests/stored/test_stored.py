"""Files of format version 1, as they were written. Later releases must read them: never write them again."""

import re
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from tests.stored import runs

STORED = Path(__file__).parent
LABELS = ["007", "NA", "n10", "n2"]


def readings():
    """`result_v1.npz` is from the first 50 rows, in windows of 20. The first two columns move together."""
    values = np.sin(np.outer(np.arange(80), [1.0, 1.0, 1.7, 2.6]) + np.array([[0, 0.1, 0, 0]]))
    times = pd.date_range("2024-05-01", periods=80, freq="min", tz="Europe/Paris")
    return pd.DataFrame(values, index=times, columns=LABELS)


def test_the_data_file():
    data = st.load(STORED / "data_v1.npz")
    np.testing.assert_array_equal(data.signals.nodes, np.arange(16).reshape(2, 4, 2))
    np.testing.assert_array_equal(data.signals.edges, -np.arange(8).reshape(2, 4, 1))
    np.testing.assert_array_equal(data.signals.counts, [[3, 1], [2, np.nan]])
    assert data.signals.elapsed.tolist() == [1, 3] and data.signals.known_edges[:, 1].tolist() == [1, 1]
    assert data.simplices(0) == ([("NA", "007"), ("NA", "n10"), ("007", "n10")], [("007", "NA", "n10")])
    assert data.events()["onset"].max().isoformat() == "2024-05-01T00:01:00+02:00"


def test_the_parameter_file():
    params = st.Params.load(STORED / "params_v1.toml")
    assert (params.dynamics.edge_birth, params.initial.edge, params.node_signal.scale) == (0.01, 0.2, 1.5)
    assert params.extra["gains"].tolist() == [1, 2]


def test_the_result_file_opens_and_resumes():
    result = st.load(STORED / "result_v1.npz")
    assert (result.method, result.threshold, result.triangles_informed) == ("belief", 0.5, False)
    assert result.labels.tolist() == LABELS and result.params.dynamics.edge_birth == 0.01
    assert result.events()[["simplex", "onset_step", "end_step"]].to_numpy().tolist() == [
        [("007", "NA"), 0, 1]
    ]

    later = st.track(readings()[50:], resume=result)
    assert later.adjacency().times.equals(readings().index[[40, 60]])  # so the ten leftover rows were kept
    assert later.events()["simplex"].tolist() == [("007", "NA")]


@pytest.fixture(scope="module")
def outputs():
    with np.load(STORED / "outputs_v1.npz") as stored:
        return dict(stored)


def pairs():
    """The quick tests take each method and each model once, and the slow ones every other pair."""
    for row, method in enumerate(runs.METHODS):
        for column, measurement in enumerate(runs.MEASUREMENTS):
            yield pytest.param(method, measurement, marks=[pytest.mark.slow] * (row % 2 != column))


@pytest.mark.parametrize(("method", "measurement"), list(pairs()))
def test_given_parameters_give_the_stored_outputs(outputs, method, measurement):
    found = runs.outputs(outputs, method, measurement)
    assert found.keys() == {key for key in outputs if key.startswith(f"{method}.{measurement}.")}
    for key, values in found.items():
        np.testing.assert_allclose(values, outputs[key], rtol=0, atol=1e-8, err_msg=key)


def test_a_key_draws_the_stored_complex(outputs):
    truth, signals = st.simulate(jax.random.key(0), runs.CANDIDATES, runs.PARAMS, steps=6, features=12)
    np.testing.assert_array_equal(
        np.hstack(truth), np.hstack([outputs["true_edges"], outputs["true_triangles"]])
    )
    np.testing.assert_allclose(signals.nodes, outputs["drawn_nodes"], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "measurement"), [("belief", "curl"), ("laplace", "curl")])
def test_a_stored_result_resumes_to_the_stored_outputs(outputs, method, measurement, tmp_path):
    st.load(STORED / f"result_v1_{method}_{measurement}.npz").save(tmp_path / "saved_again.npz")
    rest = runs.signals_for(outputs, method, measurement)[runs.RESUMED_AT :]
    for path in (STORED / f"result_v1_{method}_{measurement}.npz", tmp_path / "saved_again.npz"):
        later = st.track(rest, resume=path)
        for name in ("edges", "triangles"):
            expected = outputs[f"{method}.{measurement}.filter.{name}"][runs.RESUMED_AT :]
            np.testing.assert_allclose(getattr(later, name), expected, rtol=0, atol=1e-8)
    assert {"state.started", "state.belief.edges" if method == "belief" else "state.belief.mean"} <= {
        *later.resume
    }


@pytest.mark.slow
def test_a_stored_run_of_a_replaced_model_resumes_as_terms(outputs):
    earlier = st.load(STORED / "result_v1_belief_volterra-lag.npz")
    np.testing.assert_allclose(earlier.edges, outputs["belief.volterra-lag.filter.edges"][: runs.RESUMED_AT])
    later = st.track(runs.signals_for(outputs, "belief", "volterra-lag")[runs.RESUMED_AT :], resume=earlier)
    assert later.times.tolist() == [3, 4, 5] and not later.status.any() and later.term_rows is not None


def test_the_manual_lists_every_parameter_with_its_default(pytestconfig, tmp_path):
    manual = (pytestconfig.rootpath / "docs/formats.md").read_text(encoding="utf-8")
    st.Params().save(tmp_path / "defaults.toml")
    listed = tomllib.loads(re.search("```toml(.*?)```", manual, re.DOTALL)[1])
    saved = tomllib.loads((tmp_path / "defaults.toml").read_text())
    assert listed.pop("format_version") == saved.pop("format_version")
    assert {name: set(keys) for name, keys in listed.items()} == {
        name: set(keys) for name, keys in saved.items()
    }
    for key, value in st.Params(**listed).to_dict().items():
        np.testing.assert_allclose(value, st.Params().to_dict()[key], err_msg=key)
