"""The belief filter's forward run, followed by passes that use the later steps too."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from simtrack_jax.filters import Belief, Status
from simtrack_jax.filters.belief.chain import Passage, passage
from simtrack_jax.filters.belief.hindsight import look_back, smooth_edges
from simtrack_jax.filters.belief.method import schedule, unsettled
from simtrack_jax.filters.belief.update import next_pace
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Complex
from simtrack_jax.topology.complexes import close
from simtrack_jax.tracking import scan
from simtrack_jax.tracking.screening import screen

_CAUTION = 0.7  # of the filter's pace, since a round moves every step at once


@eqx.filter_jit
def smooth(parts: scan.Parts, params: Params, state: scan.State, signals: Signals) -> scan.Track:
    candidates, _, measurement = parts
    track = scan.run(parts, params, state, signals, scan.FIELDS)
    gaps = jax.vmap(lambda gap: screen(candidates, Signals(elapsed=gap))[1], axis_size=len(signals))(
        signals.elapsed
    )
    gaps = gaps.at[0].multiply(state.started)
    passages = jax.lax.map(lambda gap: passage(params, gap, gaps=signals.elapsed is not None), gaps)

    @jax.checkpoint
    def step(carry: tuple[Complex, Passage], inputs: tuple[Complex, Passage]) -> tuple[tuple, Complex]:
        (later, ahead), (filtered, before) = carry, inputs
        smoothed = look_back(candidates, filtered, later, ahead)
        return (smoothed, before), smoothed

    # The last step looks back from itself across no transition, which leaves it as it is.
    end = track.state.belief, passage(params, jnp.int32(0), gaps=False)
    _, smoothed = jax.lax.scan(step, end, (Complex(track.edges, track.triangles), passages), reverse=True)
    status = track.status
    if signals.counts is None and not measurement.informs_triangles(signals):
        edges, moving = _reweigh_edges(parts, params, state.belief.edges, signals, passages, smoothed.edges)
        smoothed = jax.lax.map(lambda now: close(candidates, now), Complex(edges, smoothed.triangles))
        status = jnp.where(moving & (status == Status.OK.value), Status.NOT_CONVERGED.value, status)
    return dataclasses.replace(track, edges=smoothed.edges, triangles=smoothed.triangles, status=status)


def _reweigh_edges(
    parts: scan.Parts,
    params: Params,
    start: Float[Array, " E"],
    signals: Signals,
    passages: Passage,
    edges: Float[Array, "K E"],
) -> tuple[Float[Array, "K E"], Bool[Array, " K"]]:
    """Renew the evidence and smooth again, in rounds, where nothing but the signals ties edges together.

    An edge's evidence depends on the other edges, which the later steps have made surer.
    """
    candidates, method, measurement = parts
    assert isinstance(method, Belief)
    rounds, damping = schedule(method, signals)
    unseen = jnp.zeros(candidates.num_triangles, edges.dtype)

    def observe(now: Signals) -> tuple[Likelihood, Float[Array, " E"]]:
        now = screen(candidates, now)[0]
        known = jnp.full_like(start, jnp.nan) if now.known_edges is None else now.known_edges
        return measurement.observe(candidates, params, now), known

    @jax.checkpoint
    def weigh(step: tuple[Signals, Array, PyTree]) -> tuple[Array, Array, PyTree]:
        now, present, memory = step
        likelihood, known = observe(now)
        ratios, memory = likelihood.ratios(Complex(present, unseen), memory)
        return jnp.where(jnp.isfinite(ratios.edges).all(), ratios.edges, 0), known, memory

    def one_round(last: tuple, _: None) -> tuple[tuple, None]:
        edges, memories, before, pace = last
        ratios, known, memories = jax.lax.map(weigh, (signals, edges, memories))
        pull = smooth_edges(start, passages, ratios, known) - edges
        pace = next_pace(pace, before, pull, _CAUTION * (1 - damping))
        return (edges + pace * pull, memories, pull, pace), None

    memories = jax.lax.map(lambda step: observe(step[0])[0].start(Complex(step[1], unseen)), (signals, edges))
    first = edges, memories, jnp.zeros_like(edges), jnp.zeros((), edges.dtype)
    (edges, _, pull, _), _ = jax.lax.scan(one_round, first, length=rounds)
    return edges, unsettled(method, jnp.abs(pull).sum(1), edges.sum(1))
