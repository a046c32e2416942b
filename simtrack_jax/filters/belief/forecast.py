"""The probabilities of the next steps: the model's chain, run forward from the last ones with no data."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.filters.belief import chain, strengths
from simtrack_jax.filters.belief.latent import Latent
from simtrack_jax.filters.belief.modes import Joint, Modes
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.measurements.levels import Levels
from simtrack_jax.model.rates import ParamsInto
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close


class _Edges(NamedTuple):
    """At each step ahead, P(present) for an edge that is absent or present now, and present a step before."""

    if_absent: Float[Array, "H E"]
    if_present: Float[Array, "H E"]
    survival: Float[Array, "H E"]


def of_two_states(
    candidates: Candidates, params_into: ParamsInto, now: Complex, transitions: Int[Array, " H"]
) -> Complex:
    """Exact for every edge, and for a triangle whose edges are as independent now as its marginal allows.

    Args:
        transitions: 0 or 1 before each step.
    """

    def step(paths: tuple[Array, Array], at: Array) -> tuple[tuple[Array, Array], _Edges]:
        rates = params_into(at).dynamics
        once = Transition(rates.edge_birth, rates.edge_survival).repeated(transitions[at], gaps=False)
        absent, present = map(once.move, paths)
        return (absent, present), _Edges(absent, present, jnp.broadcast_to(once.survival, present.shape))

    start = jnp.zeros_like(now.edges), jnp.ones_like(now.edges)
    _, edges = jax.lax.scan(step, start, jnp.arange(len(transitions)))
    return _with_triangles(candidates, params_into, now, edges, transitions)


def of_modes(
    candidates: Candidates,
    params_into: ParamsInto,
    levels: tuple[Levels | None, Levels | None],
    states: tuple[Complex, Latent],
    transitions: Int[Array, " H"],
) -> Complex:
    """The same for simplices that may be steady, and triangles with strengths."""
    now, (edges, triangles) = states
    steps = jnp.arange(len(transitions))

    def step(paths: tuple[Joint, ...], at: Array) -> tuple[tuple[Joint, ...], _Edges]:
        on_edges, times = Modes.of(params_into(at), levels)[0], transitions[at]
        staying = on_edges.given(paths[2], jnp.ones_like(now.edges))
        *moved, stayed = (on_edges.move(joint, times, gaps=False) for joint in (*paths, staying))
        return tuple(moved), _Edges(*map(on_edges.probability, (*moved[:2], stayed)))

    on_edges, on_triangles = Modes.of(params_into(steps[0]), levels)
    start = tuple(on_edges.given(edges, present) for present in (0 * now.edges, 0 * now.edges + 1, now.edges))
    ahead = _with_triangles(candidates, params_into, now, jax.lax.scan(step, start, steps)[1], transitions)
    if on_triangles is None or triangles is None:
        return ahead

    def fill(joint: Joint, step: tuple[Array, Array, Array]) -> tuple[Joint, Complex]:
        moving, times = Modes.of(params_into(step[2]), levels)[1], transitions[step[2]]
        assert moving is not None
        joint = moving.move(joint, times, strengths.gate(candidates, *step[:2], times), gaps=False)
        filled = on_triangles.probability(joint)
        # As in the filter, a likely triangle lifts its edges.
        return joint, Complex(step[1].at[candidates.triangle_edges].max(filled[:, None]), filled)

    before = jnp.concatenate([now.edges[None], ahead.edges[:-1]])
    return jax.lax.scan(fill, triangles, (before, ahead.edges, steps))[1]


def _with_triangles(
    candidates: Candidates,
    params_into: ParamsInto,
    now: Complex,
    ahead: _Edges,
    transitions: Int[Array, " H"],
) -> Complex:
    """filled′ = birth·closed′ + (survival − birth)·filled·P(its edges stay), with each closed′ from now."""
    tied, loose = chain._least_dependence(on_sides(candidates, now.edges), now.triangles)

    def step(filled: Array, inputs: tuple[_Edges, Array]) -> tuple[Array, Complex]:
        edges, at = inputs
        rates, times = params_into(at).dynamics, transitions[at]
        absent, present, staying = (on_sides(candidates, part) for part in edges)
        apart = math.prod(
            Transition(*rate).move(side) for *rate, side in zip(absent, present, loose, strict=True)
        )
        closed = tied * math.prod(present) + (1 - tied) * apart
        lasting = (rates.triangle_survival - rates.triangle_birth) * filled * math.prod(staying)
        filled = jnp.where(times == 0, filled, jnp.clip(rates.triangle_birth * closed + lasting, 0, 1))
        return filled, close(candidates, Complex(Transition(*edges[:2]).move(now.edges), filled))

    return jax.lax.scan(step, now.triangles, (ahead, jnp.arange(len(transitions))))[1]
