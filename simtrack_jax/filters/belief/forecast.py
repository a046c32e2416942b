"""The probabilities of the next steps: the model's chain, run forward from the last ones with no data."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.filters.belief import chain
from simtrack_jax.filters.belief.kinds import Joint, Kinds, probability
from simtrack_jax.filters.belief.terms import Latent
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.model.markov import Transition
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


def of_kinds(
    candidates: Candidates, params_into: ParamsInto, now: Complex, joint: Joint, transitions: Int[Array, " H"]
) -> Complex:
    """The same for edges that may be steady."""

    def step(paths: tuple[Joint, ...], at: Array) -> tuple[tuple[Joint, ...], _Edges]:
        kinds = Kinds.of(params_into(at))
        staying = kinds.given(paths[2], jnp.ones_like(now.edges))
        *moved, stayed = (kinds.move(joint, transitions[at], gaps=False) for joint in (*paths, staying))
        return tuple(moved), _Edges(*map(probability, (*moved[:2], stayed)))

    steps = jnp.arange(len(transitions))
    kinds = Kinds.of(params_into(steps[0]))
    start = tuple(kinds.given(joint, present) for present in (0 * now.edges, 0 * now.edges + 1, now.edges))
    return _with_triangles(candidates, params_into, now, jax.lax.scan(step, start, steps)[1], transitions)


def of_terms(
    candidates: Candidates,
    params_into: ParamsInto,
    now: Complex,
    latent: Latent,
    transitions: Int[Array, " H"],
) -> Complex:
    """What is steady stays, what changes follows its level's chain, and a triangle brings its edges."""
    steady = jax.tree.map(jnp.minimum, latent.steady, now)

    def step(before: Complex, at: Array) -> tuple[Complex, Complex]:
        rates = params_into(at).dynamics
        births, survivals = (
            (rates.edge_birth, rates.triangle_birth),
            (rates.edge_survival, rates.triangle_survival),
        )
        edges, triangles = (
            jnp.where(
                transitions[at] == 0,
                was,
                kept + birth * jnp.maximum(free + kept - was, 0) + survival * (was - kept),
            )
            for was, kept, free, birth, survival in zip(
                before, steady, latent.changing, births, survivals, strict=True
            )
        )
        return Complex(edges, triangles), Complex(
            edges.at[candidates.triangle_edges].max(triangles[:, None]), triangles
        )

    return jax.lax.scan(step, now, jnp.arange(len(transitions)))[1]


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
