"""One step's node signals, as the targets and regressors of one regression a node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

SATURATION = 1.5  # keeps 78 % of a Gaussian's variance, and bounds a lagged system
"""The factors of a product are clipped at this many standard deviations."""

_OUTLIER = 2.5  # times the 90th percentile of the distance from the median: 4.1 σ for a Gaussian
_LEAST_STRENGTH = 4.0  # (two standard errors)²
_MOST_STRENGTH = 1e5  # keeps the regressions within float32 when two nodes are copies


class Design(NamedTuple):
    """Rows have mean 0 and variance 1 over their usable samples, and are 0 elsewhere.

    Attributes:
        targets: what each node's equation explains.
        usable: where a target counts.
        regressors: the nodes at the same sample, or `lag` samples earlier.
        observed: where a regressor is known.
    """

    targets: Float[Array, "N M"]
    usable: Bool[Array, "N M"]
    regressors: Float[Array, "N M"]
    observed: Bool[Array, "N M"]


def design(samples: Float[Array, "N M0"], lag: int) -> Design:
    """Remove each node's offset, unit and outliers, and line the targets up with their regressors."""
    known = jnp.isfinite(samples)
    samples = _winsorise(samples, known)
    if not lag:
        return Design(*(2 * standardise(samples, known)))
    # Without its own past, a node's persistence would be credited to its neighbours.
    targets = standardise(samples[:, lag:], known[:, lag:] & known[:, :-lag])
    return Design(*targets, *standardise(samples[:, :-lag], known[:, :-lag]))


def standardise(
    rows: Float[Array, "R M"], known: Bool[Array, "R M"]
) -> tuple[Float[Array, "R M"], Bool[Array, "R M"]]:
    """Rows of mean 0 and variance 1 over what is `known`, and `known` without the constant rows."""
    count = jnp.maximum(known.sum(1, keepdims=True), 1).astype(rows.dtype)
    rows = jnp.where(known, rows, 0)
    centred = jnp.where(known, rows - rows.sum(1, keepdims=True) / count, 0)
    power = (centred**2).sum(1, keepdims=True)
    varies = power > jnp.finfo(rows.dtype).eps * (rows**2).sum(1, keepdims=True)
    return jnp.where(varies, centred * jax.lax.rsqrt(jnp.where(varies, power / count, 1)), 0), known & varies


def slab_variance(gain: Float[Array, ""], independence: Float[Array, ""], samples: int) -> Float[Array, ""]:
    """The prior variance g of a present simplex's gain, times the share of independent samples.

    It has a floor. A term too small to be seen would make presence and absence the same thing, and a fit
    to signals without any such term would then report its prior.
    """
    least = jnp.minimum(_LEAST_STRENGTH / samples, independence)
    return jnp.clip(independence * gain**2, least, _MOST_STRENGTH / samples)


def least_gain(independence: float, samples: int) -> float:
    """The gain at the floor of `slab_variance`."""
    return min(_LEAST_STRENGTH / samples / independence, 1) ** 0.5


def saturate(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.clip(values, -SATURATION, SATURATION)


def _winsorise(samples: Float[Array, "N M"], known: Bool[Array, "N M"]) -> Float[Array, "N M"]:
    """Deviations from the median, clipped where a Gaussian would not reach, and scaled into [−1, 1]."""
    deviations = jnp.where(known, samples - quantile(samples, known, 0.5), 0)
    sizes = jnp.abs(deviations)
    largest = sizes.max(1, keepdims=True)
    limit = _OUTLIER * quantile(sizes, known, 0.9)
    limit = jnp.where(limit > 0, limit, jnp.where(largest > 0, largest, 1))  # rare spikes are no outliers
    return jnp.clip(deviations / limit, -1, 1)


def quantile(rows: Float[Array, "N M"], known: Bool[Array, "N M"], share: float) -> Float[Array, "N 1"]:
    """`jnp.nanquantile`, but 0 for an empty row and with no NaN in its gradient."""
    ordered = jnp.sort(jnp.where(known, rows, jnp.inf), axis=1)
    place = share * jnp.maximum(known.sum(1, keepdims=True) - 1, 0)
    ranks = jnp.concatenate([jnp.floor(place), jnp.ceil(place)], axis=1).astype(jnp.int32)
    nearest = jnp.take_along_axis(ordered, ranks, axis=1)
    return jnp.where(jnp.isfinite(nearest), nearest, 0).mean(1, keepdims=True)
