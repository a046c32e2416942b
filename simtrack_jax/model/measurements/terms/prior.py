"""What is believed of a term's strength, as a mixture of normals.

The strength, as Fisher's z, lies in one of a few classes: the background round zero, which means absent, or a
sign and a size. Within a class it is normal, so it stays continuous.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from simtrack_jax.model.params.terms import TermPrior

SIZES = np.array([0.14, 0.28, 0.56, 1.12, 2.24])
TINY = 1e-30
_WIDTH = 0.3  # of a class, over its size: neighbours overlap into a smooth density


class Mixture(NamedTuple):
    """A weight and a normal for each class. The first class is the background."""

    weight: Float[Array, "*K C S"]
    mean: Float[Array, "*K C S"]
    variance: Float[Array, "*K C S"]


def classes(prior: TermPrior, family: Int[Array, " S"]) -> Mixture:
    """Log-normal sizes of either sign. The background has weight 1, and so have the others together."""
    size, spread, positive, background = (
        jnp.asarray(values)[family] for values in (prior.size, prior.spread, prior.positive, prior.background)
    )
    sizes = jnp.asarray(SIZES, size.dtype)[:, None]
    weights = jax.nn.softmax(-((jnp.log(sizes / size[None]) / spread[None]) ** 2) / 2, axis=0) + 1e-6
    weights /= weights.sum(0, keepdims=True)
    means = jnp.concatenate([-sizes, sizes]) + 0 * size[None]
    return Mixture(
        jnp.concatenate(
            [jnp.ones_like(size)[None], (1 - positive[None]) * weights, positive[None] * weights]
        ),
        jnp.concatenate([0 * size[None], means]),
        jnp.concatenate([background[None] ** 2 + 1e-8, (_WIDTH * means) ** 2]),
    )


def by_presence(absent: Float[Array, "*K S"], present: Float[Array, "*K S"]) -> Float[Array, "*K C S"]:
    first = (np.arange(1 + 2 * len(SIZES)) == 0).reshape(*[1] * (absent.ndim - 1), -1, 1)
    return jnp.where(first, absent[..., None, :], present[..., None, :])


def masses(weight: Float[Array, "*K C S"]) -> tuple[Float[Array, "*K S"], Float[Array, "*K S"]]:
    """Those of absence and of presence."""
    return weight[..., 0, :], weight[..., 1:, :].sum(-2)


def observe(
    belief: Mixture, z: Float[Array, "*K S"], precision: Float[Array, "*K S"]
) -> tuple[Mixture, Float[Array, "*K S"]]:
    """The posterior, and the log density of z over that at a strength of exactly z."""
    error, precision = z[..., None, :] - belief.mean, precision[..., None, :]
    kept = 1 / (1 + precision * belief.variance)
    exponent = -precision * kept * error**2 / 2
    best = jax.lax.stop_gradient(exponent.max(-2, keepdims=True))
    weight = belief.weight * jnp.sqrt(kept) * jnp.exp(exponent - best) + TINY
    total = weight.sum(-2, keepdims=True)
    posterior = Mixture(weight / total, belief.mean + (1 - kept) * error, kept * belief.variance)
    return posterior, (best + jnp.log(total))[..., 0, :]
