"""Sparse boundary matrices, Hodge Laplacians and Betti numbers of one complex, on the host."""

import heapq
from collections import defaultdict

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse import csgraph

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.topology.candidates import Candidates
from simtrack_jax.topology.complexes import Complex

__all__ = ["betti_numbers", "boundaries", "laplacian"]

# Ranks modulo a prime are exact, where an SVD needs a tolerance and a dense matrix.
# They equal the real ranks unless the complex has torsion of this very order.
_PRIME = 2**18 - 5  # small enough that sums of 2¹⁷ products are exact in float64
_LONGEST_SPARSE_PIVOT = 16  # entries; a longer pivot fills in more than it eliminates
_WORTH_ANOTHER_PASS = 0.995  # a sparse pass that leaves more than this hands over to dense elimination


def boundaries(candidates: Candidates, present: Complex) -> tuple[sparse.csr_array, sparse.csr_array]:
    """B₁ (nodes by edges) and B₂ (edges by triangles) of the `present` simplices, in the candidates' order.

    An edge has −1 at its tail and +1 at its head. A triangle's column gives its curl, so B₁B₂ = 0.
    """
    ends, sides, signs = _restrict(candidates, present)
    directions = np.broadcast_to([-1, 1], ends.shape)
    return _incidence(ends, directions, candidates.num_nodes), _incidence(sides, signs, len(ends))


def laplacian(candidates: Candidates, present: Complex, *, order: int = 1) -> sparse.csr_array:
    """The Hodge Laplacian on nodes (B₁B₁ᵀ), edges (B₁ᵀB₁ + B₂B₂ᵀ) or triangles (B₂ᵀB₂): order 0, 1 or 2."""
    if order not in (0, 1, 2):
        raise InputError(f"order must be 0 (nodes), 1 (edges) or 2 (triangles); got {order!r}.")
    b1, b2 = boundaries(candidates, present)
    if order == 1:
        return sparse.csr_array(b1.T @ b1 + b2 @ b2.T)
    return sparse.csr_array(b1 @ b1.T if order == 0 else b2.T @ b2)


def betti_numbers(candidates: Candidates, present: Complex) -> tuple[int, int, int]:
    """The numbers of components, of unfilled cycles and of enclosed voids."""
    ends, sides, signs = _restrict(candidates, present)
    forest = _spanning_forest(ends, candidates.num_nodes)
    # A cycle is fixed by its edges outside a spanning forest, so the forest's rows add nothing to B₂'s rank.
    rank1, rank2 = int(forest.sum()), _rank(sides, np.where(forest[sides], 0, signs))
    return candidates.num_nodes - rank1, len(ends) - rank1 - rank2, len(sides) - rank2


def _restrict(
    candidates: Candidates, present: Complex
) -> tuple[Int[np.ndarray, "e 2"], Int[np.ndarray, "t 3"], Int[np.ndarray, "t 3"]]:
    edges, triangles = map(np.asarray, present)
    expected = (candidates.num_edges,), (candidates.num_triangles,)
    if (edges.shape, triangles.shape) != expected or not edges.dtype == triangles.dtype == bool:
        raise InputError(
            f"Expected one step of booleans, with shapes {expected}; got {edges.shape} of {edges.dtype} "
            f"and {triangles.shape} of {triangles.dtype}. Pick a step and apply a threshold."
        )
    sides = candidates.triangle_edges[triangles]
    if not edges[sides].all():
        raise InputError("A triangle is present without all three of its edges, so this is not a complex.")
    return candidates.edge_nodes[edges], (np.cumsum(edges) - 1)[sides], candidates.triangle_signs[triangles]


def _incidence(faces: Int[np.ndarray, "S F"], signs: Int[np.ndarray, "S F"], rows: int) -> sparse.csr_array:
    columns = np.repeat(np.arange(len(faces)), faces.shape[1])
    return sparse.csr_array((signs.ravel().astype(float), (faces.ravel(), columns)), shape=(rows, len(faces)))


