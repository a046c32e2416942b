"""Triadic closure: two nodes that share neighbours are likelier to be linked than two that share none."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.belief.modes import TINY, Joint, Modes
from simtrack_jax.filters.protocol import ForwardPass
from simtrack_jax.topology import Candidates

_FEW = 1e-3  # shared neighbours; fewer are the prior's leftovers, and no reason to favour a pair
_BRIDGES = 0.05  # of the mean, granted to every pair, so that a first link between two clusters can be found


def shared_neighbours(candidates: Candidates, edges: Float[Array, " E"]) -> Float[Array, " E"]:
    """The expected number that each pair has, over its mean and with a floor. It is 1 where no pair has any.

    The square of the adjacency matrix also counts triangles that are not among the candidates.
    """
    a, b = candidates.edge_nodes.T
    adjacency = jnp.zeros((candidates.num_nodes,) * 2, edges.dtype).at[a, b].set(edges).at[b, a].set(edges)
    shared = jnp.matmul(adjacency, adjacency, precision="highest")[a, b] + _FEW
    return _BRIDGES + (1 - _BRIDGES) * shared / shared.mean()


def _favoured(
    probability: Float[Array, "*E"], closure: Float[Array, ""], shared: Float[Array, " E"]
) -> Float[Array, " E"]:
    """A share `closure` of the prior odds goes to the pairs in proportion to their `shared` neighbours."""
    weighted = probability * (1 - closure + closure * shared)
    return weighted / jnp.maximum(weighted + (1 - probability), TINY)


def favouring(modes: Modes, closure: Float[Array, ""], shared: Float[Array, " E"]) -> Modes:
    """The edges' chain, with a birth rate and a starting probability for each edge."""
    return eqx.tree_at(
        lambda chain: (chain.presence.birth, chain.initial),
        modes,
        replace_fn=lambda rate: _favoured(rate, closure, shared),
    )


def chain_and_start(
    modes: Modes, run: ForwardPass, closure: Float[Array, ""], shared: Float[Array, " E"]
) -> tuple[Modes, Joint]:
    """That chain, and its state before the first step. A resumed run starts from a posterior, as it is."""
    edges = run.start.edges
    edges = jnp.where(run.transitions[0] == 0, _favoured(edges, closure, shared), edges)
    return favouring(modes, closure, shared), modes.given(run.latent[0], edges)
