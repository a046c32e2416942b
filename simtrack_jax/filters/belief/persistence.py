"""How a simplex's presence at one step goes with its presence at the next, given the whole recording."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.filters.belief.chain import FLOOR
from simtrack_jax.filters.belief.kinds import TINY, Joint, Kinds, probability
from simtrack_jax.filters.belief.latent import has_kinds
from simtrack_jax.filters.protocol import Estimate, ForwardPass, over_steps
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.rates import ParamsInto
from simtrack_jax.topology import Candidates, Complex

_MOST_ODDS = 1e4  # of switching; past this the odds ratio no longer matters, and would cost digits


class Persistence(NamedTuple):
    """What the marginals of one level leave open.

    Attributes:
        switching: the odds ratio P(on, off)·P(off, on) / (P(on, on)·P(off, off)) of each step and the next,
            for a simplex that is not steady. It is 0 for one that cannot switch, and 1 without memory.
        always, never: the probabilities of being steady, and present or absent.
    """

    switching: Float[Array, "K #S"]
    always: Float[Array, " #S"]
    never: Float[Array, " #S"]


def of_posterior(
    candidates: Candidates, params: Params, forward: ForwardPass, smoothed: Estimate
) -> tuple[Persistence, Persistence]:
    """For the edges and for the triangles, after the smoother has run."""
    edges, triangles = of_chains(candidates, forward.params_into, forward.signals, forward.transitions)
    if has_kinds(forward.measurement, forward.signals):
        ratios = _ratios(candidates, forward, Complex(smoothed.edges, 0 * smoothed.triangles))
        edges = _of_kinds(Kinds.of(params), ratios, forward)
    return edges, triangles


def of_chains(
    candidates: Candidates, params_into: ParamsInto, signals: Signals, transitions: Int[Array, " K"]
) -> tuple[Persistence, Persistence]:
    """Evidence scales the rows and columns of a chain's 2 × 2 table, which leaves its odds ratio alone."""
    onward = jnp.roll(transitions, -1).at[-1].set(0)

    def after(step: Int[Array, ""]) -> list[Array]:
        rates = params_into(step + 1).dynamics
        levels = (rates.edge_birth, rates.edge_survival), (rates.triangle_birth, rates.triangle_survival)
        across = (
            Transition(*level).repeated(onward[step], gaps=signals.elapsed is not None) for level in levels
        )
        return [
            _odds_ratio(birth * (1 - survival), (1 - birth) * survival).ravel() for birth, survival in across
        ]

    edges, triangles = over_steps(candidates, signals, after, jnp.arange(len(onward)))
    nothing = jnp.zeros(1, edges.dtype)
    return Persistence(edges, nothing, nothing), Persistence(triangles, nothing, nothing)


def _ratios(candidates: Candidates, forward: ForwardPass, smoothed: Complex) -> Float[Array, "K E"]:
    def weigh(inputs: tuple[Int[Array, ""], Complex]) -> Float[Array, " E"]:
        likelihood = forward.likelihood(inputs[0])
        ratios = likelihood.ratios(inputs[1], likelihood.start(inputs[1]))[0].edges
        return jnp.where(jnp.isfinite(ratios).all(), ratios, 0)

    return over_steps(candidates, forward.signals, weigh, (jnp.arange(len(smoothed.edges)), smoothed))


def _of_kinds(kinds: Kinds, ratios: Float[Array, "K E"], run: ForwardPass) -> Persistence:
    """The forward-backward algorithm for pairs of steps."""
    steps, is_absent = jnp.arange(len(ratios)), jnp.array([True, False])[None, :, None]

    def move(joint: Joint, into: Array, transitions: Array) -> Joint:
        return Kinds.of(run.params_into(into)).move(joint, transitions, gaps=run.signals.elapsed is not None)

    def off(joint: Joint) -> Float[Array, " E"]:
        return joint[0, 0] + joint[1, 0]

    def forward(joint: Joint, step: tuple[Array, Array | None, tuple]) -> tuple[Joint, Joint]:
        ratio, told, moving = step
        joint = move(joint, *moving)
        present = jax.nn.sigmoid(
            jax.scipy.special.logit(jnp.clip(probability(joint), FLOOR, 1 - FLOOR)) + ratio
        )
        joint = kinds.given(joint, present if told is None else jnp.where(jnp.isnan(told), present, told))
        return joint, joint

    first = kinds.given(run.latent, run.start.edges)
    last, filtered = jax.lax.scan(forward, first, (ratios, run.signals.known_edges, (steps, run.transitions)))
    never, always = last[0]  # what is steady at the last step has been so throughout

    def backward(later: Joint, step: tuple[Joint, Array, Array]) -> tuple[Joint, Array]:
        predicted, transposed = jax.vjp(lambda joint: move(joint, *step[1:]), step[0])
        message = later / (predicted + TINY)
        to_off, to_on = (step[0] * transposed(message * side)[0] for side in (is_absent, ~is_absent))
        now = to_off + to_on + TINY * step[0]
        total = now.sum((0, 1), keepdims=True)
        now, stayed_off = now / total, off(to_off / total)
        born, died = off(now) - stayed_off, off(later) - stayed_off
        stayed_on = 1 - stayed_off - born - died
        cells = [jnp.maximum(cell, 0) for cell in (born, died, stayed_off - never, stayed_on - always)]
        return now, _odds_ratio(cells[0] * cells[1], cells[2] * cells[3])

    switching = jax.lax.scan(backward, last, (filtered, steps + 1, run.onward), reverse=True)[1]
    return Persistence(switching, always, never)


def _odds_ratio(switches: Array, stays: Array) -> Array:
    return switches / jnp.maximum(stays, switches / _MOST_ODDS + TINY)
