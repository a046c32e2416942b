"""The filters against the paper's formulas, written out densely and solved by another solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import simtrack_jax as st
from benchmarks.paper_cvxpy import inclusion_matrix, solve_update
from benchmarks.paper_school import paper_params, school_day

TIGHT = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-12}


def smoothness_costs(candidates, now):
    ab, bc, ac = (now.edges[side] for side in candidates.triangle_edges.T)
    tails, heads = (now.nodes[end] for end in candidates.edge_nodes.T)
    return (np.vstack([tails - heads, ab + bc - ac]) ** 2).mean(axis=1)


def pseudo_measurements(candidates):
    """h = √B for inclusion and the box, with its dense Jacobian and Hessians."""
    gaps = inclusion_matrix(candidates).toarray()

    def h(x):
        return jnp.sqrt(-jnp.stack([jnp.log(gaps @ x).sum(), (jnp.log(x) + jnp.log(1 - x)).sum()]))

    compiled = jax.jit(lambda x: (h(x), jax.jacfwd(h)(x), jax.hessian(h)(x)))
    return lambda x: map(np.asarray, compiled(x))


def plain_filter(method, candidates, params, signals):
    """Yield the mean, the covariance and the log density of the counts at each step."""
    sizes = candidates.num_edges, candidates.num_triangles
    levels, measure = np.repeat(np.eye(2), sizes, axis=1), pseudo_measurements(candidates)
    noise = np.array([params.variance.smoothness, params.variance.edge_count, params.variance.triangle_count])
    weights = np.array([params.barrier.inclusion, params.barrier.box])
    x = np.repeat([params.initial.edge, params.initial.fill * params.initial.edge**3], sizes)
    covariance = np.diag(x * (1 - x))
    for step, now in enumerate(signals):
        if step and method != "rls":
            moments = st.moments.mean, st.moments.jacobian, st.moments.covariance
            x, jacobian, added = (np.asarray(moment(candidates, params, x)) for moment in moments)
            covariance = jacobian @ covariance @ jacobian.T + added
        spread = levels @ covariance @ levels.T + np.diag(noise[1:])
        evidence = scipy.stats.multivariate_normal.logpdf(now.counts, levels @ x, spread)

        rows = np.vstack([smoothness_costs(candidates, now), levels])
        precision = np.linalg.inv(covariance) + (rows.T / noise) @ rows
        downhill = (np.r_[0, now.counts] - rows @ x) / noise @ rows
        if method == "ekf":
            h, slopes, _ = measure(x)
            precision += 2 * (slopes.T * weights) @ slopes
            downhill -= 2 * (weights * h) @ slopes
        unconstrained = x + np.linalg.solve(precision, downhill)
        with_barriers = method in ("iekf", "laplace")
        x = solve_update(candidates, precision, unconstrained, weights if with_barriers else None, **TIGHT)
        if with_barriers:
            h, slopes, bends = measure(x)
            precision += 2 * (slopes.T * weights) @ slopes
            precision += 2 * np.tensordot(weights * h, bends, 1) * (method == "laplace")
        covariance = np.linalg.inv(precision)
        yield x, covariance, evidence


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel, short of the TIGHT tolerances
def test_every_update_agrees_with_clarabel(trial, method, tracker):
    candidates, _, signals = trial
    params = st.Params(
        dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.3, "triangle_survival": 0.7},
        variance={"smoothness": 0.5, "edge_count": 0.1, "triangle_count": 0.2},
        barrier={"inclusion": 0.03, "box": 0.02},
    )
    track = tracker.filter(params, signals)
    means, covariances, evidence = map(
        np.array, zip(*plain_filter(method, candidates, params, signals), strict=True)
    )
    assert not track.status.any()
    np.testing.assert_allclose(np.hstack([track.edges, track.triangles]), means, rtol=0, atol=1e-5)
    variances = np.hstack([track.edge_variance, track.triangle_variance])
    np.testing.assert_allclose(variances, np.diagonal(covariances, axis1=1, axis2=2), rtol=1e-3)
    np.testing.assert_allclose(track.state.belief.precision.covariance(), covariances[-1], atol=1e-5)
    np.testing.assert_allclose(track.log_evidence, evidence, rtol=1e-4)


def test_whole_runs_match_the_independent_reference(shared, method):
    with np.load(shared / "reference" / "gaussian.npz") as file:
        reference = dict(file)
    signals = st.Signals(reference["node_signals"], reference["edge_signals"], counts=reference["counts"])
    track = st.Tracker(st.Candidates.complete(8), method=method).filter(st.Params(), signals)
    assert not track.status.any()
    means, variances = (
        np.hstack([track.edges, track.triangles]),
        np.hstack([track.edge_variance, track.triangle_variance]),
    )
    np.testing.assert_allclose(means, reference[f"{method}_mean"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(variances, reference[f"{method}_variance"], rtol=1e-5)


def test_the_blockwise_derivatives_equal_dense_ones(trial):
    candidates, weights = trial[0], st.Params(barrier={"inclusion": 0.3, "box": 0.7}).barrier
    x = np.random.default_rng(0).uniform(np.repeat([0.5, 0.1], 10), np.repeat([0.9, 0.4], 10))
    h, slopes, bends = pseudo_measurements(candidates)(x)
    doubled = np.array([0.6, 1.4])
    gauss_newton = (slopes.T * doubled) @ slopes

    rows, values = jax.jit(st.gaussian.barriers.linearise)(candidates, weights, x)
    np.testing.assert_allclose(rows.T @ rows, gauss_newton, atol=1e-12)
    np.testing.assert_allclose(rows @ x - values, np.sqrt(doubled) * h)
    np.testing.assert_allclose(st.gaussian.barriers.penalty(candidates, weights, x), doubled @ h**2 / 2)
    nothing = st.gaussian.Precision(jnp.zeros((20, 20)), jnp.zeros((0, 20)))
    whole = nothing.plus_blocks(candidates, jax.jit(st.gaussian.barriers.curvature)(candidates, weights, x))
    np.testing.assert_allclose(whole.matrix, gauss_newton + np.tensordot(doubled * h, bends, 1), atol=1e-11)


def test_day_one_of_the_school_gives_the_papers_rates(shared):
    day = school_day(1)
    np.testing.assert_array_equal(day.counts[:, 0], [72, 65, 173, 152, 121, 51, 61, 103, 36, 13, 12, 36])
    rates = jax.tree.leaves(paper_params(day).dynamics)
    np.testing.assert_allclose(rates, [0.1602, 0.5029, 0.1280, 0.3214], atol=5e-5)
