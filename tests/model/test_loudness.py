"""Loudness is not structure: each step has its own scale, and so has each link of a flow network."""

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import simtrack_jax as st
from benchmarks import exact, flows
from simtrack_jax.api.problem import given_values
from simtrack_jax.model.measurements import Curl
from simtrack_jax.model.measurements.smoothness import cancellation
from simtrack_jax.model.measurements.smoothness.boundary import Boundary

FOUR = st.Candidates.complete(4)
RNG = np.random.default_rng(0)
PATH = np.array([1.0, 0, 0, 1, 0, 1])
PRECISION = np.eye(4) + 10 * exact.boundaries(FOUR)[0] * PATH @ exact.boundaries(FOUR)[0].T
DRAWN = RNG.multivariate_normal(np.zeros(4), np.linalg.inv(PRECISION), (12, 40), method="cholesky")
NODES = DRAWN.swapaxes(1, 2)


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
        (
            (tracker.filter(st.Params(node_signal={"loudness": loudness}), signals).edges > 0.5) != PATH[None]
        ).mean()
        for loudness in (0, guessed["node_signal.loudness"])
    ]
    assert errors[0] > 0.25 and errors[1] < 0.03


def test_a_file_that_states_the_scale_leaves_nothing_new_to_fit(pytestconfig):
    stated = given_values(pytestconfig.rootpath / "tests/stored/params_v1.toml")
    assert stated["node_signal.loudness"] == 0
    assert "node_signal.loudness" not in given_values({"node_signal.coupling": 3})


SEVEN = st.Candidates.complete(7)


@jax.jit
def cancelling(samples, coupling=10.0):
    return cancellation.ratios(Boundary.curl(SEVEN), samples, coupling, 1.0)


def test_one_sample_gives_the_ratio_of_gaussians_with_the_scale_integrated_out():
    sample, curl = RNG.normal(size=(21, 1)), exact.boundaries(SEVEN)[1][SEVEN.triangle_edges[0], 0]
    scaled = np.exp(np.linspace(-15, 8, 2000))[:, None] * sample[SEVEN.triangle_edges[0]].T
    filled, hollow = (
        stats.multivariate_normal(cov=np.linalg.inv(np.eye(3) + alpha * np.outer(curl, curl))).pdf(scaled)
        @ np.abs(scaled[:, 0]) ** 3
        for alpha in (10, 0)
    )
    padded = np.pad(sample, ((0, 0), (0, flows.SAMPLES - 1)), constant_values=np.nan)
    assert cancelling(padded)[0] == pytest.approx(np.log(filled / hollow))
    assert cancelling(1e9 * sample.repeat(flows.SAMPLES, 1))[0] == pytest.approx(np.log(filled / hollow))


def test_dead_and_missing_links_give_no_evidence_and_a_finite_gradient():
    samples = RNG.normal(size=(21, flows.SAMPLES))
    samples[SEVEN.triangle_edges[0]], samples[SEVEN.triangle_edges[-1, 0]] = 0, np.nan
    assert cancelling(samples)[0] == cancelling(samples)[-1] == 0
    assert all(
        np.isfinite(part).all() for part in jax.grad(lambda *x: cancelling(*x).sum(), (0, 1))(samples, 3.0)
    )


@pytest.mark.parametrize(
    ("draw", "settings"),
    [(flows.quiet_clique, {"loud": 100}), (flows.planted, {"busy": False}), (flows.planted, {"busy": True})],
)
def test_links_of_unequal_size_are_judged_by_cancellation(draw, settings):
    samples, truth = draw(np.random.default_rng(0), SEVEN, **settings)
    signals = st.Signals(edges=samples, known_edges=np.ones(samples.shape[:2]))
    params = st.Params(dynamics={"triangle_survival": 0.9}).replace(Curl().guess(SEVEN, signals))
    found = st.Tracker(SEVEN).filter(params, signals).triangles > 0.5
    assert params.edge_signal.cancellation == 1 and st.metrics.f1(found, truth).mean() > 0.95


def test_links_that_only_their_triangles_make_quiet_keep_one_scale():
    curl = exact.boundaries(SEVEN)[1] * (np.asarray(SEVEN.triangle_nodes) < 5).all(axis=1)
    covariance = np.linalg.inv(np.eye(21) + 10 * curl @ curl.T)
    samples = RNG.multivariate_normal(np.zeros(21), covariance, (30, 50), method="cholesky").swapaxes(1, 2)
    assert "edge_signal.cancellation" not in Curl().guess(SEVEN, st.Signals(edges=samples))
    independent = np.sqrt(covariance.diagonal())[:, None] * RNG.normal(size=samples.shape)
    assert "edge_signal.cancellation" in Curl().guess(SEVEN, st.Signals(edges=independent))
