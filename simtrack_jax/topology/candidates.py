"""The edges and triangles that may exist, with their boundaries as index arrays."""

import math
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Int

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.spelling import spelt

MAX_NODES = 10_000_000  # a larger number is an identifier, not a position
MAX_TRIANGLES = 50_000_000  # 30 GB in the belief filter
_BYTES_TO_BUILD_A_TRIANGLE = 150  # six (T, 3) arrays of int64
_PATHS_AT_ONCE = 2_000_000  # about 200 MB of scratch arrays


class Candidates(eqx.Module):
    """The simplices to track. Build them with `complete` or `from_edges`.

    Attributes:
        num_nodes: N.
        edge_nodes: edge (a, b) points from a to b.
        triangle_nodes: each row (a, b, c) has a < b < c.
        triangle_edges: the rows of `edge_nodes` that join ab, bc and ac.
        triangle_signs: the sign of each of those edges in the curl z_ab + z_bc − z_ac.
    """

    num_nodes: int = eqx.field(static=True)
    edge_nodes: Int[np.ndarray, "E 2"]
    triangle_nodes: Int[np.ndarray, "T 3"]
    triangle_edges: Int[np.ndarray, "T 3"]
    triangle_signs: Int[np.ndarray, "T 3"]

    @property
    def num_edges(self) -> int:
        """E."""
        return self.edge_nodes.shape[0]

    @property
    def num_triangles(self) -> int:
        """T."""
        return self.triangle_nodes.shape[0]

    @classmethod
    def complete(cls, num_nodes: int) -> Self:
        """All pairs and triples of `num_nodes` nodes, in lexicographic order."""
        if not isinstance(num_nodes, int | np.integer) or num_nodes < 2:
            raise InputError(f"Tracking needs a whole number of nodes, at least 2; got {num_nodes!r}.")
        _check_size(math.comb(num_nodes, 3))
        return cls.from_edges(np.column_stack(np.triu_indices(num_nodes, 1)))

    @classmethod
    def from_edges(cls, pairs: Any, *, num_nodes: int | None = None, triangles: Any = None) -> Self:
        """The given edges, in their order and direction, and their 3-cliques in lexicographic order.

        Args:
            pairs: (E, 2) node numbers from 0.
            num_nodes: N, if the last nodes have no edge.
            triangles: (T, 3) node numbers, to use in this order instead of every 3-clique.
        """
        edge_nodes = _simplices(pairs, 2, "edge")
        if not len(edge_nodes):
            raise InputError("There are no candidate edges. Give at least one pair of nodes.")
        needed = int(edge_nodes.max()) + 1
        num_nodes = needed if num_nodes is None else int(num_nodes)
        if not needed <= num_nodes <= MAX_NODES:
            raise InputError(f"The edges need {needed} to {MAX_NODES:,} nodes, but num_nodes is {num_nodes}.")
        index = _EdgeIndex(edge_nodes, num_nodes)
        if triangles is None:
            triangle_nodes = _three_cliques(edge_nodes, index)
        else:
            triangle_nodes = np.sort(_simplices(triangles, 3, "triangle"), axis=1)
        tails, heads = triangle_nodes[:, [0, 1, 0]], triangle_nodes[:, [1, 2, 2]]
        triangle_edges = index.find(tails, heads)
        if (open_rows := np.flatnonzero((triangle_edges < 0).any(axis=1))).size:
            raise InputError(
                f"Triangle {triangle_nodes[open_rows[0]].tolist()} has a side that is not a candidate edge. "
                "Add the edge or drop the triangle."
            )
        forward = edge_nodes[triangle_edges, 0] == tails
        signs = np.where(forward, np.int8(1), np.int8(-1)) * np.array([1, 1, -1], np.int8)
        return cls(num_nodes, edge_nodes, triangle_nodes, triangle_edges, signs)

    def edge_index(self, a: Any, b: Any) -> Int[np.ndarray, "..."]:
        """The row of the edge between nodes `a` and `b`, in either direction, or −1 if there is none."""
        rows = _EdgeIndex(np.asarray(self.edge_nodes), self.num_nodes).find(np.asarray(a), np.asarray(b))
        return np.where(np.maximum(a, b) < self.num_nodes, rows, -1)

    def with_triangles(self, kept: Any) -> Self:
        """The same edges with only the triangles that `kept` indexes."""
        rows = self.triangle_nodes[kept], self.triangle_edges[kept], self.triangle_signs[kept]
        return type(self)(self.num_nodes, self.edge_nodes, *rows)


