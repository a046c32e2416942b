"""The solver and the linear algebra under it, on matrices that no filter would make."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import simtrack_jax as st
from benchmarks.paper_cvxpy import solve_update
from simtrack_jax.filters.gaussian import Gaussian, Objective, Precision, newton
from simtrack_jax.model.measurements import LinearMeasurement

CANDIDATES, SIZE = st.Candidates.complete(8), 84
solve = jax.jit(st.gaussian.solve, static_argnames="max_iterations")


def random_matrix(rng, size, condition):
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return (basis * np.geomspace(1, condition, size)) @ basis.T


def random_objective(seed, condition):
    rng = np.random.default_rng(seed)
    precision = Precision(random_matrix(rng, SIZE, condition), rng.normal(size=(2, SIZE)))
    mean = np.r_[rng.uniform(0.5, 1, 28), rng.uniform(0, 0.5, 56)]
    measurement = LinearMeasurement(
        rng.normal(size=(3, SIZE)),
        rng.normal(size=3),
        rng.uniform(1, 2, 3),
        rng.random(SIZE),
        5 * rng.normal(size=SIZE),
    )
    return jax.tree.map(jnp.asarray, Objective(Gaussian(mean, precision), measurement))


@pytest.mark.parametrize("condition", [10, 1e6])
def test_any_quadratic_is_minimised(condition):
    objective = random_objective(0, condition)
    hessian, slope = jax.hessian(objective)(np.zeros(SIZE)), jax.grad(objective)(np.zeros(SIZE))
    centre = np.linalg.solve(hessian, -slope)
    expected = solve_update(CANDIDATES, np.asarray(hessian), centre, tol_gap_abs=1e-13, tol_gap_rel=1e-15)
    solution = solve(CANDIDATES, objective)
    assert solution.converged
    np.testing.assert_allclose(solution.x, expected, atol=1e-5)


@pytest.mark.parametrize(("condition", "by_gradients"), [(10, True), (1e6, False)])
def test_a_factorisation_takes_over_where_conjugate_gradients_fail(condition, by_gradients):
    hessian = random_objective(0, condition).hessian()
    rhs = hessian.solver()(jnp.ones(SIZE))
    sparse = newton.preconditioner(CANDIDATES, hessian.matrix)
    step, found = jax.jit(newton.solve)(CANDIDATES, hessian, sparse, jnp.zeros(3 * 56 + 2 * SIZE), rhs, True)
    assert found == by_gradients
    assert np.linalg.norm(hessian.times(step) - rhs) < (0.1 if by_gradients else 1e-8) * np.linalg.norm(rhs)


@pytest.mark.slow
def test_the_barrier_solution_is_stationary_and_twice_differentiable():
    objective, params = random_objective(1, 100), st.Params(barrier={"inclusion": 0.3, "box": 0.1})
    x = solve(CANDIDATES, objective, params.barrier).x
    slope = jax.jit(jax.grad(lambda x: objective.with_barriers(CANDIDATES, params.barrier, x)))(x)
    np.testing.assert_allclose(slope, 0, atol=1e-6)

    def total(box):
        return (solve(CANDIDATES, objective, params.replace({"barrier.box": box}).barrier).x ** 2).sum()

    check_grads(jax.jit(jax.grad(total)), (jnp.array(0.1),), order=1, modes=["fwd"], eps=1e-5, rtol=1e-4)


def test_running_out_of_iterations_is_reported_and_still_feasible(trial):
    candidates, _, signals = trial
    track = st.Tracker(candidates, method=st.gaussian.CM(max_iterations=2)).filter(st.Params(), signals)
    assert (track.status == st.Status.NOT_CONVERGED).all() and (track.iterations == 2).all()
    assert (track.triangles[:, :, None] <= track.edges[:, candidates.triangle_edges]).all()


def test_a_precision_is_inverted_in_blocks_and_keeps_its_value_at_any_rank():
    rng = np.random.default_rng(2)
    precision = Precision(
        jnp.asarray(random_matrix(rng, 203, 1e4)), jnp.asarray(30 * rng.normal(size=(6, 203)))
    )
    expected = np.linalg.inv(precision.matrix + precision.rows.T @ precision.rows)
    np.testing.assert_allclose(jax.jit(Precision.variances)(precision), np.diag(expected), rtol=1e-9)
    for rank in (2, 9):
        np.testing.assert_allclose(
            jax.jit(lambda p, rank=rank: p.with_rank(rank).covariance())(precision), expected, atol=1e-11
        )


def test_an_enormous_row_only_removes_its_own_direction():
    direction = np.array([0.6, 0.8, 0.0])
    rows = jnp.array([1e12 * direction, [0, 0, 1.0]])
    expected = np.diag([1, 1, 0.5]) - np.outer(direction, direction)
    np.testing.assert_allclose(Precision(jnp.eye(3), rows).with_rank(1).covariance(), expected, atol=1e-12)
