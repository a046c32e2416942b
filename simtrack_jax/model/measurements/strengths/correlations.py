"""The likelihood of a strength, given the correlation of two residuals in one window."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.levels import Levels, TermEvidence
from simtrack_jax.model.params import Params
from simtrack_jax.model.params.declarations import Scalar

SMALL = 0.1
"""Cohen's "small" correlation: a present edge's least strength, and the most spread of an absent one's."""

FAINT = SMALL / 2
"""The same for a lagged term or a product, which fresh noise dilutes and which common causes seldom mimic."""

_LARGEST_SIZE, _SIZES = (
    2.0,
    11,
)  # Fisher's z, so ρ = 0.96; in steps of about a third, which a window's error spans
PRODUCT_SPREAD = 0.5
"""Of the logarithm of a triangle's size. Triangles are too few, and too faint, for a fit to tell it."""

_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16  # on −2 to 2, with the first three moments of a standard normal
_LARGEST_CORRELATION = 0.999  # copies of a signal would have an infinite density
_SCALE_FREEDOM = 8.0  # samples that the running scale is worth to a window too short to have its own


def levels(
    params: Params, median: Scalar, spread: Scalar | float, positive: Scalar | float, terms: int, least: float
) -> Levels:
    """A normal background round zero for absence, and a log-normal size of either sign for presence."""
    dtype = jnp.result_type(median)
    sizes, binomial = (
        jnp.asarray(np.geomspace(least, _LARGEST_SIZE, _SIZES), dtype),
        jnp.asarray(_BINOMIAL, dtype),
    )
    weights = jax.nn.softmax(-((jnp.log(sizes / median) / spread) ** 2) / 2)
    background = least * params.strengths.background * jnp.arange(-2, 3, dtype=dtype)
    return Levels(
        jnp.tanh(jnp.concatenate([background, -sizes, sizes])),
        jnp.concatenate([binomial, (1 - positive) * weights, positive * weights]),
        len(binomial),
        terms,
    )


class Correlations(TermEvidence):
    """Sample correlations of so many `samples`. They do not depend on how loud either signal is."""

    correlation: Float[Array, "R S"]
    samples: Float[Array, "R S"]

    def log_likelihood(self, params: Params, values: Float[Array, " G"]) -> Float[Array, "G R S"]:
        """Fisher's density of r, less its hypergeometric factor. Jitter² adds to var(atanh r)."""
        r, rho = (
            jnp.clip(self.correlation, -_LARGEST_CORRELATION, _LARGEST_CORRELATION),
            values[:, None, None],
        )
        spare = jnp.maximum(params.strengths.independence * self.samples - 2, 0)
        n = 2 + spare / (1 + spare * params.strengths.jitter**2)
        at_zero = (n - 3) / 2 * jnp.log1p(-(r**2)) + jax.lax.lgamma(n / 2) - jax.lax.lgamma((n - 1) / 2)
        n, r = n[None], r[None]
        density = at_zero[None] + n / 2 * jnp.log1p(-(rho**2)) - (n - 0.5) * jnp.log1p(-rho * r)
        # Under two independent samples the density does not hold, so the evidence fades out.
        return jnp.minimum(params.strengths.independence * self.samples / 2, 1)[None] * density


class Covariances(TermEvidence):
    """For short windows: the mean product and mean square of two residuals, in their long-run units."""

    product: Float[Array, "R S"]
    square: Float[Array, "R S"]
    samples: Float[Array, "R S"]

    def log_likelihood(self, params: Params, values: Float[Array, " G"]) -> Float[Array, "G R S"]:
        """A bivariate normal whose scale, shared by the window, is integrated out."""
        n, rho = params.strengths.independence * self.samples[None], values[:, None, None]
        distance = 2 * n * (self.square[None] - rho * self.product[None]) / (1 - rho**2)
        return -n / 2 * jnp.log1p(-(rho**2)) - (_SCALE_FREEDOM / 2 + n) * jnp.log1p(distance / _SCALE_FREEDOM)