class _EdgeIndex:
    def __init__(self, edge_nodes: Int[np.ndarray, "E 2"], num_nodes: int) -> None:
        self.num_nodes = num_nodes
        keys = self._key(*edge_nodes.T)
        self.order = np.argsort(keys).astype(np.int32)
        self.keys = keys[self.order]

    def _key(self, a: Int[np.ndarray, "*S"], b: Int[np.ndarray, "*S"]) -> Int[np.ndarray, "*S"]:
        return np.minimum(a, b).astype(np.int64) * self.num_nodes + np.maximum(a, b)

    def find(self, a: Int[np.ndarray, "*S"], b: Int[np.ndarray, "*S"]) -> Int[np.ndarray, "*S"]:
        keys = self._key(a, b)
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.order[place], -1)


def _simplices(rows: Any, width: int, kind: str) -> Int[np.ndarray, "S width"]:
    expected = f"Candidate {kind}s must be rows of {width} node numbers from 0 to {MAX_NODES - 1:,}"
    try:
        array = np.asarray(rows if hasattr(rows, "shape") else list(rows))
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}: {error}") from error
    if array.size == 0:
        return np.empty((0, width), np.int32)
    if array.ndim != 2 or array.shape[1] != width or array.dtype.kind not in "iuf":
        raise InputError(f"{expected}; got shape {array.shape} of {array.dtype}.")
    if (bad := ~((array >= 0) & (array < MAX_NODES) & (array == np.floor(array)))).any():
        raise InputError(f"{expected}; got {array[bad][0]}.")
    array = array.astype(np.int32)
    ordered = np.sort(array, axis=1)
    if (looped := (np.diff(ordered, axis=1) == 0).any(axis=1)).any():
        raise InputError(f"The {kind} {array[looped][0].tolist()} repeats a node. Remove it.")
    ordered = ordered[np.lexsort(ordered.T)]
    if (repeated := (ordered[1:] == ordered[:-1]).all(axis=1)).any():
        raise InputError(f"The {kind} {ordered[1:][repeated][0].tolist()} is listed twice. Keep one.")
    return array


def _three_cliques(edge_nodes: Int[np.ndarray, "E 2"], index: _EdgeIndex) -> Int[np.ndarray, "T 3"]:
    """Close the paths a → b → c, with each edge pointing to its busier end so that hubs stay cheap."""
    degree = np.bincount(edge_nodes.ravel(), minlength=index.num_nodes)
    rank = np.argsort(np.argsort(degree, kind="stable"))
    upward = np.where(
        (rank[edge_nodes[:, 0]] < rank[edge_nodes[:, 1]])[:, None], edge_nodes, edge_nodes[:, ::-1]
    )
    tails, heads = upward[np.argsort(upward[:, 0], kind="stable")].T
    first = np.searchsorted(tails, np.arange(index.num_nodes + 1))
    onward = np.diff(first)[heads]
    cuts = np.searchsorted(np.cumsum(onward), np.arange(_PATHS_AT_ONCE, onward.sum(), _PATHS_AT_ONCE))
    found, total = [], 0
    for block in np.split(np.arange(len(tails)), cuts):
        edge = np.repeat(block, onward[block])
        offset = np.arange(len(edge)) - np.repeat(np.cumsum(onward[block]) - onward[block], onward[block])
        paths = np.column_stack([tails[edge], heads[edge], heads[first[heads[edge]] + offset]])
        found.append(np.sort(paths[index.find(paths[:, 0], paths[:, 2]) >= 0], axis=1))
        total += len(found[-1])
        _check_size(total)
    cliques = np.concatenate(found)
    return cliques[np.lexsort(cliques.T[::-1])]


def _check_size(triangles: int) -> None:
    advice = f"Restrict the search to a known network with {spelt('candidates')}, or use fewer nodes."
    if triangles > MAX_TRIANGLES:
        raise InputError(
            f"{triangles:,} candidate triangles are over the limit of {MAX_TRIANGLES:,}. {advice}"
        )
    require_memory(
        triangles * _BYTES_TO_BUILD_A_TRIANGLE, f"Listing {triangles:,} candidate triangles", advice
    )
