"""Forecasts and samples against enumeration and closed forms."""

import itertools

import jax
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import exact
from benchmarks.trajectories import FOUR, PARAMS, ahead, draw, joined, posterior, recordings
from simtrack_jax.filters.belief.persistence import Persistence
from simtrack_jax.filters.belief.sampler import Sampler

TRACKER = st.Tracker(FOUR)
EACH = PARAMS.replace(
    {"dynamics.edge_birth": np.linspace(0.05, 0.9, 6), "dynamics.triangle_survival": np.linspace(0, 1, 4)}
)


def relaxed(now, steps):
    """The closed form of one edge's chain under PARAMS."""
    return 2 / 3 + (now[None] - 2 / 3) * 0.7 ** np.arange(1, steps + 1)[:, None]


def is_valid(candidates, paths):
    edges, triangles = np.split(paths, [candidates.num_edges], axis=-1)
    return paths.dtype == bool and (triangles <= edges[..., candidates.triangle_edges].all(axis=-1)).all()


@pytest.mark.parametrize("params", [PARAMS, EACH], ids=["shared", "each"])
def test_a_forecast_from_any_complex_is_that_of_enumeration(params):
    states = exact.chain(FOUR, params)[0]
    found = jax.vmap(lambda one: TRACKER.forecast(params, st.Complex(one[:6], one[6:]), 6))(
        states.astype(float)
    )
    expected = [ahead(FOUR, params, belief, 6) for belief in np.eye(len(states))[::7]]
    np.testing.assert_allclose(joined(found)[::7], expected, atol=1e-9)


@pytest.mark.parametrize("method", ["belief", "rls", "cm", "ekf", "iekf", "laplace"])
def test_before_any_data_each_method_forecasts_the_prior_chain(method):
    tracker, (states, first, _) = st.Tracker(FOUR, method=method), exact.chain(FOUR, PARAMS)
    expected = np.vstack([first @ states, ahead(FOUR, PARAMS, first, 3)])
    np.testing.assert_allclose(joined(tracker.forecast(PARAMS, tracker.init(PARAMS), 4)), expected, atol=1e-9)


def test_a_method_of_ones_own_forecasts_by_its_own_step():
    class Halving(st.Method):
        def init(self, candidates, params, known):
            return st.Complex(np.ones(6), np.ones(4))

        def predict(self, candidates, params, state):
            return jax.tree.map(lambda level: level / 2, state)

        def update(self, candidates, params, state, likelihood, signals):
            return state, st.Estimate(*state)

    tracker = st.Tracker(FOUR, method=Halving())
    assert tracker.forecast(PARAMS, tracker.init(PARAMS), 3).edges[:, 0].tolist() == [1, 0.5, 0.25]
    with pytest.raises(st.InputError, match="method='belief'"):
        tracker.sample(jax.random.key(0), PARAMS, st.Signals(np.ones((2, 4, 1))))
    with pytest.raises(st.InputError, match="whole number"):
        tracker.forecast(PARAMS, tracker.init(PARAMS), 0)


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=pytest.mark.slow)])
def test_samples_have_any_marginals_of_one_triangle(dtype):
    three, random = st.Candidates.complete(3), np.random.default_rng(0)
    edges = random.choice([0, 0.02, 0.3, 0.6, 0.9, 1, 1], (40, 3)).astype(dtype)
    wanted = st.Complex(
        edges, edges.min(axis=1, keepdims=True) * random.choice([0, 0.4, 1], (40, 1)).astype(dtype)
    )
    lasting = Persistence(
        random.choice([0, 0.02, 1, 30], (40, 1)).astype(dtype), *np.full((2, 1), 0.1, dtype)
    )
    sampler = jax.jit(lambda: Sampler(three, wanted, (lasting, lasting), tied=True))()
    paths = joined(jax.vmap(sampler)(jax.random.split(jax.random.key(0), 10_000)))
    assert is_valid(three, paths)
    np.testing.assert_allclose(paths.mean(axis=0), joined(wanted), atol=0.02)


@pytest.mark.slow
def test_samples_have_the_smoothers_means_and_the_switches_of_enumeration():
    found, expected = [], []
    for signals in recordings(3):
        paths = draw(TRACKER, PARAMS, signals)
        assert is_valid(FOUR, paths)
        np.testing.assert_allclose(paths.mean(axis=0), joined(TRACKER.smooth(PARAMS, signals)), atol=0.03)
        found.append(np.add.reduceat(np.diff(paths, axis=1).sum(axis=1).mean(axis=0), [0, 6]))
        expected.append(np.add.reduceat(posterior(FOUR, PARAMS, signals)[1], [0, 6]))
    np.testing.assert_allclose(np.mean(found, axis=0), np.mean(expected, axis=0), rtol=0.1)
    track = TRACKER.filter(PARAMS, signals)
    np.testing.assert_allclose(
        TRACKER.forecast(PARAMS, track.state, 5).edges, relaxed(track.edges[-1], 5), atol=1e-9
    )


@pytest.mark.slow
def test_an_edge_that_may_be_steady_has_the_paths_and_the_forecast_of_enumeration():
    two, params = st.Candidates.complete(2), PARAMS.replace({"persistence.steady": 0.5})
    signals, tracker = st.Signals(np.random.default_rng(0).normal(size=(5, 2, 1)) * 0.8), st.Tracker(two)
    paths = np.array(list(itertools.product((0, 1), repeat=5)))
    fits = np.array(
        [[exact.log_likelihood(two, params, np.array([on]), now) for on in (0, 1)] for now in signals]
    )
    weights = np.exp(fits[range(5), paths].sum(axis=1)) * np.array([0.4, 0.6])[paths[:, 0]]
    changing = weights * np.array([[0.8, 0.2], [0.1, 0.9]])[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    steady = weights * (np.ptp(paths, axis=1) == 0)
    steady, changing = np.array([steady, changing]) / (steady + changing).sum()
    drawn = draw(tracker, params, signals, 20_000)[..., 0] @ 2 ** np.arange(5)[::-1]
    np.testing.assert_allclose(np.bincount(drawn, minlength=32) / 20_000, steady + changing, atol=0.01)
    found = tracker.forecast(params, tracker.filter(params, signals).state, 4).edges[:, 0]
    np.testing.assert_allclose(found, steady @ paths[:, -1] + relaxed(paths[:, -1], 4) @ changing, atol=1e-3)


@pytest.mark.slow
def test_samples_and_forecasts_of_terms_are_complexes():
    five, params = st.Candidates.complete(5), PARAMS.replace({"terms.steady": 0.01})
    nodes = np.random.default_rng(0).normal(size=(8, 5, 60))
    nodes[:, 0] += nodes[:, 1] + nodes[:, 2] + nodes[:, 1] * nodes[:, 2]
    nodes[:, 0] /= 2
    nodes[:4, 3] += nodes[:4, 4]
    tracker, signals = st.Tracker(five, measurement="strengths-products"), st.Signals(nodes)
    paths, track = draw(tracker, params, signals), tracker.smooth(params, signals)
    assert is_valid(five, paths) and track.triangles.max() > 0.9
    np.testing.assert_allclose(paths.mean(axis=0), joined(track), atol=0.03)
    future = tracker.forecast(params, track.state, 3)
    assert (future.triangles <= future.edges[:, five.triangle_edges].min(axis=-1)).all()
    assert future.triangles[0, 0] > 0.5 > future.triangles[0, 1:].max()
