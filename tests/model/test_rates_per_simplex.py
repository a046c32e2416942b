"""A rate for each simplex, against enumeration of every complex on four nodes."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import exact

FOUR = st.Candidates.complete(4)
SIZES = {key: 6 if "edge" in key else 4 for key in st.Params().select(["dynamics", "initial"])}
RNG = np.random.default_rng(0)
PARAMS = st.Params().replace(
    {key: RNG.uniform(*((0.05, 0.4) if "birth" in key else (0.5, 0.95)), size) for key, size in SIZES.items()}
)
GAPS = np.array([1, 1, 3, 0, 1, 40, 1, 2])


@pytest.fixture(scope="module")
def signals():
    drawn = st.simulate(jax.random.key(0), FOUR, PARAMS, steps=len(GAPS), features=4)[1]
    return jax.device_get(drawn).replace(elapsed=GAPS)


def joined(track):
    return np.hstack([track.edges, track.triangles])


@pytest.mark.slow
def test_the_belief_filter_is_exact_without_data_and_close_with_it(signals):
    tracker, signals = st.Tracker(FOUR), signals.replace(counts=None)
    nothing = signals.replace(nodes=np.nan * signals.nodes, edges=np.nan * signals.edges)
    np.testing.assert_allclose(
        joined(tracker.filter(PARAMS, nothing)), exact.forward_backward(FOUR, PARAMS, nothing)[0], atol=1e-9
    )
    filtered, smoothed, _ = exact.forward_backward(FOUR, PARAMS, signals)
    assert np.abs(joined(tracker.filter(PARAMS, signals)) - filtered).mean() < 0.03
    assert np.abs(joined(tracker.smooth(PARAMS, signals)) - smoothed).mean() < 0.04


def test_the_gaussian_moments_are_those_of_the_chain():
    states, _, transition = exact.chain(FOUR, PARAMS)
    means, covariances = jax.jit(
        jax.vmap(lambda x: (st.moments.mean(FOUR, PARAMS, x), st.moments.covariance(FOUR, PARAMS, x)))
    )(1.0 * states)
    np.testing.assert_allclose(means, transition @ states, atol=1e-12)
    for row, mean, covariance in zip(transition, transition @ states, covariances, strict=True):
        np.testing.assert_allclose(covariance, (states - mean).T * row @ (states - mean), atol=1e-12)


@pytest.mark.slow
def test_the_simulator_follows_each_rate():
    edges, triangles = map(np.asarray, st.simulate(jax.random.key(1), FOUR, PARAMS, steps=40_000)[0])
    states, _, transition = exact.chain(FOUR, PARAMS)
    stationary = np.linalg.matrix_power(transition, 500)[0] @ states
    np.testing.assert_allclose(np.hstack([edges, triangles]).mean(0), stationary, atol=0.025)

    dense = PARAMS.replace({"initial.edge": np.ones(6)})
    keys = jax.random.split(jax.random.key(2), 4000)
    first = jax.jit(jax.vmap(lambda key: st.dynamics.sample_initial(key, FOUR, dense)))(keys)
    np.testing.assert_allclose(first.triangles.mean(0), PARAMS.initial.fill, atol=0.03)


@pytest.mark.parametrize("method", ["belief", "laplace"])
@pytest.mark.slow
def test_gradients_agree_with_central_differences(signals, method):
    tracker, values = st.Tracker(FOUR, method=method), {key: PARAMS.to_dict()[key] for key in SIZES}
    signals = signals[:4].replace(counts=signals.counts[:4] if method == "laplace" else None)

    @jax.jit
    @jax.value_and_grad
    def loss(values):
        track = tracker.filter(PARAMS.replace(values), signals)
        return (track.edges**2).sum() + track.triangles.sum()

    slopes = loss(values)[1]
    for key, size in SIZES.items():
        move = 1e-5 * np.random.default_rng(size).normal(size=size)
        up, down = (loss(values | {key: values[key] + sign * move})[0] for sign in (1, -1))
        assert float(slopes[key] @ move) == pytest.approx(float(up - down) / 2, rel=1e-3, abs=1e-10)


@pytest.mark.slow
def test_rates_for_each_edge_are_fitted_saved_and_resumed(signals, tmp_path):
    nodes = st.Signals(signals.nodes)
    result = st.track(nodes[:5], params=PARAMS, learn="dynamics.edge_birth", smooth=False)
    assert (result.params.dynamics.edge_birth != PARAMS.dynamics.edge_birth).all()
    result.save(tmp_path / "first.npz")
    later = st.track(nodes[5:], resume=tmp_path / "first.npz")
    np.testing.assert_allclose(
        later.edges, st.Tracker(FOUR).filter(result.params, nodes).edges[5:], atol=1e-9
    )


def test_a_wrong_number_of_rates_is_named(signals):
    params = PARAMS.replace({"dynamics.triangle_birth": np.full(6, 0.1)})
    for call in (
        lambda: st.Tracker(FOUR).filter(params, signals),
        lambda: st.simulate(jax.random.key(0), FOUR, params),
    ):
        with pytest.raises(st.InputError, match="each of the 4 candidate triangles"):
            call()
