"""The probabilities of the next steps: the model's chain, run forward from the last ones with no data."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.filters.belief import chain, strengths
from simtrack_jax.filters.belief.latent import Latent
from simtrack_jax.filters.belief.modes import Joint, Modes
from simtrack_jax.model import Params
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.model.markov import Transition
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close


class _Edges(NamedTuple):
    """At each step ahead, P(present) for an edge that is absent or present now, and present a step before."""

    if_absent: Float[Array, "H E"]
    if_present: Float[Array, "H E"]
    survival: Float[Array, "H E"]


def of_two_states(
    candidates: Candidates, params: Params, now: Complex, transitions: Int[Array, " H"]
) -> Complex:
    """Exact for every edge, and for a triangle whose edges are as independent now as its marginal allows.

    Args:
        transitions: 0 or 1 before each step.
    """
    rates = Transition(params.dynamics.edge_birth, params.dynamics.edge_survival)

    def step(paths: tuple[Array, Array], times: Array) -> tuple[tuple[Array, Array], _Edges]:
        once = rates.repeated(times, gaps=False)
        absent, present = map(once.move, paths)
        return (absent, present), _Edges(absent, present, jnp.broadcast_to(once.survival, present.shape))

    start = jnp.zeros_like(now.edges), jnp.ones_like(now.edges)
    return _with_triangles(candidates, params, now, jax.lax.scan(step, start, transitions)[1], transitions)


def of_modes(
    candidates: Candidates,
    params: Params,
    modes: tuple[Modes, Modes | None],
    states: tuple[Complex, Latent],
    transitions: Int[Array, " H"],
) -> Complex:
    """The same for simplices that may be steady, and triangles with strengths."""
    now, (edges, triangles) = states
    on_edges, on_triangles = modes

    def step(paths: tuple[Joint, ...], times: Array) -> tuple[tuple[Joint, ...], _Edges]:
        staying = on_edges.given(paths[2], jnp.ones_like(now.edges))
        *moved, stayed = (on_edges.move(joint, times, gaps=False) for joint in (*paths, staying))
        return tuple(moved), _Edges(*map(on_edges.probability, (*moved[:2], stayed)))

    start = tuple(on_edges.given(edges, present) for present in (0 * now.edges, 0 * now.edges + 1, now.edges))
    ahead = _with_triangles(candidates, params, now, jax.lax.scan(step, start, transitions)[1], transitions)
    if on_triangles is None or triangles is None:
        return ahead

    def fill(joint: Joint, step: tuple[Array, Array, Array]) -> tuple[Joint, Complex]:
        joint = on_triangles.move(joint, step[2], strengths.gate(candidates, *step), gaps=False)
        filled = on_triangles.probability(joint)
        # As in the filter, a likely triangle lifts its edges.
        return joint, Complex(step[1].at[candidates.triangle_edges].max(filled[:, None]), filled)

    before = jnp.concatenate([now.edges[None], ahead.edges[:-1]])
    return jax.lax.scan(fill, triangles, (before, ahead.edges, transitions))[1]


def _with_triangles(
    candidates: Candidates, params: Params, now: Complex, ahead: _Edges, transitions: Int[Array, " H"]
) -> Complex:
    """filled′ = birth·closed′ + (survival − birth)·filled·P(its edges stay), with each closed′ from now."""
    rates = params.dynamics
    tied, loose = chain._least_dependence(on_sides(candidates, now.edges), now.triangles)

    def step(filled: Array, inputs: tuple[_Edges, Array]) -> tuple[Array, Complex]:
        edges, times = inputs
        absent, present, staying = (on_sides(candidates, part) for part in edges)
        apart = math.prod(
            Transition(*rate).move(side) for *rate, side in zip(absent, present, loose, strict=True)
        )
        closed = tied * math.prod(present) + (1 - tied) * apart
        lasting = (rates.triangle_survival - rates.triangle_birth) * filled * math.prod(staying)
        filled = jnp.where(times == 0, filled, jnp.clip(rates.triangle_birth * closed + lasting, 0, 1))
        return filled, close(candidates, Complex(Transition(*edges[:2]).move(now.edges), filled))

    return jax.lax.scan(step, now.triangles, (ahead, transitions))[1]
