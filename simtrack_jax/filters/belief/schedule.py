"""How many sweeps a step gets, how far each moves, and when they count as settled."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from simtrack_jax.filters.belief.chain import FLOOR
from simtrack_jax.model import Signals

# Empirical, from the simulator: evidence grows with the samples, and neighbours then overreact.
_SWEEPS, _RELAXATION = 9, 0.6
_SAMPLES_UNSLOWED, _MOST_SLOWING = 200, 10
_LEAST_MASS = 10  # simplices, so that one wavering edge does not flag a nearly empty complex
_SLOWEST = 0.1  # of the usual relaxation factor, so that one noisy secant cannot stall the sweeps


class Schedule(NamedTuple):
    """The settings of `Belief`, with none left open."""

    sweeps: int
    damping: float
    tolerance: float

    def unsettled(self, moved: Float[Array, "*K"], mass: Float[Array, "*K"]) -> Bool[Array, "*K"]:
        return moved > self.tolerance * (mass + _LEAST_MASS)


def choose_schedule(
    sweeps: int | None, damping: float | None, tolerance: float, signals: Signals
) -> Schedule:
    """Stronger evidence gets more and shorter moves."""
    lengths = [level.shape[-1] for level in (signals.nodes, signals.edges) if level is not None]
    slowing = min(max(max(lengths, default=1) / _SAMPLES_UNSLOWED, 1) ** 0.6, _MOST_SLOWING)
    return Schedule(
        round(_SWEEPS * slowing) if sweeps is None else sweeps,
        1 - _RELAXATION / slowing if damping is None else damping,
        tolerance,
    )


def aitken_relaxation(
    last: Float[Array, ""], before: Float[Array, "*S"], residual: Float[Array, "*S"], usual: float
) -> Float[Array, ""]:
    """Edges that explain the same signals overshoot together. Aitken's rule slows them until they do not."""
    change = residual - before
    secant = -last * (before * change).sum() / ((change**2).sum() + FLOOR)
    return jnp.where(last > 0, jnp.clip(secant, _SLOWEST * usual, usual), usual)
