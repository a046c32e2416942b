"""The structural models' ratios against dense marginal likelihoods, and their invariances."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy.stats import multivariate_t

import simtrack_jax as st
from simtrack_jax.model.measurements import StructuralEquation, Volterra
from simtrack_jax.model.measurements.structural.design import design
from simtrack_jax.model.measurements.structural.neighbours import Neighbours

NODES = 7
CANDIDATES = st.Candidates.complete(NODES)
PARAMS = st.Params(structural={"edge_gain": 1.1, "triangle_gain": 0.6})
LAGGED = Volterra(lag=1)


@eqx.filter_jit
def settle(model, samples, belief, params=PARAMS, candidates=CANDIDATES):
    likelihood = model.observe(candidates, params, st.Signals(samples))
    memory = jax.lax.fori_loop(
        0, 300, lambda _, last: likelihood.ratios(belief, last)[1], likelihood.start(belief)
    )
    ratios, memory = likelihood.ratios(belief, memory)
    return ratios, likelihood.baseline(memory), memory


def draw(seed, samples=40):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(NODES, NODES)) @ rng.normal(size=(NODES, samples))
    values[rng.random(values.shape) < 0.08] = np.nan
    return values, st.Complex(rng.random(CANDIDATES.num_edges), 0.3 * rng.random(CANDIDATES.num_triangles))


def dense_log_likelihood(samples, edges, lag):
    """Up to a constant. A Student-t with no degrees of freedom is a Gaussian with Jeffreys's prior on σ."""
    targets, usable, regressors, _ = map(np.asarray, design(jnp.asarray(samples), lag))
    variances = 10.0 * lag * np.eye(NODES)
    variances[tuple(CANDIDATES.edge_nodes.T)] = variances[tuple(CANDIDATES.edge_nodes.T[::-1])] = (
        1.1**2 * edges
    )
    total = 0.0
    for target, rows, variance in zip(targets, usable, variances, strict=True):
        shape = np.eye(rows.sum()) + regressors[:, rows].T * variance @ regressors[:, rows]
        total += multivariate_t.logpdf(target[rows], shape=shape, df=1e-12)
        total += np.log(target[rows] @ np.linalg.solve(shape, target[rows])) / 2  # the mean took one sample
    return total if lag else total / 2


@pytest.mark.parametrize(("lag", "length"), [(1, 40), (0, 6)], ids=["by nodes", "by samples"])
def test_edge_ratios_and_baseline_are_exact_for_a_known_graph(lag, length):
    samples, belief = draw(1, length)
    edges = belief.edges.round()
    ratios, baseline, _ = settle(Volterra(lag=lag), samples, st.Complex(edges, 0 * belief.triangles))

    def exact(graph):
        return dense_log_likelihood(samples, graph, lag)

    for edge, one in enumerate(np.eye(len(edges))):
        expected = exact(np.maximum(edges, one)) - exact(edges * (1 - one))
        assert ratios.edges[edge] == pytest.approx(expected, abs=1e-6)
    _, empty, _ = settle(Volterra(lag=lag), samples, jax.tree.map(np.zeros_like, belief))
    assert baseline + edges @ ratios.edges - empty == pytest.approx(exact(edges) - exact(0 * edges), abs=1e-6)


def test_product_gains_reach_the_ridge_solution_where_plain_jacobi_steps_diverge():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(1, 40)) + 0.5 * rng.normal(size=(NODES, 40))
    belief = st.Complex(np.zeros(CANDIDATES.num_edges), (CANDIDATES.triangle_nodes[:, 0] == 0) * 1.0)
    _, _, memory = settle(LAGGED, samples, belief)

    def standard(rows):
        return (rows - rows.mean(-1, keepdims=True)) / rows.std(-1, keepdims=True)

    past, now = standard(samples[:, :-1]), standard(samples[0, 1:])
    products = standard(past.clip(-1.5, 1.5)[CANDIDATES.triangle_nodes[:15, 1:]].prod(1))
    columns = np.vstack([products, past[0]])
    system = columns @ columns.T + np.diag([1 / 0.6**2] * 15 + [1 / 10])
    assert np.linalg.eigvalsh(system)[-1] > 2 * system[0, 0]
    np.testing.assert_allclose(
        memory.terms.gains[0, :15], np.linalg.solve(system, columns @ now)[:15], atol=1e-4
    )


@given(some.integers(0, 1000))
def test_units_offsets_signs_and_node_order_change_nothing(seed):
    samples, belief = draw(seed)
    rng = np.random.default_rng(seed)
    units = rng.choice([-1, 1], (NODES, 1)) * 10.0 ** rng.integers(-150, 150, (NODES, 1))
    order = rng.permutation(NODES)
    renamed = st.Candidates.from_edges(
        order[CANDIDATES.edge_nodes], triangles=order[CANDIDATES.triangle_nodes]
    )
    moved = (units * (samples + 1e4))[np.argsort(order)]
    found, expected = settle(LAGGED, moved, belief, PARAMS, renamed)[:2], settle(LAGGED, samples, belief)[:2]
    np.testing.assert_allclose(
        np.hstack(jax.tree.leaves(found)), np.hstack(jax.tree.leaves(expected)), atol=1e-6
    )


@pytest.mark.parametrize("value", [np.nan, 0.0, 0.1, 1e8])
def test_a_missing_or_constant_node_is_no_evidence_about_its_simplices(value):
    samples, belief = draw(2)
    samples[0] = value
    ratios, baseline, _ = settle(LAGGED, samples, belief)
    touched = CANDIDATES.edge_nodes[:, 0] == 0, CANDIDATES.triangle_nodes[:, 0] == 0
    assert np.isfinite(baseline)
    for level, mine in zip(ratios, touched, strict=True):
        assert (level[mine] == 0).all()
        assert (level[~mine] != 0).all()


