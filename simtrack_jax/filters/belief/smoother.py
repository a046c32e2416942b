"""What later steps say about earlier ones, through each simplex's own two-state chain."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, predict
from simtrack_jax.filters.belief.kinds import TINY, Kinds
from simtrack_jax.filters.belief.latent import has_kinds
from simtrack_jax.filters.belief.schedule import Schedule, aitken_relaxation
from simtrack_jax.filters.belief.update import certain_edges
from simtrack_jax.filters.protocol import Estimate, ForwardPass, Status, over_steps
from simtrack_jax.model import Params
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

Probabilities = Float[Array, " S"]
States = Float[Array, "4 E"]

_CAUTION = 0.7  # of the filter's relaxation factor, since a round moves every step at once


class _Round(NamedTuple):
    """What one round of `_iterate_edges` hands to the next."""

    edges: Float[Array, "K E"]
    memories: PyTree
    residual: Float[Array, "K E"]
    relaxation: Float[Array, ""]


def smooth(candidates: Candidates, params: Params, forward: ForwardPass, schedule: Schedule) -> Estimate:
    """One backward pass, and further rounds where nothing but the signals ties edges together."""
    estimates, gaps = forward.estimates, forward.signals.elapsed is not None

    @jax.checkpoint
    def backward(later: Complex, step: tuple[Complex, Array, Array]) -> tuple[Complex, Complex]:
        filtered, transitions, following = step
        ahead = predict(candidates, forward.params_into(following).dynamics, filtered, transitions, gaps=gaps)
        now = close(
            candidates, jax.tree.map(_backward_step, filtered, ahead.survival, ahead.marginals, later)
        )
        return now, now

    filtered = Complex(estimates.edges, estimates.triangles)
    last = jax.tree.map(lambda level: level[-1], filtered)
    steps = filtered, forward.onward, jnp.arange(len(forward.onward)) + 1
    _, smoothed = jax.lax.scan(backward, last, steps, reverse=True)
    status = estimates.status
    if has_kinds(forward.measurement, forward.signals):
        edges, moving = _iterate_edges(candidates, params, forward, schedule, smoothed.edges)
        smoothed = over_steps(
            candidates,
            forward.signals,
            functools.partial(close, candidates),
            Complex(edges, smoothed.triangles),
        )
        status = jnp.where(moving & (status == Status.OK.value), Status.NOT_CONVERGED.value, status)
    return dataclasses.replace(estimates, edges=smoothed.edges, triangles=smoothed.triangles, status=status)


def _iterate_edges(
    candidates: Candidates,
    params: Params,
    forward: ForwardPass,
    schedule: Schedule,
    edges: Float[Array, "K E"],
) -> tuple[Float[Array, "K E"], Bool[Array, " K"]]:
    """Renew the evidence and smooth again: it depends on the other edges, which are now surer."""
    steps, unseen = jnp.arange(len(edges)), jnp.zeros(candidates.num_triangles, edges.dtype)
    kinds = Kinds.of(params)
    each_step = functools.partial(over_steps, candidates, forward.signals)
    tables = each_step(functools.partial(_transition_table, forward), steps)
    heard = forward._until_last_reading()[:, None]  # so that padding changes no earlier step

    @jax.checkpoint
    def weigh(inputs: tuple[Int[Array, ""], Probabilities, PyTree]) -> tuple[Array, PyTree]:
        step, present, memory = inputs
        ratios, memory = forward.likelihood(step).ratios(Complex(present, unseen), memory)
        return jnp.where(jnp.isfinite(ratios.edges).all(), ratios.edges, 0), memory

    def one_round(last: _Round, _: None) -> tuple[_Round, None]:
        ratios, memories = each_step(weigh, (steps, last.edges, last.memories))
        target = _forward_backward(kinds, forward, tables, ratios)
        residual, usual = target - last.edges, _CAUTION * (1 - schedule.damping)
        relaxation = aitken_relaxation(last.relaxation, heard * last.residual, heard * residual, usual)
        return _Round(last.edges + relaxation * residual, memories, residual, relaxation), None

    memories = each_step(lambda at: forward.likelihood(at[0]).start(Complex(at[1], unseen)), (steps, edges))
    first = _Round(edges, memories, jnp.zeros_like(edges), jnp.zeros((), edges.dtype))
    last, _ = jax.lax.scan(one_round, first, length=schedule.sweeps)
    return last.edges, schedule.unsettled(jnp.abs(last.residual).sum(1), last.edges.sum(1))


def _transition_table(run: ForwardPass, step: Int[Array, ""]) -> Float[Array, "4 4 #E"]:
    """Before the step, from and to an edge's four states: steady or changing, absent or present."""
    kinds = Kinds.of(run.params_into(step))
    size = max(rate.size for rate in kinds.presence)
    states = jnp.eye(4, dtype=kinds.steady.dtype).reshape(4, 2, 2, 1).repeat(size, -1)
    move = functools.partial(
        kinds.move, transitions=run.transitions[step], gaps=run.signals.elapsed is not None
    )
    return jax.vmap(move)(states).reshape(4, 4, size)


def _forward_backward(
    kinds: Kinds, run: ForwardPass, tables: Float[Array, "K 4 4 #E"], ratios: Float[Array, "K E"]
) -> Float[Array, "K E"]:
    """Exact for edges, steady or changing, whose log-likelihood `ratios` are fixed."""

    def through(table: Float[Array, "4 4 #E"], states: States) -> States:
        return functools.reduce(jnp.add, (table[state] * states[state][None] for state in range(4)))

    def probability(states: States) -> Probabilities:
        present = states[1] + states[3]
        return present / (present + states[0] + states[2])

    def forward(before: States, step: tuple[Array, Array, Array | None]) -> tuple[States, tuple]:
        table, ratio, told = step
        predicted = through(table, before)
        prior = probability(predicted)
        certain = certain_edges(jnp.where(kinds.steady > 0, 0.5, prior), told)
        weighed = jax.nn.sigmoid(jax.scipy.special.logit(jnp.clip(prior, FLOOR, 1 - FLOOR)) + ratio)
        now = kinds.given(predicted.reshape(2, 2, -1), jnp.where(jnp.isnan(certain), weighed, certain))
        return now.reshape(4, -1), (table, before, predicted)

    def backward(later: States, step: tuple[Array, States, States]) -> tuple[States, Probabilities]:
        table, before, predicted = step
        smoothed = before * (through(table.swapaxes(0, 1), later / (predicted + TINY)) + TINY)
        return smoothed / functools.reduce(jnp.add, smoothed)[None], probability(later)

    start = kinds.given(run.latent, run.start.edges).reshape(4, -1)
    last, steps = jax.lax.scan(forward, start, (tables, ratios, run.signals.known_edges))
    return jax.lax.scan(backward, last, steps, reverse=True)[1]


def _backward_step(
    now: Probabilities, survival: Float[Array, "*S"], predicted: Probabilities, later: Probabilities
) -> Probabilities:
    stayed = now * survival / jnp.maximum(predicted, 1e-15)
    left = now * (1 - survival) / jnp.maximum(1 - predicted, 1e-15)
    return jnp.clip(jnp.minimum(stayed, 1) * later + jnp.minimum(left, 1) * (1 - later), 0, 1)
