"""The terms that a node's equation may hold, each known by its column."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from simtrack_jax.model.params.terms import Family
from simtrack_jax.topology import Candidates

NO_NODE = -1


class TermIndex(NamedTuple):
    """Node `target` follows `first`, or `first` times `second`, as they were `lag` samples earlier.

    Attributes:
        second: −1 in a linear term.
        simplex: the term's row among the candidate edges and then the triangles, or −1 for a blank.
    """

    target: Int[Array, "*S"]
    first: Int[Array, "*S"]
    second: Int[Array, "*S"]
    lag: Int[Array, "*S"]
    family: Int[Array, "*S"]
    simplex: Int[Array, "*S"]


class Catalogue(NamedTuple):
    """The terms at the same sample, or those from the past, which have the same layout.

    The columns are B blocks of N and then 3·T products, one for each corner of each triangle. The blocks hold
    every node at each lag, then its square, then its product with the target.

    Attributes:
        edges: each pair's row among the candidate edges, or −1.
        lag, family, allowed: of each block, and last of the products.
    """

    candidates: Candidates
    edges: Int[Array, "N N"]
    lag: Int[Array, " B+1"]
    family: Int[Array, " B+1"]
    allowed: Bool[Array, " B+1"]

    @property
    def blocks(self) -> int:
        return len(self.lag) - 1

    def at(self, columns: Int[Array, "N D"]) -> TermIndex:
        """The terms in these columns of each node's equation. A negative column is a blank."""
        nodes, blocks = len(columns), self.blocks
        target = jnp.broadcast_to(jnp.arange(nodes, dtype=columns.dtype)[:, None], columns.shape)
        block, first = jnp.clip(columns // nodes, 0, blocks), columns % nodes
        second = jnp.select([block == blocks - 2, block == blocks - 1], [first, target], NO_NODE)
        simplex = self.edges[target, first]
        if self.candidates.num_triangles:
            triangle, corner = jnp.divmod(jnp.maximum(columns - blocks * nodes, 0), 3)
            corners, product = jnp.asarray(self.candidates.triangle_nodes, columns.dtype), block == blocks
            first = jnp.where(product, corners[triangle, (corner == 0).astype(int)], first)
            second = jnp.where(product, corners[triangle, 2 - (corner == 2)], second)
            simplex = jnp.where(product, self.candidates.num_edges + triangle, simplex)
        simplex = jnp.where(columns < 0, -1, simplex)
        return TermIndex(target, first, second, self.lag[block], self.family[block], simplex)

    def sizes(self) -> Int[Array, " F"]:
        """The number of terms in each family, over all the equations."""
        each = [2 * self.candidates.num_edges] * self.blocks + [3 * self.candidates.num_triangles]
        return (
            jnp.zeros(len(Family), jnp.int32).at[self.family].add(jnp.array(each, jnp.int32) * self.allowed)
        )


def catalogues(
    candidates: Candidates,
    linear: Bool[Array, " L+1"],
    squares: Bool[Array, " 2"],
    products: Bool[Array, " 2"],
    step: int,
) -> tuple[Catalogue, Catalogue]:
    """The terms at the same sample, and those from the past.

    Args:
        linear: whether linear terms are allowed at each lag from 0.
        squares, products: whether they are allowed at the same sample, and `step` samples earlier.
    """
    ends, rows = jnp.asarray(candidates.edge_nodes).T, jnp.arange(candidates.num_edges, dtype=jnp.int32)
    edges = jnp.full((candidates.num_nodes,) * 2, -1, jnp.int32).at[ends, ends[::-1]].set(rows[None])
    lags = len(linear) - 1

    def listed(lag: list[int], family: list[Family], *allowed: Array) -> Catalogue:
        lag_, family_ = jnp.array(lag, jnp.int32), jnp.array(family, jnp.int32)
        return Catalogue(candidates, edges, lag_, family_, jnp.hstack(allowed))

    same = [Family.LINEAR] * lags + [Family.SQUARE] * 2 + [Family.PRODUCT]
    past = (
        [Family.LAGGED] + [Family.DISTANT] * (lags - 1) + [Family.LAGGED_SQUARE] * 2 + [Family.LAGGED_PRODUCT]
    )
    return (
        listed(
            [0] * (lags + 3), same, linear[0] & (jnp.arange(lags) == 0), squares[0], squares[0], products[0]
        ),
        listed([*range(1, lags + 1), *[step] * 3], past, linear[1:], squares[1], squares[1], products[1]),
    )
