"""Standard errors from the curvature of the evidence at its maximum."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import in_turn
from simtrack_jax.learning.descent import Loop
from simtrack_jax.learning.objective import Coordinates, Free, Objective, Point
from simtrack_jax.linalg import full_precision, spd_inverse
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
    values, places = coordinates.params.to_dict(), coordinates.places()
    if not (keys := [key for key in keys if not np.ndim(values[key])]):
        return {}
    order = np.array([places[key].start for key in keys])

    def probe(state: tuple[Int[Array, ""], Hessians, Free]) -> tuple[Int[Array, ""], Hessians, Free]:
        return _enter(*state[:2], order, best, objective(coordinates, state[2]))

    # A turn of −1 enters nothing that stays, and gives the first parameters to try.
    start = _enter(np.asarray(-1), np.zeros((2, len(keys), len(keys)), best.free.dtype), order, best, best)
    _, hessians, _ = loop(lambda state: state[0] < len(keys), probe, start)
    unbounded = np.array([coordinates.domains[key] is Domain.REAL for key in keys])
    least = np.where(unbounded, 100 * _VAGUE, _LEAST_PRECISION)  # such a parameter has no natural unit
    errors = _invert(hessians, np.asarray(float(objective.steps)), least, order, coordinates, best.free)
    return dict(zip(keys, errors, strict=True))


@lean_jit
def _enter(
    turn: Int[Array, ""], hessians: Hessians, order: Int[Array, " P"], best: Point, nudged: Point
) -> tuple[Int[Array, ""], Hessians, Free]:
    """One more row of the Hessians, and the parameters to try for the next."""
    # Longer than rounding alone asks for, since clipping leaves small kinks in the evidence.
    spacing = float(jnp.finfo(best.free.dtype).eps) ** 0.2
    rows = jnp.stack([nudged.gradient - best.gradient, nudged.penalty_gradient - best.penalty_gradient])
    following = best.free.at[order[(turn + 1) % len(order)]].add(spacing)
    return turn + 1, hessians.at[:, turn].set(rows[:, order] / spacing), following


@lean_jit
def _invert(
    hessians: Hessians,
    steps: Array,
    least: Float[Array, " P"],
    order: Int[Array, " P"],
    coordinates: Coordinates,
    free: Free,
) -> list[Float[Array, ""]]:
    whole, penalty = steps * hessians
    prior = jnp.maximum(jnp.diagonal(penalty), 0) + _VAGUE
    # Where the evidence curves the wrong way, the prior alone holds the parameters.
    curvatures, axes = in_turn(lambda matrix: tuple(jnp.linalg.eigh(matrix)))(whole - penalty)
    floor = 10 * jnp.finfo(curvatures.dtype).eps * jnp.abs(curvatures[-1])
    with full_precision():
        precision = axes * jnp.maximum(curvatures, floor)[None] @ axes.T + jnp.diag(prior)
    variances = jnp.diagonal(spd_inverse(precision)[0])
    slopes = coordinates.as_vector(jax.jvp(coordinates.values, (free,), (jnp.ones_like(free),))[1])[order]
    return list(jnp.where(1 / variances - prior >= least, slopes * jnp.sqrt(variances), jnp.inf))
