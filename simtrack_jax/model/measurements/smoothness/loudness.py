"""Each step's own scale, as a factor τ on the precision of its signals, which is integrated out.

τ has a gamma prior of mean 1, so a step's samples are jointly Student-t.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from simtrack_jax.model.params.declarations import Scalar

# A fit may never have seen a loud stretch, so a few steps in a thousand may have any scale: τ is exponential.
_UNUSUAL = 0.003


class Loudness(NamedTuple):
    """The posterior mean of τ, and what integrating over τ adds to the log-likelihood at that value."""

    precision: Scalar
    log_occam: Scalar


def infer(spread: Scalar, values: Scalar, energy: Scalar) -> Loudness:
    """From the likelihood τ^(n/2)·exp(−τ·n·energy/2) of n independent `values`. A spread of 0 fixes τ at 1.

    Args:
        spread: the standard deviation of a step's log scale, while that is small.
        energy: the signals' quadratic form over its expectation at τ = 1.
    """
    on, half = spread > 0, values / 2
    variance = jnp.where(on, 4 * spread**2, 1) + jnp.finfo(energy.dtype).eps ** 2
    variances = jnp.stack([variance, jnp.ones_like(variance)])
    # Stirling's series, with Robbins's remainder: log Γ itself loses every digit where the spread is small.
    shapes = 1 / variances
    marginals = (
        (shapes + half - 0.5) * jnp.log1p(half * variances)
        - (shapes + half) * jnp.log1p(half * energy * variances)
        - half
        + 1 / (12 * (shapes + half) + 1)
        - 1 / (12 * shapes + 1)
    ) + jnp.log(jnp.array([1 - _UNUSUAL, _UNUSUAL], energy.dtype))
    precision = jax.nn.softmax(marginals) @ ((1 + half * variances) / (1 + half * energy * variances))
    log_occam = jax.nn.logsumexp(marginals) - half * (jnp.log(precision) - energy * precision)
    return Loudness(jnp.where(on, precision, 1), jnp.where(on, log_occam, 0))
