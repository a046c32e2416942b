"""Loudness is not structure: each step has its own scale."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import simtrack_jax as st
from benchmarks import exact
from simtrack_jax.api.problem import given_values
from simtrack_jax.model.measurements import Curl

FOUR = st.Candidates.complete(4)
RNG = np.random.default_rng(0)
PATH = np.array([1.0, 0, 0, 1, 0, 1])
PRECISION = np.eye(4) + 10 * exact.boundaries(FOUR)[0] * PATH @ exact.boundaries(FOUR)[0].T
NODES = RNG.multivariate_normal(np.zeros(4), np.linalg.inv(PRECISION), (12, 40)).swapaxes(1, 2)


@eqx.filter_jit
def settle(params, state, now):
    """The ratios at a certain complex, and the log-likelihood that they and the baseline give it."""
    likelihood = Curl().observe(FOUR, params, now)
    ratios, memory = likelihood.ratios(state, likelihood.start(state))
    return ratios, likelihood.baseline(memory) + sum(map(jax.numpy.vdot, ratios, state))


@pytest.mark.parametrize(("loudness", "gain"), [(0.25, 1.0), (0.25, 3.0), (1e-9, 1.0), (0.01, 0.1)])
def test_a_steps_density_is_a_mixture_of_two_student_ts(loudness, gain):
    params, nodes = st.Params(node_signal={"loudness": loudness}), gain * NODES[0]
    shape, freedom = np.kron(np.linalg.inv(PRECISION), np.eye(40)), min(0.5 / loudness**2, 1e7)
    usual, unusual = (stats.multivariate_t(shape=shape, df=df).logpdf(nodes.ravel()) for df in (freedom, 2))
    found = settle(params, st.Complex(PATH, np.zeros(4)), st.Signals(nodes))[1]
    assert found == pytest.approx(np.logaddexp(usual + np.log(0.997), unusual + np.log(0.003)), abs=0.01)


def test_loud_and_quiet_steps_keep_their_edges_even_with_gaps():
    nodes = NODES * np.repeat([1, 6, 0.2], 4)[:, None, None]
    signals, tracker = st.Signals(np.where(RNG.random(nodes.shape) < 0.1, np.nan, nodes)), st.Tracker(FOUR)
    guessed = Curl().guess(FOUR, signals)
    assert guessed["node_signal.loudness"] == pytest.approx(np.log([1, 6, 0.2]).std(), rel=0.1)
    errors = [
        ((tracker.filter(st.Params(node_signal={"loudness": loudness}), signals).edges > 0.5) != PATH).mean()
        for loudness in (0, guessed["node_signal.loudness"])
    ]
    assert errors[0] > 0.25 and errors[1] < 0.03


def test_a_file_that_states_the_scale_leaves_nothing_new_to_fit(pytestconfig):
    stated = given_values(pytestconfig.rootpath / "tests/stored/params_v1.toml")
    assert stated["node_signal.loudness"] == 0
    assert "node_signal.loudness" not in given_values({"node_signal.coupling": 3})
