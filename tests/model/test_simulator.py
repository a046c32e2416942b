import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks.exact import boundaries
from simtrack_jax.model.measurements.autocorrelation import independent_share
from simtrack_jax.model.measurements.smoothness import sampling
from simtrack_jax.model.measurements.smoothness.boundary import Boundary

RATES = {"edge_birth": 0.3, "edge_survival": 0.8, "triangle_birth": 0.2, "triangle_survival": 0.6}
FOUR = st.Candidates.from_edges([(0, 1), (2, 0), (0, 3), (1, 2), (3, 1), (2, 3)])
FIXED = st.Complex(np.array([[1, 1, 1, 1, 1, 0]]), np.array([[1, 1, 0, 0]]))


def test_counting_recovers_the_simulated_rates():
    candidates = st.Candidates.complete(10)
    truth, signals = st.simulate(jax.random.key(0), candidates, st.Params(dynamics=RATES), steps=500)
    counted = st.dynamics.count_transitions(candidates, truth)
    assert {name: counted[f"dynamics.{name}"] for name in RATES} == pytest.approx(RATES, abs=0.025)
    np.testing.assert_array_equal(signals.counts, np.column_stack([level.sum(1) for level in truth]))


def test_counting_skips_gaps_and_says_what_it_could_not_count():
    truth = st.Complex(np.array([[0], [1], [0], [0]]), np.zeros((4, 0)))
    with pytest.warns(st.DataWarning, match="dynamics.edge_survival"):
        counted = st.dynamics.count_transitions(st.Candidates.complete(2), truth, elapsed=[1, 1, 5, 1])
    assert counted == {"initial.edge": 0.25, "dynamics.edge_birth": 0.5}


def test_the_start_is_connected_with_half_its_cliques_filled():
    candidates, params = st.Candidates.complete(10), st.Params()
    keys = jax.random.split(jax.random.key(0), 20)
    starts = jax.jit(jax.vmap(lambda key: st.dynamics.sample_initial(key, candidates, params)))(keys)
    for edges, triangles in zip(*map(np.asarray, starts), strict=True):
        graph = nx.from_edgelist(candidates.edge_nodes[edges])
        assert len(graph) == 10 and nx.is_connected(graph)
        assert triangles.sum() == round(sum(nx.triangles(graph).values()) / 6)


@pytest.mark.parametrize("measurement", ["curl", "similarity"])
def test_signals_have_the_model_covariance(measurement):
    params = st.Params(node_signal={"scale": 3.0, "noise": 0.5})
    _, signals = st.simulate(
        jax.random.key(1), FOUR, params, features=40_000, topology=FIXED, measurement=measurement
    )
    first, second = boundaries(FOUR)
    clean = 9 * np.linalg.inv(np.eye(4) + 10 * (first * FIXED.edges) @ first.T)
    np.testing.assert_allclose(
        np.cov(signals.nodes[0]), clean + np.diag(clean).mean() / 2 * np.eye(4), atol=0.09
    )
    filled = second * FIXED.triangles
    laplacian = np.diag(3 * np.abs(filled).sum(1)) - np.abs(filled) @ np.abs(filled).T
    precision = np.eye(6) + (10 * filled @ filled.T if measurement == "curl" else laplacian)
    np.testing.assert_allclose(np.cov(signals.edges[0]), np.linalg.inv(precision), atol=0.02)


def test_the_sparse_solve_equals_the_dense_one(monkeypatch):
    penalty, present = Boundary.curl(st.Candidates.complete(7)), jnp.arange(35) % 3 == 0
    monkeypatch.setattr(sampling, "_SIMPLICES_AT_ONCE", 5)
    dense = jax.jit(lambda key: sampling._draw(key, penalty, present, 3, 10.0))(jax.random.key(0))
    monkeypatch.setattr(sampling, "DENSE_LIMIT", 0)
    sparse = jax.jit(lambda key: sampling._draw(key, penalty, present, 3, 10.0))(jax.random.key(0))
    np.testing.assert_allclose(sparse, dense, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"steps": 0}, "at least 1"),
        ({"features": 10**13}, "GB of (the device's )?memory"),
        ({"topology": FIXED, "steps": 2}, "topology has 1"),
        ({"topology": FIXED._replace(triangles=np.ones((1, 4)))}, "without one of its edges"),
        ({"topology": FIXED._replace(edges=FIXED.edges / 2)}, "only 0 and 1"),
    ],
)
def test_bad_requests_are_named(options, cause):
    with pytest.raises(st.InputError, match=cause):
        st.simulate(jax.random.key(0), FOUR, st.Params(), **options)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_independent_share_of_an_autoregression(memory):
    samples = np.random.default_rng(0).normal(size=(20, 10, 600))
    for time in range(1, 600):
        samples[..., time] += memory * samples[..., time - 1]
    samples[:, :, ::7] = np.nan
    assert independent_share(samples[..., 100:]) == pytest.approx((1 - memory**2) / (1 + memory**2), rel=0.05)
