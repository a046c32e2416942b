"""Scores of an estimate against the truth, for one level.

Each takes `(estimate, truth)` and reduces the last axis, so (K, E) arrays give one score a step.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from simtrack_jax.errors import InputError

__all__ = ["auc", "brier", "calibration_error", "f1", "hamming", "mean_relative_error", "relative_error"]


def f1(estimate: ArrayLike, truth: ArrayLike, *, threshold: float = 0.5) -> Float[Array, "..."]:
    """F1 of the simplices at or above `threshold`; 1 if both sets are empty."""
    estimate, truth = _pair(estimate, truth)
    found = (estimate >= threshold).astype(truth.dtype)
    sizes = found.sum(-1) + truth.sum(-1)
    return jnp.where(sizes > 0, 2 * (found * truth).sum(-1) / jnp.maximum(sizes, 1), 1)


def hamming(estimate: ArrayLike, truth: ArrayLike, *, threshold: float = 0.5) -> Float[Array, "..."]:
    """The share of candidates that are wrong at `threshold`."""
    estimate, truth = _pair(estimate, truth)
    return _mean(jnp.abs((estimate >= threshold).astype(truth.dtype) - truth))


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> Float[Array, "..."]:
    """‖x − s‖ / ‖s‖. It is undefined, and NaN, where the truth is empty."""
    estimate, truth = _pair(estimate, truth)
    size = truth.sum(-1)
    return jnp.where(size > 0, jnp.sqrt(((estimate - truth) ** 2).sum(-1) / jnp.maximum(size, 1)), jnp.nan)


def mean_relative_error(estimate: ArrayLike, truth: ArrayLike) -> Float[Array, "..."]:
    """`relative_error` averaged over the steps whose truth is not empty."""
    return jnp.nanmean(relative_error(estimate, truth), axis=-1)


def brier(estimate: ArrayLike, truth: ArrayLike) -> Float[Array, "..."]:
    """The mean squared difference."""
    estimate, truth = _pair(estimate, truth)
    return _mean((estimate - truth) ** 2)


def auc(estimate: ArrayLike, truth: ArrayLike) -> Float[Array, "..."]:
    """The chance that a present simplex outranks an absent one, ties counting half; NaN without both."""

    def one(scores: Float[Array, " S"], present: Float[Array, " S"]) -> Float[Array, ""]:
        absent = jnp.sort(jnp.where(present > 0, jnp.inf, scores))
        beaten = jnp.searchsorted(absent, scores, side="left") + jnp.searchsorted(
            absent, scores, side="right"
        )
        return (present * beaten.astype(scores.dtype)).sum() / (2 * present.sum() * (1 - present).sum())

    return jnp.vectorize(one, signature="(s),(s)->()")(*_pair(estimate, truth))


def calibration_error(
    estimate: ArrayLike, truth: ArrayLike, *, bins: int = 10, above: float = -1.0
) -> Float[Array, ""]:
    """Expected calibration error in equal bins, pooled over all axes, of the probabilities over `above`."""
    estimate, truth = (array.ravel() for array in _pair(estimate, truth))
    counted = (estimate > above).astype(estimate.dtype)
    which = jnp.clip((estimate * bins).astype(jnp.int32), 0, bins - 1)
    gaps = jnp.zeros(bins, estimate.dtype).at[which].add(counted * (estimate - truth))
    return jnp.abs(gaps).sum() / jnp.maximum(counted.sum(), 1)


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[Float[Array, "*S"], Float[Array, "*S"]]:
    estimate, truth = jnp.asarray(estimate), jnp.asarray(truth)
    if estimate.shape != truth.shape:
        raise InputError(
            f"The estimate has shape {estimate.shape} and the truth {truth.shape}. "
            "Score the same steps and candidates."
        )
    dtype = estimate.dtype if jnp.issubdtype(estimate.dtype, jnp.floating) else float
    return estimate.astype(dtype), truth.astype(dtype)


def _mean(values: Float[Array, "*steps S"]) -> Float[Array, "*steps"]:
    return values.sum(-1) / max(values.shape[-1], 1)
