"""How a simplex's presence at one step goes with its presence at the next, given the whole recording."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from simtrack_jax.filters.belief import closure, strengths
from simtrack_jax.filters.belief.modes import TINY, Gate, Joint, Modes
from simtrack_jax.filters.protocol import Estimate, ForwardPass
from simtrack_jax.model import Params
from simtrack_jax.model.markov import Transition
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
    candidates: Candidates,
    params: Params,
    forward: ForwardPass,
    smoothed: Estimate,
    statistics: strengths.Statistics | None,
) -> tuple[Persistence, Persistence]:
    """For the edges and for the triangles, after the smoother has run."""
    rates, signals = params.dynamics, forward.signals
    edges = _of_two_states(Transition(rates.edge_birth, rates.edge_survival), forward)
    triangles = _of_two_states(Transition(rates.triangle_birth, rates.triangle_survival), forward)
    on_edges, on_triangles = Modes.of(params, forward.measurement.levels(candidates, params))
    if statistics is None and (signals.counts is not None or forward.measurement.informs_triangles(signals)):
        return edges, triangles  # as in the filter, such edges have no kinds
    if statistics is None:
        start = on_edges.given(forward.latent[0], forward.start.edges)
        ratios = _ratios(forward, Complex(smoothed.edges, 0 * smoothed.triangles))
        weigh = lambda ratio: jnp.stack([0 * ratio, ratio])[:, None]  # noqa: E731
        return _of_modes(on_edges, start, weigh, (ratios, signals.known_edges, None), forward), triangles

    def at_levels(modes: Modes) -> Callable[[PyTree], Array]:
        return lambda evidence: evidence.log_likelihood(params, modes.levels.values)

    on_edges, start = closure.chain_and_start(on_edges, forward, params.strengths.closure, statistics.shared)
    inputs = statistics.edges, signals.known_edges, None
    edges = _of_modes(on_edges, start, at_levels(on_edges), inputs, forward)
    if on_triangles is not None and (kept := statistics.kept) is not None:
        likeliest = _of_modes(
            strengths.among(on_triangles, kept),
            forward.latent[1][..., kept],
            at_levels(on_triangles),
            (statistics.triangles, None, statistics.gates),
            forward,
        )
        triangles = jax.tree.map(
            lambda plain, own: (
                jnp.broadcast_to(plain, (*plain.shape[:-1], candidates.num_triangles)).at[..., kept].set(own)
            ),
            triangles,
            likeliest,
        )
    return edges, triangles


def _of_two_states(once: Transition, forward: ForwardPass) -> Persistence:
    """Evidence scales the rows and columns of the chain's 2 × 2 table, which leaves its odds ratio alone."""
    gaps = forward.signals.elapsed is not None
    across = jax.lax.map(functools.partial(once.repeated, gaps=gaps), forward.onward)
    birth, survival = (rate.reshape(len(rate), -1) for rate in across)
    nothing = jnp.zeros(1, birth.dtype)
    return Persistence(_odds_ratio(birth * (1 - survival), (1 - birth) * survival), nothing, nothing)


def _ratios(forward: ForwardPass, smoothed: Complex) -> Float[Array, "K E"]:
    def weigh(inputs: tuple[Int[Array, ""], Complex]) -> Float[Array, " E"]:
        likelihood = forward.likelihood(inputs[0])
        ratios = likelihood.ratios(inputs[1], likelihood.start(inputs[1]))[0].edges
        return jnp.where(jnp.isfinite(ratios).all(), ratios, 0)

    return jax.lax.map(weigh, (jnp.arange(len(smoothed.edges)), smoothed))


def _of_modes(
    modes: Modes,
    start: Joint,
    log_likelihood: Callable[[PyTree], Float[Array, "G R S"]],
    inputs: tuple[PyTree, Float[Array, "K S"] | None, Gate | None],
    run: ForwardPass,
) -> Persistence:
    """The forward-backward algorithm for pairs of steps, on a block of simplices at a time.

    Args:
        inputs: each step's evidence, known edges and gate.
    """
    gaps, absent = run.signals.elapsed is not None, modes.levels.absent
    is_absent = (jnp.arange(len(modes.levels.values)) < absent)[None, :, None, None]

    def off(joint: Joint) -> Float[Array, " S"]:
        return joint[:, :absent].sum((0, 1)).prod(0)

    def block(simplices: Int[Array, " B"]) -> Persistence:
        chain = strengths.among(modes, simplices)
        own = jax.tree.map(lambda values: values[..., simplices], (start, *inputs))
        last, onward = strengths.forward_pass(chain, log_likelihood, run, *own)
        # What is steady at the last step has been so throughout.
        never, always = last[0, :absent].sum(0).prod(0), 1 - (1 - last[0, absent:].sum(0)).prod(0)

        def backward(later: Joint, step: tuple[Joint, Array, Gate | None]) -> tuple[Joint, Array]:
            predicted, transposed = jax.vjp(lambda joint: chain.move(joint, *step[1:], gaps=gaps), step[0])
            message = later / (predicted + TINY)
            to_off, to_on = (step[0] * transposed(message * side)[0] for side in (is_absent, ~is_absent))
            now = to_off + to_on + TINY * step[0]
            total = now.sum((0, 1), keepdims=True)
            now, stayed_off = now / total, off(to_off / total)
            born, died = off(now) - stayed_off, off(later) - stayed_off
            stayed_on = 1 - stayed_off - born - died
            cells = [jnp.maximum(cell, 0) for cell in (born, died, stayed_off - never, stayed_on - always)]
            return now, _odds_ratio(cells[0] * cells[1], cells[2] * cells[3])

        return Persistence(jax.lax.scan(backward, last, onward, reverse=True)[1], always, never)

    return strengths.in_simplex_blocks(block, start, len(run.transitions))


def _odds_ratio(switches: Array, stays: Array) -> Array:
    return switches / jnp.maximum(stays, switches / _MOST_ODDS + TINY)
