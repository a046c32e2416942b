"""r_j: the variance that B_j z would have without simplex j, given uncertain others.

An uncertain simplex acts as a certain one of smaller weight (the coherent-potential approximation).
Gaussian message passing gives r in O(S) but misses short cycles, such as a filled tetrahedron. Where
the precision matrix is small enough, its inverse corrects that.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.smoothness.penalty import Penalty
from simtrack_jax.model.measurements.smoothness.sampling import DENSE_LIMIT
from simtrack_jax.model.params.domains import Scalar

_CALLS_PER_INVERSE = 4


class Resistance(NamedTuple):
    """What one sweep hands to the next.

    Attributes:
        values: r, in units of σ².
        diagonal: the variance of each signal.
        messages: the precision that each simplex adds to each of its faces.
        correction: the exact r over that of message passing, at the last inverse.
    """

    values: Float[Array, " S"]
    diagonal: Float[Array, " D"]
    messages: Float[Array, "width S"] | None
    correction: Float[Array, " S"] | None
    calls: Int[Array, ""]


def start(penalty: Penalty, dtype: jnp.dtype) -> Resistance:
    """The resistances of an empty complex."""
    ones = jnp.ones(penalty.faces.shape[1], dtype)
    dense = penalty.size <= DENSE_LIMIT
    messages = None if dense and penalty.width == 2 else jnp.zeros(penalty.faces.shape, dtype)
    correction = ones if dense and messages is not None else None
    return Resistance(penalty.width * ones, jnp.ones(penalty.size, dtype), messages, correction, jnp.int32(0))


def effective_weights(present: Float[Array, " S"], coupling: Scalar, last: Resistance) -> Float[Array, " S"]:
    """αw, with w = q / (1 + αr(1 − q))."""
    return coupling * present / (1 + coupling * last.values * (1 - present))


def update(penalty: Penalty, weights: Float[Array, " S"], last: Resistance) -> Resistance:
    calls = last.calls + 1
    if last.messages is None:  # a graph is full of short cycles, and its inverse is cheap
        return Resistance(*_exact(penalty, weights), None, None, calls)
    messages = _pass_messages(penalty, weights, _cavities(penalty, last.diagonal, last.messages))
    diagonal = 1 / jnp.ones_like(last.diagonal).at[penalty.faces].add(messages)
    values = _cavities(penalty, diagonal, messages).sum(0)
    if last.correction is None:
        return Resistance(values, diagonal, messages, None, calls)
    correction = jax.lax.cond(
        calls % _CALLS_PER_INVERSE == 0,
        lambda: _exact(penalty, weights)[0] / values,
        lambda: last.correction,
    )
    return Resistance(values * correction, diagonal, messages, correction, calls)


def log_determinant(penalty: Penalty, weights: Float[Array, " S"], now: Resistance) -> Scalar:
    """log det(I + Σ weight·BᵀB), exact or in the Bethe approximation."""
    if penalty.size <= DENSE_LIMIT:
        return spd_inverse(penalty.precision(weights))[1]
    shared = jnp.log1p(now.messages * _cavities(penalty, now.diagonal, now.messages)).sum()
    return penalty.rank * jnp.log1p(weights * now.values).sum() - jnp.log(now.diagonal).sum() - shared


def _exact(penalty: Penalty, weights: Float[Array, " S"]) -> tuple[Float[Array, " S"], Float[Array, " D"]]:
    covariance, _ = spd_inverse(penalty.precision(weights))
    within = penalty.variances(covariance)
    # Sherman–Morrison takes simplex j out again. The bounds hold exactly, and guard against rounding.
    within = jnp.maximum(within, jnp.finfo(within.dtype).eps)
    return within / jnp.maximum(1 - weights * within, within / (2 * penalty.width)), jnp.diagonal(covariance)


def _cavities(penalty: Penalty, diagonal: Float[Array, " D"], messages: Array) -> Float[Array, "width S"]:
    """The variance of each face without the simplex's own message."""
    return 1 / jnp.maximum((1 / diagonal)[penalty.faces] - messages, 0.5)


def _pass_messages(penalty: Penalty, weights: Float[Array, " S"], cavities: Array) -> Float[Array, "width S"]:
    weights = weights[None]
    if penalty.rank == 1:
        return weights / (1 + weights * (cavities.sum(0, keepdims=True) - cavities))
    # A triangle of conductances a equals a star of conductances 3a.
    spokes = 1 / (1 + 3 * weights * cavities)
    others = spokes.sum(0, keepdims=True) - spokes
    return 3 * weights * others / (1 + others)