def _spanning_forest(ends: Int[np.ndarray, "E 2"], num_nodes: int) -> Bool[np.ndarray, " E"]:
    """Stars around the busiest nodes, which leave many triangles with one side outside the forest."""
    busyness = np.argsort(np.argsort(np.bincount(ends.ravel(), minlength=num_nodes)))
    order = np.argsort(-busyness[ends].max(axis=1), kind="stable")
    graph = sparse.csr_array((np.arange(1.0, len(ends) + 1), ends[order].T), shape=(num_nodes, num_nodes))
    forest = np.zeros(len(ends), bool)
    forest[order[csgraph.minimum_spanning_tree(graph).data.astype(int) - 1]] = True
    return forest


def _rank(rows: Int[np.ndarray, "T 3"], entries: Int[np.ndarray, "T 3"]) -> int:
    """The rank of a matrix with three entries a column. Pivots that cause no fill-in go first, in bulk."""
    rank, before = 0, np.inf
    while 0 < (size := int(np.count_nonzero(entries))) < _WORTH_ANOTHER_PASS * before:
        before, used = size, entries != 0
        pivot_rows = np.unique(rows[used & (used.sum(axis=1, keepdims=True) == 1)])
        used &= ~np.isin(rows, pivot_rows)
        alone = np.bincount(rows[used], minlength=rows.max() + 1) == 1
        pivot_columns = (used & alone[rows]).any(axis=1)
        rank += len(pivot_rows) + int(pivot_columns.sum())
        left = used.any(axis=1) & ~pivot_columns
        rows, entries = rows[left], (entries * used)[left]
    pairs = zip(rows.tolist(), entries.tolist(), strict=True)
    return rank + _eliminate([{r: v for r, v in zip(*pair, strict=True) if v} for pair in pairs])


def _eliminate(columns: list[dict[int, int]]) -> int:
    """Gaussian elimination on the shortest column and its emptiest row, sparse until it fills in."""
    holders = defaultdict(set)
    for index, column in enumerate(columns):
        for row in column:
            holders[row].add(index)
    queue, rank = sorted((len(column), index) for index, column in enumerate(columns)), 0
    while queue:
        length, index = heapq.heappop(queue)
        if not length or length != len(pivot := columns[index]):
            continue
        if length > _LONGEST_SPARSE_PIVOT:
            return rank + _dense_rank([column for column in columns if column])
        columns[index], rank = {}, rank + 1
        for row in pivot:
            holders[row].remove(index)
        pivot_row = min(pivot, key=lambda row: len(holders[row]))
        inverse = pow(pivot[pivot_row], -1, _PRIME)
        for other in list(holders[pivot_row]):
            column = columns[other]
            factor = column[pivot_row] * inverse % _PRIME
            for row, value in pivot.items():
                if remainder := (column.pop(row, 0) - factor * value) % _PRIME:
                    column[row] = remainder
                    holders[row].add(other)
                else:
                    holders[row].remove(other)
            heapq.heappush(queue, (len(column), other))
    return rank


def _dense_rank(columns: list[dict[int, int]]) -> int:
    places = {row: place for place, row in enumerate(set().union(*columns))}
    require_memory(32 * len(columns) * len(places), "Finding these Betti numbers", "Raise the threshold.")
    vectors = np.zeros((len(columns), len(places)))
    for vector, column in zip(vectors, columns, strict=True):
        vector[[places[row] for row in column]] = list(column.values())
    return len(_reduced_basis(vectors % _PRIME)[1])


def _reduced_basis(vectors: Float[np.ndarray, "V D"]) -> tuple[Float[np.ndarray, "R D"], list[int]]:
    """A reduced echelon basis and its pivots, by halves, so that the work is in matrix products."""
    if not vectors.any():
        return vectors[:0], []
    if len(vectors) == 1:
        pivot = int(vectors.argmax())
        return vectors * pow(int(vectors[0, pivot]), -1, _PRIME) % _PRIME, [pivot]
    first, rest = np.array_split(vectors, 2)
    upper, early = _reduced_basis(first)
    lower, late = _reduced_basis((rest - rest[:, early] @ upper) % _PRIME)
    return np.vstack([(upper - upper[:, late] @ lower) % _PRIME, lower]), early + late
