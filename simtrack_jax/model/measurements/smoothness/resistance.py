"""r_j: the variance that B_j z would have without simplex j, given uncertain others.

An uncertain simplex acts as a certain one of smaller weight (the coherent-potential approximation).
Gaussian message passing gives r in O(S) but misses short cycles, such as a filled tetrahedron. Where
the precision matrix is small enough, its inverse corrects that.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import when
from simtrack_jax.linalg import spd_inverse, spd_log_determinant
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.measurements.smoothness.sampling import DENSE_LIMIT
from simtrack_jax.model.params.declarations import Scalar

_CALLS_PER_INVERSE = 5  # one inverse in the middle of the nine sweeps, when the beliefs have mostly settled


class Resistance(NamedTuple):
    """What one sweep hands to the next.

    Attributes:
        weights: the effective weights that the rest was computed for.
        values: r, in units of σ².
        diagonal: the variance of each signal.
        messages: the precision that each simplex adds to each of its faces.
        correction: the exact r over that of message passing, at the last inverse.
    """

    weights: Float[Array, " S"]
    values: Float[Array, " S"]
    diagonal: Float[Array, " D"]
    messages: Float[Array, "width S"] | None
    correction: Float[Array, " S"] | None
    calls: Int[Array, ""]


def start(boundary: Boundary, weights: Float[Array, " S"]) -> Resistance:
    """Rough resistances for the first sweep: from the degrees for edges, and an empty complex's otherwise."""
    ones, diagonal = jnp.ones_like(weights), jnp.ones(boundary.size, weights.dtype)
    values, dense = boundary.width * ones, boundary.size <= DENSE_LIMIT
    if dense and boundary.width == 2:
        degrees = diagonal.at[boundary.faces].add(weights[None])
        return Resistance(0 * ones, _total(1 / degrees[boundary.faces]), diagonal, None, None, jnp.int32(0))
    messages = jnp.zeros(boundary.faces.shape, weights.dtype)
    return Resistance(0 * ones, values, diagonal, messages, ones if dense else None, jnp.int32(0))


def effective_weights(present: Float[Array, " S"], coupling: Scalar, last: Resistance) -> Float[Array, " S"]:
    """αw, with w = q / (1 + αr(1 − q))."""
    return coupling * present / (1 + coupling * last.values * (1 - present))


def update(boundary: Boundary, weights: Float[Array, " S"], last: Resistance) -> Resistance:
    calls = last.calls + 1
    if last.messages is None:  # a graph is full of short cycles, and its inverse is cheap
        return Resistance(weights, *_exact(boundary, weights), None, None, calls)
    messages = _pass_messages(boundary, weights, _cavities(boundary, last.diagonal, last.messages))
    diagonal = 1 / jnp.ones_like(last.diagonal).at[boundary.faces].add(messages)
    passed = _total(_cavities(boundary, diagonal, messages))
    if (earlier := last.correction) is None:
        return Resistance(weights, passed, diagonal, messages, None, calls)
    due = calls % _CALLS_PER_INVERSE == 0
    correction = when(due, lambda: _exact(boundary, weights)[0] / passed, earlier)
    return Resistance(weights, passed * correction, diagonal, messages, correction, calls)


def log_determinant(boundary: Boundary, now: Resistance) -> Scalar:
    """log det(I + Σ weight·BᵀB), or its Bethe approximation where the matrix is too large."""
    if now.messages is None or now.correction is not None:
        return spd_log_determinant(boundary.precision(now.weights))
    shared = jnp.log1p(now.messages * _cavities(boundary, now.diagonal, now.messages)).sum()
    own = boundary.rank * jnp.log1p(now.weights * now.values).sum()
    return own - jnp.log(now.diagonal).sum() - shared


def _exact(boundary: Boundary, weights: Float[Array, " S"]) -> tuple[Float[Array, " S"], Float[Array, " D"]]:
    covariance, _ = spd_inverse(boundary.precision(weights))
    # Sherman–Morrison takes simplex j out again. The two bounds only guard against rounding.
    within = jnp.maximum(boundary.variances(covariance), jnp.finfo(covariance.dtype).eps)
    return within / jnp.maximum(1 - weights * within, within / (2 * boundary.width)), jnp.diagonal(covariance)


def _total(values: Float[Array, "width S"]) -> Float[Array, " S"]:
    """A sum of rows fuses with its neighbours on a CPU, where a reduction does not."""
    return functools.reduce(jnp.add, values)


def _cavities(boundary: Boundary, diagonal: Float[Array, " D"], messages: Array) -> Float[Array, "width S"]:
    """The variance of each face without the simplex's own message."""
    return 1 / jnp.maximum((1 / diagonal)[boundary.faces] - messages, 0.5)


def _pass_messages(
    boundary: Boundary, weights: Float[Array, " S"], cavities: Array
) -> Float[Array, "width S"]:
    weights = weights[None]
    if boundary.rank == 1:
        return weights / (1 + weights * (_total(cavities)[None] - cavities))
    # A triangle of conductances a equals a star of conductances 3a.
    spokes = 1 / (1 + 3 * weights * cavities)
    others = _total(spokes)[None] - spokes
    return 3 * weights * others / (1 + others)
