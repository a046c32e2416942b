"""The simulator of terms against least squares, and the models inside both families of filters."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.model.measurements import StructuralEquation, Volterra

CANDIDATES = st.Candidates.complete(6)
PAIRS = CANDIDATES.edge_nodes.tolist()
EDGES = np.array([pair in [[0, 1], [0, 2], [1, 2], [2, 3], [2, 4], [3, 4], [4, 5]] for pair in PAIRS])
FILLED = (CANDIDATES.triangle_nodes == [0, 1, 2]).all(1)  # and (2, 3, 4) is hollow
TRUTH = st.Complex(np.tile(EDGES, (8, 1)), np.tile(FILLED, (8, 1)))
PARAMS = st.Params(dynamics={"edge_birth": 0.02, "edge_survival": 0.95}, terms={"steady": 0.02})


def simulate(model, params=PARAMS, truth=TRUTH):
    signals = st.simulate(
        jax.random.key(0), CANDIDATES, params, features=500, measurement=model, topology=truth
    )[1]
    return np.asarray(signals.nodes)


def test_the_field_has_the_graph_as_its_partial_correlations():
    precision = np.linalg.inv(np.cov(np.hstack(simulate("sem"))))
    tails, heads = CANDIDATES.edge_nodes.T
    partial = -precision[tails, heads] / np.sqrt(precision[tails, tails] * precision[heads, heads])
    reach = (1 + 0.3**2 * np.bincount(CANDIDATES.edge_nodes[EDGES].ravel())) ** -0.5
    np.testing.assert_allclose(np.abs(partial), 0.3 * EDGES * reach[tails] * reach[heads], atol=0.05)
    assert set(np.sign(partial[EDGES])) == {-1, 1}


@pytest.mark.parametrize("model", [Volterra(), Volterra(lag=2)], ids=["same sample", "lag 2"])
def test_least_squares_finds_the_gain_of_the_filled_triangle_and_none_for_the_hollow_one(model):
    samples = simulate(model)
    inputs, target = np.hstack(samples[..., : 500 - model.lag]), samples[:, 2, model.lag :].ravel()
    inputs = inputs / inputs.std(1, keepdims=True)
    products = inputs[[0, 3]] * inputs[[1, 4]]
    columns = np.vstack([products / products.std(1, keepdims=True), inputs[[0, 1, 3, 4]], target**0]).T
    fit = np.linalg.lstsq(columns, target)[0]
    np.testing.assert_allclose(np.abs(fit[:2]) / np.std(target - columns @ fit), [0.3, 0], atol=0.06)


@pytest.mark.parametrize("model", [Volterra(), Volterra(lag=2)], ids=["same sample", "lag 2"])
def test_the_simulators_stay_bounded_on_a_full_complex_with_huge_gains(model):
    params = st.Params(structural={"edge_gain": 100, "triangle_gain": 100})
    assert np.abs(simulate(model, params, jax.tree.map(np.ones_like, TRUTH))).max() < 20


@pytest.mark.slow
@pytest.mark.parametrize(("method", "model"), [("belief", Volterra()), ("laplace", Volterra(lag=2))])
def test_the_filled_triangle_is_told_from_the_hollow_one_with_gaps_and_no_counts(method, model):
    samples = simulate(model).copy()
    samples[np.random.default_rng(0).random(samples.shape) < 0.1] = np.nan
    samples[3] = np.nan
    track = st.Tracker(CANDIDATES, method=method, measurement=model).filter(PARAMS, st.Signals(samples))
    assert not track.status.any()
    np.testing.assert_array_equal(track.edges[1:].mean(0) > 0.5, EDGES)
    np.testing.assert_array_equal(track.triangles[1:].mean(0) > 0.5, FILLED)


def test_only_the_volterra_model_claims_to_inform_triangles():
    signals = st.Signals(np.zeros((1, 6, 9)))
    assert [model.informs_triangles(signals) for model in (StructuralEquation(), Volterra())] == [False, True]