def test_the_size_of_an_outlier_does_not_matter():
    samples, belief = draw(3)
    spiked = [np.where(np.eye(NODES, 40, 5), size, samples) for size in (1e3, 1e30)]
    for small, large in zip(*(settle(LAGGED, values, belief)[0] for values in spiked), strict=True):
        np.testing.assert_allclose(small, large, atol=1e-9)


@pytest.mark.parametrize("gain", [0.0, 1e9])
def test_copies_of_a_node_stay_finite_in_float32(gain):
    samples, belief = draw(4)
    samples[1], samples[2] = samples[0], -samples[0]
    single = jax.tree.map(
        lambda leaf: leaf.astype(np.float32), (samples, st.Complex(belief.edges**0, belief.triangles))
    )
    params = st.Params(structural={"edge_gain": gain, "triangle_gain": gain})
    for leaf in jax.tree.leaves(settle(LAGGED, *single, params)):
        assert leaf.dtype == np.float32
        assert np.isfinite(leaf).all()


def test_float32_agrees_with_float64():
    inputs = draw(5)
    single = settle(LAGGED, *jax.tree.map(lambda leaf: leaf.astype(np.float32), inputs))
    for low, high in zip(single[0], settle(LAGGED, *inputs)[0], strict=True):
        np.testing.assert_allclose(low, high, atol=2e-3)


@pytest.mark.slow
def test_gradients_with_gaps_match_central_differences_and_export_for_cuda():
    samples, belief = draw(6)
    samples[3], samples[4] = np.nan, 2.0
    direction = np.random.default_rng(0).normal(size=samples.shape) * (np.arange(NODES) != 4)[:, None]
    memory = settle(LAGGED, samples, belief)[2]

    def evidence(point):
        params = st.Params(
            structural={"edge_gain": point[0], "triangle_gain": point[1], "independence": point[2]}
        )
        likelihood = LAGGED.observe(CANDIDATES, params, st.Signals(samples + point[3] * direction))
        ratios, after = likelihood.ratios(belief, memory)
        return likelihood.baseline(after) + belief.edges @ ratios[0] + belief.triangles @ ratios[1]

    function = jax.jit(jax.vmap(jax.value_and_grad(evidence)))
    points = np.array([0.8, 0.6, 0.7, 0]) + 1e-6 * np.vstack([np.eye(4), -np.eye(4)])
    values, gradients = function(points)
    np.testing.assert_allclose(gradients[0], (values[:4] - values[4:]) / 2e-6, rtol=1e-4)
    assert jax.export.export(function, platforms=["cuda"])(points).platforms == ("cuda",)


@pytest.mark.slow
@pytest.mark.parametrize("length", [NODES - 1, 40])
def test_the_neighbours_own_derivative_rule_matches_central_differences_twice_over(length):
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(NODES, length))
    samples[2, 3] = np.nan
    rows = design(jnp.asarray(samples), 1)
    presence, offsets = rng.random((NODES, NODES)), rows.usable * rng.normal(size=rows.targets.shape)

    def total(point):
        neighbours = Neighbours.of(rows, point[0], jnp.ones(()), lag=1)
        fit = neighbours.fit(presence, neighbours.lone_norms(), point[1] * offsets)
        return jnp.sin(fit.ratios).sum() + fit.baseline + jnp.sqrt(fit.norms).sum()

    points = np.array([0.5, 0.2]) + 1e-5 * np.vstack([np.eye(2), -np.eye(2), np.zeros(2)])
    found = jax.jit(jax.vmap(lambda at: (total(at), jax.grad(total)(at), jax.hessian(total)(at))))(points)
    for lower, higher in itertools.pairwise(found):
        np.testing.assert_allclose(higher[4], (lower[:2] - lower[2:4]) / 2e-5, rtol=1e-5)


def test_autocorrelation_lowers_the_independent_share_unless_the_lag_explains_it():
    series = np.random.default_rng(0).normal(size=(4, NODES, 500))
    for now in range(1, 500):
        series[..., now] += 0.7 * series[..., now - 1]
    signals = st.Signals(series * 10.0 ** np.arange(NODES)[:, None] + 1e7)
    shares = [
        StructuralEquation(lag=lag).guess(CANDIDATES, signals)["structural.independence"] for lag in (0, 1)
    ]
    assert shares == pytest.approx([(1 - 0.7**2) / (1 + 0.7**2), 1], abs=0.03)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (st.Signals(edges=np.ones((2, 21, 9))), "needs node signals"),
        (st.Signals(np.ones((2, 7, 9)), np.ones((2, 21, 9))), "would ignore the edge signals"),
        (st.Signals(np.ones((2, 7, 4))), "at least 5 samples a step, and got 4"),
    ],
)
def test_unsuitable_signals_are_refused(signals, message):
    with pytest.raises(st.InputError, match=message):
        st.Tracker(CANDIDATES, measurement="volterra-lag").filter(PARAMS, signals)


@pytest.mark.parametrize("lag", [-1, 0.5, True])
def test_a_lag_is_a_whole_number(lag):
    with pytest.raises(st.InputError, match="lag must be"):
        Volterra(lag=lag)


def test_too_many_nodes_are_refused_before_anything_is_allocated():
    wide = st.Candidates.from_edges([(0, 1)], num_nodes=1_000_000)
    signals = st.Signals(np.broadcast_to(0.0, (1_000_000, 8)))
    with pytest.raises(st.InputError, match="GB of memory"):
        StructuralEquation().observe(wide, PARAMS, signals)
