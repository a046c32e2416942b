import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as draw

import simtrack_jax as st

CANDIDATES, PARAMS = st.Candidates.complete(7), st.Params(initial={"edge": 0.6})
TRACKER = st.Tracker(CANDIDATES)
RATES = PARAMS.select(["dynamics", "initial"])


@pytest.fixture(scope="module")
def simulated():
    return jax.device_get(st.simulate(jax.random.key(0), CANDIDATES, PARAMS, steps=12, features=3))


@pytest.fixture(scope="module")
def signals(simulated):
    return simulated[1].replace(counts=None)


def assert_valid(track, candidates=CANDIDATES):
    edges, triangles = np.asarray(track.edges), np.asarray(track.triangles)
    assert ((edges >= 0) & (edges <= 1)).all() and (triangles >= 0).all()
    assert (triangles[..., None] <= edges[:, candidates.triangle_edges]).all()
    assert np.isfinite(track.log_evidence).all()
    assert (np.asarray(track.status) <= st.Status.NOT_CONVERGED).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(
    rates=draw.lists(draw.sampled_from([0.0, 1e-9, 0.3, 0.9, 1.0]), min_size=6, max_size=6),
    gain=draw.sampled_from([0.0, 1e-8, 1.0, 1e8]),
    coupling=draw.sampled_from([0.0, 10.0, 1e4]),
)
def test_every_estimate_is_a_probability_below_its_edges(signals, dtype, rates, gain, coupling):
    params = PARAMS.replace(dict(zip(RATES, rates, strict=True)))
    params = params.replace(dict.fromkeys(params.select("*.coupling"), coupling))
    track = TRACKER.smooth(params, jax.tree.map(lambda field: (gain * field).astype(dtype), signals))
    assert track.edges.dtype == dtype
    assert_valid(track)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_neither_the_unit_nor_the_precision_matters(signals, unit, dtype):
    params = PARAMS.replace({"node_signal.scale": unit, "edge_signal.scale": unit})
    track = TRACKER.smooth(params, jax.tree.map(lambda field: (unit * field).astype(dtype), signals))
    np.testing.assert_allclose(track.triangles, TRACKER.smooth(PARAMS, signals).triangles, atol=1e-3)


@pytest.mark.parametrize("rare", [1e-3, 1e-6])
def test_rare_edges_keep_their_digits_in_float32(signals, rare):
    params = PARAMS.replace({"initial.edge": rare, "dynamics.edge_birth": rare})
    single = TRACKER.smooth(params, jax.tree.map(lambda field: field.astype(np.float32), signals))
    double = TRACKER.smooth(params, signals)
    np.testing.assert_allclose(single.edges, double.edges, atol=1e-3)
    np.testing.assert_allclose(single.log_evidence, double.log_evidence, atol=1e-2)


def test_renumbering_nodes_and_reversing_links_changes_nothing(signals):
    rng = np.random.default_rng(0)
    number, flipped = rng.permutation(7), rng.random(21) < 0.5
    pairs = np.where(flipped[:, None], CANDIDATES.edge_nodes[:, ::-1], CANDIDATES.edge_nodes)
    candidates = st.Candidates.from_edges(number[pairs], triangles=number[CANDIDATES.triangle_nodes])
    moved = st.Signals(signals.nodes[:, np.argsort(number)], signals.edges * (1 - 2 * flipped)[:, None])
    track, expected = st.Tracker(candidates).smooth(PARAMS, moved), TRACKER.smooth(PARAMS, signals)
    np.testing.assert_allclose(track.edges, expected.edges, atol=1e-9)
    np.testing.assert_allclose(track.triangles, expected.triangles, atol=1e-9)


def test_counts_pull_the_sums_towards_them_and_may_be_missing(simulated, signals):
    counts = simulated[1].counts
    track, without = TRACKER.filter(PARAMS, simulated[1]), TRACKER.filter(PARAMS, signals)
    assert np.abs(np.column_stack([track.edges.sum(1), track.triangles.sum(1)]) - counts).mean() < 0.2
    assert st.losses.brier(track, simulated[0]) < st.losses.brier(without, simulated[0])
    missing = TRACKER.filter(PARAMS, signals.replace(counts=np.nan * counts))
    np.testing.assert_allclose(missing.edges, without.edges, atol=1e-12)


