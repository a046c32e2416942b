"""What later steps say about earlier ones, through each simplex's own two-state chain."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, predict
from simtrack_jax.filters.belief.modes import Joint, Modes
from simtrack_jax.filters.belief.schedule import Schedule, aitken_relaxation
from simtrack_jax.filters.belief.update import certain_edges
from simtrack_jax.filters.protocol import Estimate, ForwardPass, Status
from simtrack_jax.model import Params, Signals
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


def smooth(candidates: Candidates, params: Params, forward: ForwardPass, schedule: Schedule) -> Estimate:
    """One backward pass, and further rounds where nothing but the signals ties edges together."""
    estimates, gaps = forward.estimates, forward.signals.elapsed is not None

    @jax.checkpoint
    def backward(later: Complex, step: tuple[Complex, Int[Array, ""]]) -> tuple[Complex, Complex]:
        filtered, transitions = step
        ahead = predict(candidates, params.dynamics, filtered, transitions, gaps=gaps)
        now = close(
            candidates, jax.tree.map(_backward_step, filtered, ahead.survival, ahead.marginals, later)
        )
        return now, now

    filtered = Complex(estimates.edges, estimates.triangles)
    last = jax.tree.map(lambda level: level[-1], filtered)
    _, smoothed = jax.lax.scan(backward, last, (filtered, forward.onward), reverse=True)
    status = estimates.status
    if forward.signals.counts is None and not forward.measurement.informs_triangles(forward.signals):
        edges, moving = _iterate_edges(candidates, params, forward, schedule, smoothed.edges)
        smoothed = jax.lax.map(lambda now: close(candidates, now), Complex(edges, smoothed.triangles))
        status = flag_unsettled(status, moving)
    return dataclasses.replace(estimates, edges=smoothed.edges, triangles=smoothed.triangles, status=status)


def flag_unsettled(status: Int[ArrayLike, " K"], moving: Bool[Array, " K"]) -> Int[Array, " K"]:
    return jnp.where(moving & (status == Status.OK.value), Status.NOT_CONVERGED.value, status)


def _iterate_edges(
    candidates: Candidates,
    params: Params,
    forward: ForwardPass,
    schedule: Schedule,
    edges: Float[Array, "K E"],
) -> tuple[Float[Array, "K E"], Bool[Array, " K"]]:
    """Renew the evidence and smooth again: it depends on the other edges, which are now surer."""
    steps, unseen = jnp.arange(len(edges)), jnp.zeros(candidates.num_triangles, edges.dtype)
    modes, _ = Modes.of(params, (None, None))

    heard = _until_last_reading(forward.signals)[:, None]  # so that padding changes no earlier step

    @jax.checkpoint
    def weigh(inputs: tuple[Int[Array, ""], Probabilities, PyTree]) -> tuple[Array, PyTree]:
        step, present, memory = inputs
        ratios, memory = forward.likelihood(step).ratios(Complex(present, unseen), memory)
        return jnp.where(jnp.isfinite(ratios.edges).all(), ratios.edges, 0), memory

    def one_round(last: _Round, _: None) -> tuple[_Round, None]:
        ratios, memories = jax.lax.map(weigh, (steps, last.edges, last.memories))
        target = _forward_backward(modes, forward, ratios)
        residual, usual = target - last.edges, _CAUTION * (1 - schedule.damping)
        relaxation = aitken_relaxation(last.relaxation, heard * last.residual, heard * residual, usual)
        return _Round(last.edges + relaxation * residual, memories, residual, relaxation), None

    memories = jax.lax.map(lambda at: forward.likelihood(at[0]).start(Complex(at[1], unseen)), (steps, edges))
    first = _Round(edges, memories, jnp.zeros_like(edges), jnp.zeros((), edges.dtype))
    last, _ = jax.lax.scan(one_round, first, length=schedule.sweeps)
    return last.edges, schedule.unsettled(jnp.abs(last.residual).sum(1), last.edges.sum(1))


def _until_last_reading(signals: Signals) -> Bool[Array, " K"]:
    fields = jax.tree.leaves(signals.replace(elapsed=None))
    read = sum((~jnp.isnan(field)).reshape(len(field), -1).any(1) for field in fields)
    return jnp.cumsum((read + jnp.zeros(len(signals), int))[::-1])[::-1] > 0


def _forward_backward(modes: Modes, run: ForwardPass, ratios: Float[Array, "K E"]) -> Float[Array, "K E"]:
    """Exact for edges, steady or changing, whose log-likelihood `ratios` are fixed."""
    gaps = run.signals.elapsed is not None

    def forward(joint: Joint, step: tuple[Array, Array, Array | None]) -> tuple[Joint, Joint]:
        transitions, ratio, told = step
        joint = modes.move(joint, transitions, gaps=gaps)
        prior = modes.probability(joint)
        certain = certain_edges(jnp.where(modes.steady > 0, 0.5, prior), told)
        weighed = jax.nn.sigmoid(jax.scipy.special.logit(jnp.clip(prior, FLOOR, 1 - FLOOR)) + ratio)
        joint = modes.given(joint, jnp.where(jnp.isnan(certain), weighed, certain))
        return joint, joint

    def backward(later: Joint, step: tuple[Joint, Array]) -> tuple[Joint, Array]:
        joint = modes.backward_step(step[0], later, step[1], gaps=gaps)
        return joint, modes.probability(joint)

    start = modes.given(run.latent[0], run.start.edges)
    last, filtered = jax.lax.scan(forward, start, (run.transitions, ratios, run.signals.known_edges))
    return jax.lax.scan(backward, last, (filtered, run.onward), reverse=True)[1]


def _backward_step(
    now: Probabilities, survival: Float[Array, "*S"], predicted: Probabilities, later: Probabilities
) -> Probabilities:
    stayed = now * survival / jnp.maximum(predicted, 1e-15)
    left = now * (1 - survival) / jnp.maximum(1 - predicted, 1e-15)
    return jnp.clip(jnp.minimum(stayed, 1) * later + jnp.minimum(left, 1) * (1 - later), 0, 1)
