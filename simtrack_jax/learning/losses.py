"""What a fit can minimise. A loss takes `(track, truth)` and gives its mean over the steps."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.errors import InputError
from simtrack_jax.model import Params
from simtrack_jax.topology import Complex, metrics
from simtrack_jax.tracking import Track

__all__ = ["brier", "cross_entropy", "surprise", "weak_prior"]

Loss = Callable[[Track, Complex | None], Float[Array, ""]]

_SUREST = 1e-6  # a certain mistake costs log(1e6), not infinity
_TYPICAL = {
    "dynamics.edge_birth": 0.05,
    "dynamics.edge_survival": 0.9,
    "dynamics.triangle_birth": 0.05,
    "dynamics.triangle_survival": 0.9,
    "initial.edge": 0.2,
    "initial.fill": 0.3,
}
_LOGIT_SPREAD = 1.0
_TYPICAL_COUPLING, _LOG_SPREAD = 5.0, 1.0
_COMMON_MODE_COST = 0.5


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
    """A negative log prior for a recording of so many `steps`. It does not depend on the signals' unit.

    Under weak evidence rates otherwise run to 0 or 1, and under white noise couplings run to infinity.
    A free common mode would leave the scale to the approximate part of the evidence, whose error grows
    with the steps. So it costs a little at every step to switch on, and little more to enlarge.
    """
    values, logit = params.to_dict(), jax.scipy.special.logit
    rates = jnp.stack([logit(jnp.clip(values[key], _SUREST, 1 - _SUREST)) for key in _TYPICAL])
    distances = (rates - logit(jnp.array(list(_TYPICAL.values()), rates.dtype))) / _LOGIT_SPREAD
    couplings = jnp.stack([values[key] for key in params.select("*_signal.*coupling")])
    distances = jnp.append(distances, jnp.log(couplings / _TYPICAL_COUPLING + _SUREST) / _LOG_SPREAD)
    common = _COMMON_MODE_COST * jnp.log1p((jnp.log(params.node_signal.common_mode) / 0.1) ** 2)
    return (distances**2).sum() / 2 + steps * common


def _beside(track: Track, truth: Complex | None) -> tuple[Float[Array, "K D"], Array]:
    if truth is None:
        raise InputError("This loss compares the track with a known topology. Give the truth.")
    return jnp.concatenate([track.edges, track.triangles], -1), jnp.concatenate(truth, -1)
