"""The closure-aware birth and survival chain: sampling it, and estimating its rates by counting.

It is the paper's eq:intrinsic_dynamics and eq:triangle_gate.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.model.params import Parameter, Params, declared
from simtrack_jax.model.params.declarations import as_value
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import weakest_side

__all__ = ["count_transitions", "sample_initial", "sample_next"]

_TRIES_TO_CONNECT = 100  # the paper's setting is connected in most draws, so this only bounds the loop


def check_shapes(
    candidates: Candidates, params: Params | dict[str, Any], declarations: Mapping[str, Parameter]
) -> None:
    """Raise unless each declared parameter is shaped like its default, or has a value for each simplex."""
    values = params if isinstance(params, dict) else params.to_dict()
    sizes = {"edges": candidates.num_edges, "triangles": candidates.num_triangles}
    for key, declaration in declarations.items():
        shape, usual = (jax.tree.map(np.shape, one) for one in (values[key], as_value(declaration.default)))
        level = str(declaration.level)
        if shape == usual or (declaration.per_simplex and shape == (sizes[level],)):
            continue
        each = (
            f"Give one number, or one for each of the {sizes[level]:,} candidate {level}. "
            if declaration.per_simplex
            else ""
        )
        raise InputError(f"{key} has shape {shape}. {each}For several parameter sets use batch or jax.vmap.")


def on_sides(candidates: Candidates, values: Float[Array, "*E"]) -> tuple[Float[Array, "*T"], ...]:
    """The values of each triangle's three edges. One number for all edges stays one number."""
    values = jnp.asarray(values)
    return tuple(values[side] if values.ndim else values for side in candidates.triangle_edges.T)


def initial_marginals(candidates: Candidates, params: Params) -> Complex:
    """The probability of each simplex at the first step."""
    ab, bc, ac = on_sides(candidates, params.initial.edge)
    return Complex(
        jnp.broadcast_to(params.initial.edge, candidates.num_edges),
        jnp.broadcast_to(params.initial.fill * (ab * bc * ac), candidates.num_triangles),
    )


def sample_initial(key: PRNGKeyArray, candidates: Candidates, params: Params) -> Complex:
    """A connected Erdős–Rényi graph with the share `initial.fill` of its 3-cliques filled.

    Where 100 draws give no connected graph, as on sparse candidates, the last one stands.
    With a `fill` for each triangle, each 3-clique is filled independently.
    """
    check_shapes(candidates, params, declared("initial"))
    edge_key, fill_key = jax.random.split(key)

    def draw(attempt: Array | int) -> Bool[Array, " E"]:
        return _uniform(jax.random.fold_in(edge_key, attempt), candidates.num_edges) < params.initial.edge

    attempt = jax.lax.while_loop(
        lambda attempt: (attempt < _TRIES_TO_CONNECT) & ~_connected(candidates, draw(attempt)),
        lambda attempt: attempt + 1,
        1,
    )
    edges = draw(attempt)
    cliques = weakest_side(candidates, edges)
    if np.ndim(params.initial.fill):
        return Complex(edges, cliques & (_uniform(fill_key, candidates.num_triangles) < params.initial.fill))
    order = jax.random.permutation(fill_key, candidates.num_triangles)
    chosen = jnp.cumsum(cliques[order]) <= jnp.round(params.initial.fill * cliques.sum())
    return Complex(edges, cliques & jnp.zeros_like(cliques).at[order].set(chosen))


def sample_next(key: PRNGKeyArray, candidates: Candidates, params: Params, now: Complex) -> Complex:
    """One transition: edges and triangle proposals move independently, then the new edges gate."""
    check_shapes(candidates, params, declared("dynamics"))
    edge_key, triangle_key = jax.random.split(key)
    rates = params.dynamics
    edges = _uniform(edge_key, candidates.num_edges) < jnp.where(
        now.edges, rates.edge_survival, rates.edge_birth
    )
    probability = jnp.where(now.triangles, rates.triangle_survival, rates.triangle_birth)
    proposed = _uniform(triangle_key, candidates.num_triangles) < probability
    return Complex(edges, proposed & weakest_side(candidates, edges))


