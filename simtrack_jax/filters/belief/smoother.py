"""What later steps say about earlier ones, through each simplex's own two-state chain."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, predict
from simtrack_jax.filters.belief.schedule import Schedule, aitken_relaxation
from simtrack_jax.filters.belief.update import certain_edges
from simtrack_jax.filters.protocol import Estimate, ForwardPass, Status
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.params.sections import Dynamics
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

Probabilities = Float[Array, " S"]

_CAUTION = 0.7  # of the filter's relaxation factor, since a round moves every step at once


class _Round(NamedTuple):
    """What one round of `_iterate_edges` hands to the next."""

    edges: Float[Array, "K E"]
    memories: PyTree
    residual: Float[Array, "K E"]
    relaxation: Float[Array, ""]


def smooth(candidates: Candidates, rates: Dynamics, forward: ForwardPass, schedule: Schedule) -> Estimate:
    """One backward pass, and further rounds where nothing but the signals ties edges together."""
    estimates, gaps = forward.estimates, forward.signals.elapsed is not None

    @jax.checkpoint
    def backward(later: Complex, step: tuple[Complex, Int[Array, ""]]) -> tuple[Complex, Complex]:
        filtered, transitions = step
        ahead = predict(candidates, rates, filtered, transitions, gaps=gaps)
        now = close(
            candidates, jax.tree.map(_backward_step, filtered, ahead.survival, ahead.marginals, later)
        )
        return now, now

    # The last step follows itself across no transition, which leaves it as it is.
    filtered, onward = Complex(estimates.edges, estimates.triangles), jnp.roll(forward.transitions, -1)
    last = jax.tree.map(lambda level: level[-1], filtered)
    _, smoothed = jax.lax.scan(backward, last, (filtered, onward.at[-1].set(0)), reverse=True)
    status = estimates.status
    if forward.signals.counts is None and not forward.informs_triangles:
        edges, moving = _iterate_edges(candidates, rates, forward, schedule, smoothed.edges)
        smoothed = jax.lax.map(lambda now: close(candidates, now), Complex(edges, smoothed.triangles))
        status = jnp.where(moving & (status == Status.OK.value), Status.NOT_CONVERGED.value, status)
    return dataclasses.replace(estimates, edges=smoothed.edges, triangles=smoothed.triangles, status=status)


def _iterate_edges(
    candidates: Candidates,
    rates: Dynamics,
    forward: ForwardPass,
    schedule: Schedule,
    edges: Float[Array, "K E"],
) -> tuple[Float[Array, "K E"], Bool[Array, " K"]]:
    """Renew the evidence and smooth again: it depends on the other edges, which are now surer."""
    steps, unseen = jnp.arange(len(edges)), jnp.zeros(candidates.num_triangles, edges.dtype)
    once, gaps = Transition(rates.edge_birth, rates.edge_survival), forward.signals.elapsed is not None
    transitions = jax.lax.map(lambda times: once.repeated(times, gaps=gaps), forward.transitions)

    @jax.checkpoint
    def weigh(inputs: tuple[Int[Array, ""], Probabilities, PyTree]) -> tuple[Array, PyTree]:
        step, present, memory = inputs
        ratios, memory = forward.likelihood(step).ratios(Complex(present, unseen), memory)
        return jnp.where(jnp.isfinite(ratios.edges).all(), ratios.edges, 0), memory

    def one_round(last: _Round, _: None) -> tuple[_Round, None]:
        ratios, memories = jax.lax.map(weigh, (steps, last.edges, last.memories))
        target = _forward_backward(forward.start.edges, transitions, ratios, forward.signals.known_edges)
        residual, usual = target - last.edges, _CAUTION * (1 - schedule.damping)
        relaxation = aitken_relaxation(last.relaxation, last.residual, residual, usual)
        return _Round(last.edges + relaxation * residual, memories, residual, relaxation), None

    memories = jax.lax.map(lambda at: forward.likelihood(at[0]).start(Complex(at[1], unseen)), (steps, edges))
    first = _Round(edges, memories, jnp.zeros_like(edges), jnp.zeros((), edges.dtype))
    last, _ = jax.lax.scan(one_round, first, length=schedule.sweeps)
    return last.edges, schedule.unsettled(jnp.abs(last.residual).sum(1), last.edges.sum(1))


def _forward_backward(
    start: Float[Array, " E"],
    transitions: Transition,
    ratios: Float[Array, "K E"],
    known: Float[Array, "K E"] | None,
) -> Float[Array, "K E"]:
    """Exact for edges whose log-likelihood `ratios` are fixed. `transitions` come before each step."""

    def forward(before: Probabilities, step: tuple[Transition, Array, Array | None]) -> tuple[Array, tuple]:
        transition, ratio, told = step
        prior = transition.move(before)
        certain = certain_edges(prior, told)
        weighed = jax.nn.sigmoid(jax.scipy.special.logit(jnp.clip(prior, FLOOR, 1 - FLOOR)) + ratio)
        return jnp.where(jnp.isnan(certain), weighed, certain), (before, transition.survival, prior)

    def backward(later: Probabilities, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return _backward_step(*step, later), later

    last, steps = jax.lax.scan(forward, start, (transitions, ratios, known))
    return jax.lax.scan(backward, last, steps, reverse=True)[1]


def _backward_step(
    now: Probabilities, survival: Float[Array, "*S"], predicted: Probabilities, later: Probabilities
) -> Probabilities:
    stayed = now * survival / jnp.maximum(predicted, 1e-15)
    left = now * (1 - survival) / jnp.maximum(1 - predicted, 1e-15)
    return jnp.clip(jnp.minimum(stayed, 1) * later + jnp.minimum(left, 1) * (1 - later), 0, 1)
