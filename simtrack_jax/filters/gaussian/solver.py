"""The constrained minimum of an objective, differentiable through its optimality condition."""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.control_flow import in_turn, keeping_rule
from simtrack_jax.filters.gaussian import barriers, constraints, interior_point
from simtrack_jax.filters.gaussian.interior_point import Outcome
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.model.params.sections import Barrier
from simtrack_jax.topology import Candidates

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt announces that it is no longer maintained
    from jaxopt.implicit_diff import root_jvp

_MARGIN = 1e-60  # only against rounding: a weight of 1e-12 leaves slacks as small as 1e-17


class Solution(NamedTuple):
    """A point of C, and how the solver reached it."""

    x: Float[Array, " D"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


def solve(
    candidates: Candidates,
    objective: Objective,
    weights: Barrier | None = None,
    *,
    tolerance: float = 1e-8,
    max_iterations: int = 200,
) -> Solution:
    """Minimise J_k with `params.barrier` as the `weights`, or L_k over C with none.

    Forward and reverse derivatives come from the implicit function theorem, at the price of one
    factorisation. Without weights they hold the active constraints fixed.

    Args:
        tolerance: the largest change in x, and distance from an active constraint, that counts as none.
        max_iterations: the most Newton steps to take.
    """
    x, _, iterations, converged = _solve(tolerance, max_iterations, candidates, objective, weights)
    return Solution(x, iterations, converged)


def _per_constraint(candidates: Candidates, weights: Barrier | None) -> Float[Array, " M"]:
    if weights is None:
        return constraints.fill(candidates, box=0, inclusion=0)
    return constraints.fill(candidates, box=weights.box, inclusion=weights.inclusion)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(
    tolerance: float, limit: int, candidates: Candidates, objective: Objective, weights: Barrier | None
) -> Outcome:
    run = in_turn(functools.partial(interior_point.minimise, tolerance=tolerance, limit=limit))
    end = run(candidates, objective, _per_constraint(candidates, weights))
    return end._replace(x=barriers.interior(candidates, end.x, margin=_MARGIN))


@_solve.defjvp
def _solve_jvp(tolerance: float, limit: int, primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
    candidates, objective, weights = primals
    # The scan's checkpoint keeps what has this name, so that the backward pass does not solve again.
    outcome = keeping_rule(functools.partial(_solve, tolerance, limit))(*primals)
    outcome = jax.tree.map(lambda value: checkpoint_name(value, "solution"), outcome)
    x, scaling, *report = outcome

    def stationarity(x: Float[Array, " D"], objective: Objective, weights: Barrier | None) -> Array:
        if weights is not None:
            return jax.grad(objective.with_barriers, 2)(candidates, weights, x)
        # Without barriers an active constraint acts as a very stiff spring, and an idle one as none.
        return objective.gradient(x) + constraints.adjoint(
            candidates, scaling * constraints.slacks(candidates, x)
        )

    def linear_solve(jacobian: Any, b: Float[Array, " D"]) -> Float[Array, " D"]:
        return jax.lax.custom_linear_solve(jacobian, b, lambda _, rhs: direct(rhs), symmetric=True)

    blocks = (
        constraints.blocks(candidates, scaling)
        if weights is None
        else barriers.curvature(candidates, weights, x)
    )
    direct = jax.lax.stop_gradient(objective.hessian().plus_blocks(candidates, blocks)).solver()
    tangent = root_jvp(stationarity, x, primals[1:], tangents[1:], solve=linear_solve)
    constant: list[Any] = [jnp.zeros(value.shape, jax.dtypes.float0) for value in report]
    return outcome, Outcome(tangent, jnp.zeros_like(scaling), *constant)
