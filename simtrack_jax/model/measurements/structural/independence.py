"""How many independent Gaussian samples a step's samples are worth to a regression."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.autocorrelation import independent_share
from simtrack_jax.model.measurements.structural.design import design, standardise


def effective_share(samples: Float[Array, "K N M"], lag: int) -> float:
    """Less than 1 where samples are autocorrelated, and where the nodes are loud or quiet together.

    The second factor is E[y²x²] of a Gaussian pair, 1 + 2ρ², over its value in the signals.
    """
    innovations, found, gaussian = map(np.asarray, _statistics(samples, lag))
    steadiness = gaussian.sum() / found.sum() if found.sum() > gaussian.sum() > 0 else 1.0
    return independent_share(innovations) * float(steadiness)


@eqx.filter_jit
def _statistics(
    samples: Float[Array, "K N M"], lag: int
) -> tuple[Float[Array, "K N M-lag"], Float[Array, " K"], Float[Array, " K"]]:
    def step(now: Float[Array, "N M"]) -> tuple[Array, Array, Array]:
        targets, usable, regressors, observed = design(now, lag)
        if lag:  # an equation with a lag has already allowed for each node's own past
            count = jnp.maximum(usable.sum(1, keepdims=True), 1)
            targets -= regressors * (targets * regressors).sum(1, keepdims=True) / count
        targets, usable = standardise(targets, usable)
        others = 1 - jnp.eye(len(now), dtype=now.dtype)
        pairs = usable.astype(now.dtype) @ observed.astype(now.dtype).T
        gaussian = pairs + 2 * (targets @ regressors.T) ** 2 / jnp.maximum(pairs, 1)
        found = targets**2 @ (regressors**2).T
        return jnp.where(usable, targets, jnp.nan), (others * found).sum(), (others * gaussian).sum()

    return jax.lax.map(step, samples)
