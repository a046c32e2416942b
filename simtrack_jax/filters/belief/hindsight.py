"""What later steps say about earlier ones, through each simplex's own two-state chain."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.belief.chain import FLOOR, Passage, predict
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

Chances = Float[Array, " S"]


def look_back(candidates: Candidates, filtered: Complex, later: Complex, ahead: Passage) -> Complex:
    """One backward step, given the smoothed step that comes after the passage."""
    predicted = predict(candidates, filtered, ahead).marginals
    survivals = Complex(ahead.survival, ahead.filling[4])
    return close(candidates, jax.tree.map(_revise, filtered, survivals, predicted, later))


def smooth_edges(
    start: Float[Array, " E"], passages: Passage, ratios: Float[Array, "K E"], known: Float[Array, "K E"]
) -> Float[Array, "K E"]:
    """The forward-backward algorithm, which is exact for edges whose log-likelihood `ratios` are fixed.

    Args:
        passages: the one before each step.
        known: 1, 0, or NaN for an edge that is uncertain.
    """

    def forward(before: Chances, step: tuple[Passage, Chances, Chances]) -> tuple[Chances, tuple]:
        ahead, ratio, told = step
        prior = ahead.move(before)
        weighed = jax.nn.sigmoid(jax.scipy.special.logit(jnp.clip(prior, FLOOR, 1 - FLOOR)) + ratio)
        now = jnp.where(jnp.isnan(told), jnp.where((prior == 0) | (prior == 1), prior, weighed), told)
        return now, (before, ahead.survival, prior)

    def backward(later: Chances, step: tuple[Chances, Array, Chances]) -> tuple[Chances, Chances]:
        return _revise(*step, later), later

    last, steps = jax.lax.scan(forward, start, (passages, ratios, known))
    return jax.lax.scan(backward, last, steps, reverse=True)[1]


def _revise(now: Chances, survival: Float[Array, ""], expected: Chances, seen: Chances) -> Chances:
    stayed = now * survival / jnp.maximum(expected, 1e-15)
    left = now * (1 - survival) / jnp.maximum(1 - expected, 1e-15)
    return jnp.clip(jnp.minimum(stayed, 1) * seen + jnp.minimum(left, 1) * (1 - seen), 0, 1)
