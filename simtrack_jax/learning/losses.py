"""What a fit can minimise. A loss takes `(track, truth)` and gives its mean over the steps."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.errors import InputError
from simtrack_jax.learning.priors import LogPrior
from simtrack_jax.model.params import Params, declared
from simtrack_jax.topology import Complex, metrics
from simtrack_jax.tracking import Track

__all__ = ["brier", "cross_entropy", "surprise", "weak_prior"]

Loss = Callable[[Track, Complex | None], Float[Array, ""]]

_SUREST = 1e-6  # a certain mistake costs log(1e6), not infinity


def brier(track: Track, truth: Complex | None) -> Float[Array, ""]:
    """The mean squared error over all candidate edges and triangles."""
    return metrics.brier(*_beside(track, truth)).mean()


def cross_entropy(track: Track, truth: Complex | None) -> Float[Array, ""]:
    """The mean negative log probability of each simplex's true state."""
    estimate, present = _beside(track, truth)
    return -jnp.log(_SUREST + (1 - _SUREST) * jnp.where(present, estimate, 1 - estimate)).mean()


def surprise(track: Track, truth: Complex | None = None) -> Float[Array, ""]:
    """The negative log evidence, which needs no truth. For the Gaussian filters, that of the counts."""
    return -track.log_evidence.mean()


def weak_prior(params: Params, steps: Float[Array, ""]) -> Float[Array, ""]:
    """The negative log of the built-in parameters' priors, for a recording of so many `steps`.

    It does not depend on the signals' unit.
    """
    return LogPrior.of(declared())(params, steps)


def _beside(track: Track, truth: Complex | None) -> tuple[Float[Array, "K D"], Array]:
    if truth is None:
        raise InputError("This loss compares the track with a known topology. Give the truth.")
    return jnp.concatenate([track.edges, track.triangles], -1), jnp.concatenate(truth, -1)
