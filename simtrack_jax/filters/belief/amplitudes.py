"""The chain of one term's strength: a Markov support with lasting amplitudes (Ziniel and Schniter 2013).

A term is steady, with one strength throughout, or changing. A steady term's posterior is exact. A changing
one's is one normal for each class of strength, and the same recursion gives it forwards and backwards.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.terms.prior import TINY, Mixture, by_presence, masses, observe


class Rates(NamedTuple):
    """The probabilities of the move into each step. One that stays present may renew its strength."""

    birth: Float[Array, "*K S"]
    death: Float[Array, "*K S"]
    renewal: Float[Array, "*K S"]


def move(belief: Mixture, prior: Mixture, rates: Rates, arrivals: tuple[Array, Array]) -> Mixture:
    """One transition. `arrivals` are birth and death going forwards, and death and birth going backwards."""
    absent, present = masses(belief.weight)
    stay = belief.weight * by_presence(1 - rates.birth, (1 - rates.death) * (1 - rates.renewal))
    renewed = (1 - rates.death) * rates.renewal * present
    weight = stay + prior.weight * by_presence(arrivals[1] * present, arrivals[0] * absent + renewed)
    share, shift = stay / (weight + TINY), belief.mean - prior.mean
    variance = prior.variance + share * (belief.variance - prior.variance) + share * (1 - share) * shift**2
    return Mixture(weight, prior.mean + share * shift, jnp.minimum(variance, prior.variance))


def combine(forward: Mixture, backward: Mixture, prior: Mixture) -> tuple[Mixture, Float[Array, "K S"]]:
    """The two-filter formula, forward·backward/prior, and its normaliser."""
    weight, centre, variance = (one[None] for one in prior)
    (a, p), (b, q) = (((one.mean - centre), 1 / one.variance) for one in (forward, backward))
    precision = p + q - 1 / variance
    mean = (p * a + q * b) / precision
    exponent = (precision * mean**2 - p * a**2 - q * b**2) / 2
    overlap = jnp.sqrt(p * variance * q / precision) * jnp.exp(jnp.clip(exponent, -40, 40))
    weight = forward.weight * backward.weight / (weight + TINY) * overlap + TINY
    total = weight.sum(1, keepdims=True)
    return Mixture(weight / total, centre + mean, 1 / precision), total[:, 0]


class Tallies(NamedTuple):
    """Expected counts for each term, from which EM finds the prior.

    `closing` is the expected log weight of a present term under each of `closure.SILENT_SHARES`.
    """

    steady: Float[Array, " S"]
    changing: Float[Array, " S"]
    classes: Float[Array, "C S"]
    background: Float[Array, " S"]
    initial: Float[Array, " S"]
    births: Float[Array, " S"]
    deaths: Float[Array, " S"]
    renewals: Float[Array, " S"]
    absences: Float[Array, " S"]
    presences: Float[Array, " S"]
    closing: Float[Array, "G S"] | None = None


class Posterior(NamedTuple):
    """What a recording says of each term.

    Attributes:
        present, mean, variance: its probability, and the moments of its z if it is present.
        log_evidence: the log density of each z given the earlier ones, over that at a strength of zero.
    """

    present: Float[Array, "K S"]
    mean: Float[Array, "K S"]
    variance: Float[Array, "K S"]
    log_evidence: Float[Array, "K S"]
    tallies: Tallies

    @classmethod
    def blank(cls, like: Float[Array, "K S"]) -> "Posterior":
        none, one = jnp.zeros_like(like), jnp.zeros_like(like[0])
        return cls(none, none, none, none, Tallies(one, one, by_presence(one, one), *[one] * 7))

    def last(self, steps: int) -> "Posterior":
        return self._replace(**{name: getattr(self, name)[-steps:] for name in self._fields[:-1]})


def smooth(
    prior: Mixture,
    steady: Float[Array, " S"],
    changing: Float[Array, " S"],
    initial: Float[Array, " S"],
    rates: Rates,
    z: Float[Array, "K S"],
    precision: Float[Array, "K S"],
) -> Posterior:
    """`steady` and `changing` are the prior shares of the two kinds, and the rest is steadily absent."""
    start = prior._replace(weight=prior.weight * by_presence(jnp.maximum(1 - steady - changing, 0), steady))
    totals = jnp.cumsum(precision, 0)
    pooled = jnp.cumsum(z * precision, 0) / jnp.maximum(totals, 1e-10)
    so_far, if_still = observe(jax.tree.map(lambda one: one[None], start), pooled, totals)
    still, if_still = jax.tree.map(lambda one: one[-1], so_far), if_still + totals * pooled**2 / 2

    forward, backward, before, evidence = _both_ways(prior, initial, rates, z, precision)
    path, normaliser = combine(forward, backward, prior)
    if_moving = jnp.cumsum(evidence + precision * z**2 / 2, 0) + jnp.log(changing + TINY)[None]
    moves = jax.nn.sigmoid(if_moving[-1] - if_still[-1])
    still = still._replace(weight=(1 - moves)[None] * still.weight)

    off, on = (moves[None] * mass / normaliser for mass in masses(backward.weight))
    path = path._replace(weight=moves[None, None] * path.weight)
    absent, present = masses(path.weight)
    flows = (
        before[0] * rates.birth * on,
        before[1] * rates.death * off,
        before[1] * (1 - rates.death) * rates.renewal * on,
        jnp.roll(absent, 1, 0),
        jnp.roll(present, 1, 0),
    )
    counted = (rates.birth + rates.death > 0) & (jnp.cumsum(precision[::-1], 0)[::-1] > 0)
    heard = (precision > 0) | (totals[-1:] == 0)
    heard = heard / heard.sum(0, keepdims=True, dtype=z.dtype)
    squares = [one.weight * (one.mean**2 + one.variance) for one in (still, path)]
    draws = 1 + ((flows[0] + flows[2]) * counted).sum(0) / jnp.maximum(moves, 1e-6)
    tallies = Tallies(
        masses(still.weight)[1],
        moves,
        still.weight + (path.weight * heard[:, None]).sum(0) * by_presence(jnp.ones_like(draws), draws),
        squares[0][0] + (heard * squares[1][:, 0]).sum(0),
        present[0],
        *((flow * counted).sum(0) for flow in flows),
    )

    present += tallies.steady[None]
    mean, square = (
        (masses(one)[1][None] + masses(other)[1]) / jnp.maximum(present, 1e-15)
        for one, other in ((still.weight * still.mean, path.weight * path.mean), squares)
    )
    evidence = jnp.diff(jnp.logaddexp(if_still, if_moving), axis=0, prepend=0)
    return Posterior(jnp.minimum(present, 1), mean, jnp.maximum(square - mean**2, 0), evidence, tallies)


def _both_ways(
    prior: Mixture,
    initial: Float[Array, " S"],
    rates: Rates,
    z: Float[Array, "K S"],
    precision: Float[Array, "K S"],
) -> tuple[Mixture, Mixture, tuple[Array, Array], Float[Array, "K S"]]:
    """A changing term's prediction, its backward belief, its masses before each move, and the evidence."""

    def step(beliefs: Mixture, now: tuple) -> tuple[Mixture, tuple]:
        rates, arrivals, z, precision = now
        predicted = jax.vmap(move, (0, None, 0, 0))(beliefs, prior, rates, arrivals)
        after, evidence = observe(predicted, z, precision)
        forward, backward = (
            jax.tree.map(lambda one, way=way: one[way], beliefs)
            for way, beliefs in enumerate((predicted, after))
        )
        return after, (forward, backward, masses(beliefs.weight[0]), evidence[0])

    def both(forward: Array, backward: Array) -> Array:
        return jnp.stack([forward, backward[::-1]], 1)

    onward = jax.tree.map(lambda rate: jnp.concatenate([rate[1:], 0 * rate[:1]]), rates)
    arrivals = both(rates.birth, onward.death), both(rates.death, onward.birth)
    inputs = jax.tree.map(both, rates, onward), arrivals, both(z, z), both(precision, precision)
    first = prior._replace(weight=prior.weight * by_presence(1 - initial, initial))
    _, (forward, backward, *rest) = jax.lax.scan(
        step, jax.tree.map(lambda *two: jnp.stack(two), first, prior), inputs
    )
    return forward, jax.tree.map(lambda one: one[::-1], backward), *rest
