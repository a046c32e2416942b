"""Standard errors from the curvature of the evidence at its maximum."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import in_turn
from simtrack_jax.learning.descent import Loop
from simtrack_jax.learning.objective import Coordinates, Free, Objective, Point
from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model import Domain

Hessians = Float[Array, "2 P P"]
"""Of the whole objective and of its penalty, over the parameters that are single numbers."""

_VAGUE = 1e-6  # a precision that keeps the inverse finite where nothing else does
_LEAST_PRECISION = 1.0  # of a logit or a logarithm; with less, it is unsure by more than a factor of e


def standard_errors(
    objective: Objective, coordinates: Coordinates, best: Point, keys: Sequence[str], loop: Loop
) -> dict[str, Float[Array, ""]]:
    """For those of `keys` that are single numbers, on their own scale. Infinite where the data says little.

    The Hessian comes from differences of the gradient, which is compiled already.
    """
    numbers = _numbers(best.free)
    wanted = np.isin(numbers, list(keys))
    if not wanted.any():
        return {}
    order = np.argsort(~wanted, kind="stable")

    def probe(state: tuple[Int[Array, ""], Hessians]) -> tuple[Int[Array, ""], Hessians]:
        return _enter(*state, order, best, objective(coordinates, _nudged(best.free, order, state[0])))

    start = jnp.int32(0), jnp.zeros((2, len(numbers), len(numbers)))
    _, hessians = loop(lambda state: state[0] < wanted.sum(), probe, start)
    errors = _invert(hessians, np.asarray(float(objective.steps)), wanted, best.free, coordinates.domains)
    return {key: errors[key] for key in keys if key in errors}


def _numbers(free: Free) -> list[str]:
    return sorted(key for key, value in free.items() if not value.ndim)


def _spacing(free: Free) -> float:
    """Longer than rounding alone asks for, since clipping leaves small kinks in the evidence."""
    return float(jnp.finfo(jnp.result_type(*free.values())).eps) ** 0.2


@jax.jit
def _nudged(free: Free, order: Int[Array, " P"], turn: Int[Array, ""]) -> Free:
    return free | {
        key: free[key] + _spacing(free) * (order[turn] == at) for at, key in enumerate(_numbers(free))
    }


@jax.jit
def _enter(
    turn: Int[Array, ""], hessians: Hessians, order: Int[Array, " P"], best: Point, nudged: Point
) -> tuple[Int[Array, ""], Hessians]:
    def slopes(point: Point) -> Float[Array, "2 P"]:
        return jnp.array(
            [[part[key] for key in _numbers(best.free)] for part in (point.gradient, point.penalty_gradient)]
        )

    return turn + 1, hessians.at[:, order[turn]].set((slopes(nudged) - slopes(best)) / _spacing(best.free))


@eqx.filter_jit
def _invert(
    hessians: Hessians, steps: Array, wanted: Array, free: Free, domains: dict[str, Domain]
) -> dict[str, Float[Array, ""]]:
    whole, penalty = jnp.where((wanted[:, None] & wanted[None])[None], steps * hessians, 0)
    prior = jnp.maximum(jnp.diagonal(penalty), 0) + _VAGUE
    # Where the evidence curves the wrong way, the prior alone holds the parameters.
    curvatures, axes = in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(whole - penalty)
    floor = 10 * jnp.finfo(curvatures.dtype).eps * curvatures[-1]
    covariance, _ = spd_inverse(axes * jnp.maximum(curvatures, floor)[None] @ axes.T + jnp.diag(prior))
    errors = {}
    for at, key in enumerate(_numbers(free)):
        variance, domain = covariance[at, at], domains[key]
        least = 100 * _VAGUE if domain is Domain.REAL else _LEAST_PRECISION
        slope = jax.grad(domain.constrain)(free[key])
        errors[key] = jnp.where(1 / variance - prior[at] >= least, slope * jnp.sqrt(variance), jnp.inf)
    return errors