def count_transitions(
    candidates: Candidates, truth: Complex | Sequence[Complex], elapsed: Any = None
) -> dict[str, float]:
    """The four rates and the two mean densities of known sequences, for `Params.replace`.

    A triangle's transition counts only where its new boundary is present, and only steps one transition
    apart count. A rate with no transition to count is left out, with a warning.

    Args:
        truth: (K, E) and (K, T) presence, or a list of such sequences.
        elapsed: the transitions before each step, or a list of them beside a list of sequences.
    """
    if isinstance(truth, Complex):
        truth, elapsed = [truth], [elapsed]
    tallies = np.zeros((6, 2), np.int64)
    for sequence, gaps in zip(truth, [None] * len(truth) if elapsed is None else elapsed, strict=True):
        edges, triangles = map(np.asarray, as_sequence(candidates, sequence))
        for step in range(len(edges)):
            closed = edges[step][candidates.triangle_edges].all(axis=1)
            outcomes = [edges[step], triangles[step][closed]]
            if step and (gaps is None or gaps[step] == 1):
                before = [edges[step - 1], triangles[step - 1][closed]]
                outcomes += [
                    now[was == alive] for now, was in zip(outcomes, before, strict=True) for alive in (0, 1)
                ]
            tallies[: len(outcomes)] += [(outcome.sum(), outcome.size) for outcome in outcomes]
    rates = (f"dynamics.{level}_{rate}" for level in ("edge", "triangle") for rate in ("birth", "survival"))
    counted = dict(zip(("initial.edge", "initial.fill", *rates), tallies, strict=True))
    if unseen := [key for key, (_, trials) in counted.items() if not trials]:
        message = f"The complexes hold nothing to count for {', '.join(unseen)}, so those are not estimated."
        warnings.warn(message, DataWarning, stacklevel=2)
    return {key: float(present / trials) for key, (present, trials) in counted.items() if trials}


def as_sequence(candidates: Candidates, truth: Complex) -> Complex:
    """`truth` as booleans, once it is seen to be a sequence of complexes on `candidates`."""
    traced = any(isinstance(level, jax.core.Tracer) for level in truth)
    as_array: Any = jnp.asarray if traced else np.asarray
    edges, triangles = map(as_array, truth)
    steps = len(edges) if edges.ndim == 2 else 0
    expected = (steps, candidates.num_edges), (steps, candidates.num_triangles)
    if not steps or (edges.shape, triangles.shape) != expected:
        raise InputError(
            f"A sequence of complexes needs shapes (K, {candidates.num_edges}) and "
            f"(K, {candidates.num_triangles}); got {edges.shape} and {triangles.shape}."
        )
    present = Complex(edges.astype(bool), triangles.astype(bool))
    if traced:
        return present
    if (edges != present.edges).any() or (triangles != present.triangles).any():
        raise InputError("A sequence of complexes must hold only 0 and 1. Threshold it first.")
    step, triangle = np.nonzero(present.triangles)
    sides = present.edges[step[:, None], np.asarray(candidates.triangle_edges)[triangle]]
    if (gaping := np.flatnonzero(~sides.all(axis=1))).size:
        raise InputError(
            f"At step {step[gaping[0]]}, triangle {candidates.triangle_nodes[triangle[gaping[0]]].tolist()} "
            "is present without one of its edges. Add the edge or drop the triangle."
        )
    return present


def _uniform(key: PRNGKeyArray, size: int) -> Array:
    return jax.random.uniform(key, (size,), jnp.float32)  # a key gives the same complex with x64 on or off


def _connected(candidates: Candidates, edges: Bool[Array, " E"]) -> Bool[Array, ""]:
    tails, heads = candidates.edge_nodes.T

    def spread(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        reached, _ = carry
        touched = edges & (reached[tails] | reached[heads])
        return reached.at[tails].max(touched).at[heads].max(touched), reached

    nothing = jnp.zeros(candidates.num_nodes, bool)
    start = nothing.at[0].set(True), nothing
    return jax.lax.while_loop(lambda carry: (carry[0] != carry[1]).any(), spread, start)[0].all()
