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

Moves = Float[Array, "P P"]
"""One move a row, among the parameters that are single numbers."""

Changes = Float[Array, "2 P P"]
"""What each move adds to the gradient of the whole objective, and to that of its penalty."""

_VAGUE = 1e-6  # a precision that keeps the inverse finite where nothing else does
_LEAST_PRECISION = 1.0  # of a logit or a logarithm; with less, it is unsure by more than a factor of e
_REACH = 4.0  # standard errors, over which the evidence falls by more than its ripples
_SHORTEST, _LONGEST = 0.1, 0.7  # in logits and logarithms: past a ripple, and short of a third derivative


def standard_errors(
    objective: Objective, coordinates: Coordinates, best: Point, keys: Sequence[str], loop: Loop
) -> dict[str, Float[Array, ""]]:
    """For those of `keys` that are single numbers, on their own scale. Infinite where the data says little.

    The Hessian comes from differences of the gradient, which is compiled already. The evidence ripples where
    the sweeps waver between two answers, so the Hessian at the point only gives the axes for wider ones.
    """
    values, places = coordinates.params.to_dict(), coordinates.places()
    if not (keys := [key for key in keys if getattr(values[key], "shape", None) == ()]):
        return {}
    order, dtype = np.array([places[key].start for key in keys]), best.free.dtype

    def changes(moves: Moves) -> Changes:
        def probe(state: tuple[Int[Array, ""], Changes, Free]) -> tuple[Int[Array, ""], Changes, Free]:
            return _enter(*state[:2], moves, order, best, objective(coordinates, state[2]))

        # A turn of −1 enters nothing that stays, and gives the first parameters to try.
        start = _enter(np.asarray(-1), np.zeros((2, *moves.shape), dtype), moves, order, best, best)
        return loop(lambda state: state[0] < len(keys), probe, start)[1]

    spacing, steps = float(np.finfo(dtype).eps) ** 0.2, np.asarray(float(objective.steps))
    nudges = spacing * np.eye(len(keys), dtype=dtype)
    forth, back, prior = _principal_moves(changes(nudges), steps / spacing)
    unbounded = np.array([coordinates.domains[key] is Domain.REAL for key in keys])
    least = np.where(unbounded, 100 * _VAGUE, _LEAST_PRECISION)  # such a parameter has no natural unit
    errors = _invert(
        forth, (changes(forth), changes(back)), steps, prior, least, order, coordinates, best.free
    )
    return dict(zip(keys, errors, strict=True))


@lean_jit
def _enter(
    turn: Int[Array, ""], changes: Changes, moves: Moves, order: Int[Array, " P"], best: Point, moved: Point
) -> tuple[Int[Array, ""], Changes, Free]:
    """One more row of the changes, and the parameters to try for the next."""
    rows = jnp.stack([moved.gradient - best.gradient, moved.penalty_gradient - best.penalty_gradient])
    following = best.free.at[order].add(moves[(turn + 1) % len(order)].astype(best.free.dtype))
    return turn + 1, changes.at[:, turn].set(rows[:, order]), following


@lean_jit
def _principal_moves(nudged: Changes, factor: Array) -> tuple[Moves, Moves, Float[Array, " P"]]:
    """Moves both ways along the axes of the local Hessian, and each parameter's prior precision."""
    whole, penalty = factor * nudged
    curvatures, axes = _eigh(whole)
    moves = axes.T * jnp.clip(_REACH / jnp.sqrt(jnp.abs(curvatures)), _SHORTEST, _LONGEST)[:, None]
    return moves, -moves, jnp.maximum(jnp.diagonal(penalty), 0) + _VAGUE


@lean_jit
def _invert(
    moves: Moves,
    changes: tuple[Changes, Changes],
    steps: Array,
    prior: Float[Array, " P"],
    least: Float[Array, " P"],
    order: Int[Array, " P"],
    coordinates: Coordinates,
    free: Free,
) -> list[Float[Array, ""]]:
    whole, penalty = steps * (changes[0] - changes[1]) / 2
    with full_precision():
        # In units of the moves. Where the evidence curves the wrong way, only the prior holds the parameters.
        curvatures, axes = _eigh((whole - penalty) @ moves.T)
        floor = 10 * jnp.finfo(curvatures.dtype).eps * jnp.abs(curvatures[-1])
        precision = axes * jnp.maximum(curvatures, floor)[None] @ axes.T + moves * prior[None] @ moves.T
        variances = (moves * (spd_inverse(precision)[0] @ moves)).sum(0)
    slopes = coordinates.as_vector(jax.jvp(coordinates.values, (free,), (jnp.ones_like(free),))[1])[order]
    return list(jnp.where(1 / variances - prior >= least, slopes * jnp.sqrt(variances), jnp.inf))


@in_turn
def _eigh(matrix: Float[Array, "P P"]) -> tuple[Float[Array, " P"], Float[Array, "P P"]]:
    """Of the symmetric part."""
    return tuple(jnp.linalg.eigh(matrix))
