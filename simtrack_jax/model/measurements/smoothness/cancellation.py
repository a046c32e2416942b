"""Evidence for a triangle from how far its flows cancel, whatever their size in this step.

With x the triangle's cost over the power of its three links, n samples give the log-likelihood ratio

    ℓ = n/2 · [rank·log(1 + 3α) − 3·log(1 + αx)].

That is exact for a lone triangle whose links share one unknown scale, and cautious where their scales differ.
Other triangles act on a link as a change of its scale, so without short cycles they do not enter.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.control_flow import when
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.params.declarations import Scalar

_ROUNDING = 10  # machine epsilons of the flows' size: what is left of steady ones without their means


class Cancellation(NamedTuple):
    """x and n for the links' means and for the variation round them. Steady flows are thus one sample."""

    shares: Float[Array, "T 2"]
    counts: Float[Array, "T 2"]


def ratios(
    boundary: Boundary, samples: Float[Array, "E M"], coupling: Scalar, independence: Scalar
) -> Float[Array, " T"]:
    """Nothing is computed at a coupling of 0."""
    blank = jnp.zeros((boundary.faces.shape[1], 2), samples.dtype)
    shares, counts = when(coupling > 0, lambda: _measure(boundary, samples), Cancellation(blank, blank))
    each = boundary.rank * jnp.log1p(boundary.width * coupling) - boundary.width * jnp.log1p(
        coupling * shares
    )
    means, variation = (counts * each).T / 2
    return means + independence * variation


def _measure(boundary: Boundary, samples: Float[Array, "E M"]) -> Cancellation:
    limits = jnp.finfo(samples.dtype)

    def one(triangle: Int[Array, ""]) -> Cancellation:
        rows = boundary.take(triangle[None]).rows[..., 0].astype(samples.dtype)
        flows = samples[boundary.faces[:, triangle]]
        whole = ~jnp.isnan(flows).any(axis=0, keepdims=True)
        flows, count = jnp.where(whole, flows, 0), whole.sum(dtype=samples.dtype)
        flows /= jax.lax.stop_gradient(jnp.maximum(jnp.abs(flows).max(), limits.tiny**0.25))
        means = flows.sum(axis=1, keepdims=True) / jnp.maximum(count, 1)
        variation = jnp.where(whole, flows - means, 0)
        parts = (means, variation)
        costs = jnp.stack([((rows[..., None] * part[None]).sum(axis=1) ** 2).sum() for part in parts])
        powers = jnp.stack([(part**2).sum() for part in parts])
        moving = powers > count * (_ROUNDING * limits.eps) ** 2
        counts = jnp.stack([jnp.ones_like(count), jnp.minimum(count - 1, _effective(variation, moving[1]))])
        return Cancellation(costs / jnp.where(moving, powers, 1), jnp.where(moving, counts, 0))

    return boundary.each(one, samples.shape[-1])


def _effective(variation: Float[Array, "3 M"], moving: Bool[Array, ""]) -> Scalar:
    """Kish's number of samples, so that two spikes that meet by chance count once.

    One Gaussian series has a kurtosis of 3, and keeps all its samples.
    """
    powers = (variation**2).sum(axis=0)
    shares = powers / jnp.where(moving, powers.sum(), 1)
    return 3 / jnp.where(moving, (shares**2).sum(), 1)
