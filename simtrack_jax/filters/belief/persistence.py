"""How a simplex's presence at one step goes with its presence at the next, given the whole recording."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from simtrack_jax.filters.belief import closure, strengths
from simtrack_jax.filters.belief.modes import TINY, Gate, Joint, Modes
from simtrack_jax.filters.protocol import Estimate, ForwardPass, over_steps
from simtrack_jax.model import Params
from simtrack_jax.model.markov import Transition
from simtrack_jax.topology import Candidates, Complex

_MOST_ODDS = 1e4  # of switching; past this the odds ratio no longer matters, and would cost digits

PresenceInto = Callable[[Int[Array, ""]], Transition]
"""The birth and survival of one level in the move into the step with this index."""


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
    signals = forward.signals

    def of_edges(step: Int[Array, ""]) -> Transition:
        rates = forward.params_into(step).dynamics
        return Transition(rates.edge_birth, rates.edge_survival)

    def of_triangles(step: Int[Array, ""]) -> Transition:
        rates = forward.params_into(step).dynamics
        return Transition(rates.triangle_birth, rates.triangle_survival)

    edges, triangles = (_of_two_states(candidates, level, forward) for level in (of_edges, of_triangles))
    on_edges, on_triangles = Modes.of(params, forward.measurement.levels(candidates, params))
    if statistics is None and (signals.counts is not None or forward.measurement.informs_triangles(signals)):
        return edges, triangles  # as in the filter, such edges have no kinds
    if statistics is None:
        start = on_edges.given(forward.latent[0], forward.start.edges)
        ratios = _ratios(candidates, forward, Complex(smoothed.edges, 0 * smoothed.triangles))
        weigh = lambda ratio: jnp.stack([0 * ratio, ratio])[:, None]  # noqa: E731
        return _of_modes(
            on_edges, of_edges, start, weigh, (ratios, signals.known_edges, None), forward
        ), triangles

    def at_levels(modes: Modes) -> Callable[[PyTree], Array]:
        return lambda evidence: evidence.log_likelihood(params, modes.levels.values)

    on_edges, start = closure.chain_and_start(on_edges, forward, params.strengths.closure, statistics.shared)
    inputs = statistics.edges, signals.known_edges, None
    edges = _of_modes(on_edges, lambda _: on_edges.presence, start, at_levels(on_edges), inputs, forward)
    if on_triangles is not None and (kept := statistics.kept) is not None:
        likeliest = _of_modes(
            strengths.among(on_triangles, kept),
            lambda step: jax.tree.map(lambda rate: rate[kept] if rate.ndim else rate, of_triangles(step)),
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


def _of_two_states(candidates: Candidates, presence: PresenceInto, forward: ForwardPass) -> Persistence:
    """Evidence scales the rows and columns of the chain's 2 × 2 table, which leaves its odds ratio alone."""
    gaps = forward.signals.elapsed is not None
    across = over_steps(
        candidates,
        forward.signals,
        lambda step: presence(step + 1).repeated(forward.onward[step], gaps=gaps),
        jnp.arange(len(forward.onward)),
    )
    birth, survival = (rate.reshape(len(rate), -1) for rate in across)
    nothing = jnp.zeros(1, birth.dtype)
    return Persistence(_odds_ratio(birth * (1 - survival), (1 - birth) * survival), nothing, nothing)


def _ratios(candidates: Candidates, forward: ForwardPass, smoothed: Complex) -> Float[Array, "K E"]:
    def weigh(inputs: tuple[Int[Array, ""], Complex]) -> Float[Array, " E"]:
        likelihood = forward.likelihood(inputs[0])
        ratios = likelihood.ratios(inputs[1], likelihood.start(inputs[1]))[0].edges
        return jnp.where(jnp.isfinite(ratios).all(), ratios, 0)

    return over_steps(candidates, forward.signals, weigh, (jnp.arange(len(smoothed.edges)), smoothed))


def _of_modes(
    modes: Modes,
    presence: PresenceInto,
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
        first, evidence, known, gates = jax.tree.map(lambda values: values[..., simplices], (start, *inputs))
        steps = jnp.arange(len(run.transitions))

        def move(joint: Joint, into: Array, transitions: Array, gate: Gate | None) -> Joint:
            moving = strengths.among(eqx.tree_at(lambda own: own.presence, modes, presence(into)), simplices)
            return moving.move(joint, transitions, gate, gaps=gaps)

        def forward(joint: Joint, step: tuple[PyTree, Array | None, tuple]) -> tuple[Joint, Joint]:
            now, told, moving = step
            joint, _ = chain.weigh(move(joint, *moving), log_likelihood(now))
            if told is not None:
                joint = jnp.where(
                    jnp.isnan(told)[None, None, None], joint, chain.given(joint, jnp.nan_to_num(told))
                )
            return joint, joint

        last, filtered = jax.lax.scan(forward, first, (evidence, known, (steps, run.transitions, gates)))
        onward = (
            filtered,
            steps + 1,
            run.onward,
            jax.tree.map(lambda gate: jnp.roll(gate, -1, 0).at[-1].set(1), gates),
        )
        # What is steady at the last step has been so throughout.
        never, always = last[0, :absent].sum(0).prod(0), 1 - (1 - last[0, absent:].sum(0)).prod(0)

        def backward(later: Joint, step: tuple[Joint, Array, Array, Gate | None]) -> tuple[Joint, Array]:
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

        return Persistence(jax.lax.scan(backward, last, onward, reverse=True)[1], always, never)

    return strengths.in_simplex_blocks(block, start, len(run.transitions))


def _odds_ratio(switches: Array, stays: Array) -> Array:
    return switches / jnp.maximum(stays, switches / _MOST_ODDS + TINY)
