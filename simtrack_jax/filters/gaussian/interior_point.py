"""A primal-dual interior-point method for the least L_k(x) − Σ λ·log(slack) over C. Every λ may be 0."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.filters.gaussian import constraints, newton
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.topology import Candidates

_STIFFEST = 1e11


class Iterate(NamedTuple):
    """Slacks are carried apart from x, since 1 − x and x_e − x_t lose their digits near the boundary."""

    x: Float[Array, " D"]
    slacks: Float[Array, " M"]
    duals: Float[Array, " M"]
    stiffness: Float[Array, " M"]
    reach: Float[Array, ""]
    error: Float[Array, ""]
    iterative: Bool[Array, ""]
    iterations: Int[Array, ""]


def run(
    candidates: Candidates, objective: Objective, weights: Float[Array, " M"], tolerance: float, limit: int
) -> Iterate:
    hessian = objective.hessian()
    near = newton.sketch(candidates, hessian.matrix)
    curvature = jnp.diagonal(hessian.matrix)

    def advance(point: Iterate) -> Iterate:
        x, slacks, duals = point.x, point.slacks, point.duals
        excess = jnp.maximum(slacks * duals - weights, 0).mean()
        target = jnp.maximum(weights, jnp.clip((1 - point.reach) ** 2, 1e-3, 0.3) * excess)
        lower, upper, _ = constraints.unpack(candidates, duals / slacks)
        own = curvature + lower + upper
        beside = own[candidates.triangle_edges] + own[candidates.num_edges :, None]
        stiffness = jnp.minimum(duals / slacks, constraints.pack(lower, upper, _STIFFEST * beside))
        give = duals / stiffness
        push = (target - slacks * duals) / give
        rhs = constraints.force(candidates, duals + push) - objective.gradient(x)
        step, good = jax.lax.cond(
            point.iterative,
            lambda: newton.iterative(candidates, hessian, near, stiffness, rhs),
            lambda: (rhs, jnp.bool_(False)),
        )
        step = jax.lax.cond(good, lambda: step, lambda: newton.direct(candidates, hessian, stiffness)(rhs))
        dual_step = push - stiffness * constraints.change(candidates, step)
        slack_step = (target - slacks * (duals + dual_step)) / duals
        reach = 1 / jnp.maximum(1, jnp.max(-slack_step / slacks) / 0.99)
        dual_reach = 1 / jnp.maximum(1, jnp.max(-dual_step / duals) / 0.99)
        x, slacks, duals = x + reach * step, slacks + reach * slack_step, duals + dual_reach * dual_step
        error = jnp.maximum(
            jnp.abs(step).max(),
            jnp.where(
                weights > 0,
                1e-2 * jnp.abs(slacks * duals / weights - 1),
                jnp.minimum(slacks, duals / curvature.min()),
            ).max(),
        )
        return Iterate(
            x, slacks, duals, stiffness, jnp.minimum(reach, dual_reach), error, good, point.iterations + 1
        )

    centre = jnp.where(jnp.arange(len(curvature)) < candidates.num_edges, 0.5, 0.1)
    x = 0.9 * objective.prior.mean + 0.1 * centre
    slacks = constraints.slacks(candidates, x)
    duals = (weights + jnp.abs(objective.gradient(x) * x).mean()) / slacks
    start = Iterate(
        x, slacks, duals, duals / slacks, jnp.zeros(()), jnp.full((), jnp.inf), jnp.bool_(True), jnp.int32(0)
    )
    return jax.lax.while_loop(
        lambda point: (point.error > tolerance) & (point.iterations < limit), advance, start
    )
