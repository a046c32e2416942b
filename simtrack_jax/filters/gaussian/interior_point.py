"""A primal-dual interior-point method for argmin L_k(x) − Σ λ·log(slack) over C.

Newton steps lead each product slack·dual down to its λ. With λ = 0 that solves the quadratic programme.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.filters.gaussian import constraints, newton
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.topology import Candidates

_TO_THE_BOUNDARY = 0.99  # the usual fraction-to-the-boundary rule
# The most that z/s of x_t ≤ x_e may exceed the curvature beside it, which it would drown in rounding.
# Later Newton steps correct that rounding, and a derivative cannot.
_LARGEST_SCALING, _LARGEST_SCALING_IN_A_DERIVATIVE = 1e11, 1e9
_CENTRE = (0.5, 0.1)  # an edge and a triangle well inside C


class Iterate(NamedTuple):
    """Slacks are carried apart from x, since 1 − x and x_e − x_t lose their digits near the boundary."""

    x: Float[Array, " D"]
    slacks: Float[Array, " M"]
    duals: Float[Array, " M"]
    step_length: Float[Array, ""]  # the share of the last Newton step that could be taken
    error: Float[Array, ""]
    iterative: Bool[Array, ""]  # whether conjugate gradients have coped so far
    iterations: Int[Array, ""]


class Outcome(NamedTuple):
    x: Float[Array, " D"]
    scaling: Float[Array, " M"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]


def minimise(
    candidates: Candidates, objective: Objective, weights: Float[Array, " M"], *, tolerance: float, limit: int
) -> Outcome:
    """Iterate from the prediction, with one λ a constraint in `weights`."""
    hessian = objective.hessian()
    preconditioner = newton.preconditioner(candidates, hessian.matrix)
    curvature = jnp.diagonal(hessian.matrix)

    def scaling_at(point: Iterate, most: float) -> Float[Array, " M"]:
        lower, upper, inclusion = constraints.unpack(candidates, point.duals / point.slacks)
        own = curvature + lower + upper
        beside = own[candidates.triangle_edges] + own[candidates.num_edges :, None]
        return constraints.pack(lower, upper, jnp.minimum(inclusion, most * beside))

    def violation(slacks: Float[Array, " M"], duals: Float[Array, " M"]) -> Float[Array, ""]:
        """How far slack·dual = λ is from holding: relatively, or for λ = 0 as a distance in x."""
        distance = jnp.minimum(slacks, duals / curvature.min())
        return jnp.abs(jnp.where(weights > 0, slacks * duals / weights - 1, distance)).max()

    def unfinished(point: Iterate) -> Bool[Array, ""]:
        return (point.error > tolerance) & (point.iterations < limit)

    def advance(point: Iterate) -> Iterate:
        x, slacks, duals = point.x, point.slacks, point.duals
        # A short step means the iterate is off the central path, so the next one aims less low.
        excess = jnp.maximum(slacks * duals - weights, 0).mean()
        target = jnp.maximum(weights, jnp.clip((1 - point.step_length) ** 2, 1e-3, 0.3) * excess)
        scaling = scaling_at(point, _LARGEST_SCALING)
        centring = scaling * (target / duals - slacks)
        rhs = constraints.adjoint(candidates, duals + centring) - objective.gradient(x)
        step, iterative = newton.solve(
            candidates, hessian, preconditioner, scaling, rhs, point.iterative, unfinished(point)
        )

        change = constraints.change(candidates, step)
        dual_step = centring - scaling * change
        # A capped scaling regularises its constraint. For any other this adds nothing.
        regularisation = jnp.where(scaling < duals / slacks, 1 / scaling - slacks / duals, 0)
        slack_step = change + regularisation * dual_step
        step_length, dual_length = _step_length(slacks, slack_step), _step_length(duals, dual_step)
        x = x + step_length * step
        moved = _refresh(candidates, x, slacks + step_length * slack_step), duals + dual_length * dual_step
        errors = jnp.abs(step).max(), violation(*moved), violation(slacks + slack_step, duals + dual_step)
        error = jnp.stack(errors).max()
        return Iterate(
            x, *moved, jnp.minimum(step_length, dual_length), error, iterative, point.iterations + 1
        )

    end = jax.lax.while_loop(unfinished, advance, _start(candidates, objective, weights))
    return Outcome(
        end.x, scaling_at(end, _LARGEST_SCALING_IN_A_DERIVATIVE), end.iterations, end.error <= tolerance
    )


def _start(candidates: Candidates, objective: Objective, weights: Float[Array, " M"]) -> Iterate:
    """Near the prediction, with equal products slack·dual on the scale of the objective's gradient."""
    mean = objective.prior.mean
    x = 0.9 * mean + 0.1 * jnp.where(jnp.arange(len(mean)) < candidates.num_edges, *_CENTRE)
    slacks = constraints.slacks(candidates, x)
    duals = (weights + jnp.abs(objective.gradient(x) * x).mean()) / slacks
    return Iterate(
        x, slacks, duals, jnp.zeros(()), jnp.full((), jnp.inf, float), jnp.bool_(True), jnp.int32(0)
    )


def _refresh(candidates: Candidates, x: Float[Array, " D"], slacks: Float[Array, " M"]) -> Float[Array, " M"]:
    """Read the slacks off x while it still holds their digits, so that rounding does not pile up."""
    fresh = constraints.slacks(candidates, x)
    return jnp.where(jnp.abs(fresh - slacks) < 1e-11 * slacks, fresh, slacks)


def _step_length(values: Float[Array, " M"], step: Float[Array, " M"]) -> Float[Array, ""]:
    """The share of `step`, at most all of it, that keeps every value positive."""
    return 1 / jnp.maximum(1, jnp.max(-step / values) / _TO_THE_BOUNDARY)