def test_a_missing_level_equals_one_full_of_gaps(signals):
    gaps = TRACKER.filter(PARAMS, signals.replace(edges=np.nan * signals.edges))
    absent = TRACKER.filter(PARAMS, signals.replace(edges=None))
    np.testing.assert_allclose(absent.edges, gaps.edges, atol=1e-6)
    np.testing.assert_allclose(absent.triangles, gaps.triangles, atol=1e-3)


def test_a_known_start_is_the_first_estimate(simulated, signals):
    known = st.Complex(simulated[0].edges[5], simulated[0].triangles[5])
    track = TRACKER.smooth(PARAMS, signals, state=known)
    np.testing.assert_allclose(track.edges[0], known.edges, atol=1e-9)
    np.testing.assert_allclose(track.triangles[0], known.triangles, atol=1e-9)


def test_too_few_sweeps_are_reported(signals):
    hasty = st.Tracker(CANDIDATES, method=st.Belief(sweeps=2, tolerance=0.01))
    assert hasty.filter(PARAMS, signals.replace(edges=None)).status[0] == st.Status.NOT_CONVERGED


@pytest.mark.slow
def test_very_strong_evidence_settles_on_the_truth():
    candidates = st.Candidates.complete(12)
    truth, signals = st.simulate(jax.random.key(0), candidates, PARAMS, steps=10, features=2000)
    track = st.Tracker(candidates).filter(PARAMS, st.Signals(signals.nodes))
    assert not track.status.any() and st.metrics.f1(track.edges, truth.edges).mean() > 0.99


def test_overflow_is_flagged_and_the_run_goes_on(signals):
    nodes = signals.nodes.copy()
    nodes[4] *= 1e200
    track = TRACKER.filter(PARAMS, signals.replace(nodes=nodes))
    assert np.flatnonzero(track.status).tolist() == [4] and track.status[4] == st.Status.NOT_FINITE
    nodes[4] = np.nan
    skipped = signals.replace(nodes=nodes, edges=np.where(np.isnan(nodes[:, :1]), np.nan, signals.edges))
    np.testing.assert_allclose(track.edges, TRACKER.filter(PARAMS, skipped).edges, atol=1e-4)


@pytest.mark.slow
def test_the_gradient_with_missing_data_equals_central_differences(simulated):
    truth, signals = simulated
    rng = np.random.default_rng(0)
    signals = jax.tree.map(lambda field: np.where(rng.random(field.shape) < 0.1, np.nan, field), signals)
    point = PARAMS.replace({"node_signal.noise": 0.1, "edge_signal.noise": 0.1}), signals

    def loss(point):
        track = TRACKER.filter(*point)
        return 100 * st.losses.brier(track, truth) + st.losses.surprise(track)

    gradient = jax.jit(jax.grad(loss))(point)
    for _ in range(3):
        direction = jax.tree.map(lambda leaf: np.nan_to_num(leaf) * rng.normal(size=leaf.shape), point)
        direction = direction[0], direction[1].replace(counts=0 * direction[1].counts)
        up, down = (jax.tree.map(lambda x, d, h=h: x + h * d, point, direction) for h in (1e-6, -1e-6))
        slope = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, direction)))
        np.testing.assert_allclose(slope, (loss(up) - loss(down)) / 2e-6, rtol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.slow
def test_a_thousand_steps_stay_valid_even_when_the_signals_freeze(dtype):
    candidates = st.Candidates.complete(5)
    truth, signals = jax.device_get(
        st.simulate(jax.random.key(0), candidates, PARAMS, steps=1000, features=20)
    )
    nodes, edges = signals.nodes.astype(dtype), signals.edges.astype(dtype)
    nodes[100:110], edges[100:110] = 1, 1
    track = st.Tracker(candidates).filter(PARAMS, st.Signals(nodes, edges))
    assert_valid(track, candidates)
    assert st.metrics.f1(track.edges, truth.edges)[200:].mean() > 0.95
