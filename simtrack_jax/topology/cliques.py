"""Candidate triangles that follow from the likely edges, where all triples would be too many."""

import numpy as np
from jaxtyping import Float

from simtrack_jax.topology.candidates import Candidates

_KEPT_A_ROUND = 0.85  # of the edges, and so about 0.6 of the triangles


def closing_likely_edges(
    candidates: Candidates, peaks: Float[np.ndarray, " E"], floor: float, most: int
) -> tuple[Candidates, float]:
    """The same edges with at `most` so many triangles, and a probability that no other triangle can pass.

    A triangle is no likelier than its weakest edge. So the triangles are the 3-cliques of the edges whose
    `peaks` reach `floor`, or of the likeliest of them.
    """
    ends, order = np.asarray(candidates.edge_nodes), np.argsort(-peaks, kind="stable")
    count = wanted = int((peaks >= floor).sum())
    while _count_cliques(ends[order[:count]], candidates.num_nodes) > most:
        count = int(_KEPT_A_ROUND * count)
    triangles = Candidates.from_edges(ends[order[:count]]).triangle_nodes if count else ()
    closed = Candidates.from_edges(ends, num_nodes=candidates.num_nodes, triangles=triangles)
    return closed, floor if count == wanted else float(peaks[order[count]])


def _count_cliques(ends: np.ndarray, num_nodes: int) -> float:
    """trace(A³) / 6, which lists none of them."""
    adjacency = np.zeros((num_nodes, num_nodes), np.float32)
    adjacency[ends[:, 0], ends[:, 1]] = adjacency[ends[:, 1], ends[:, 0]] = 1
    return float((adjacency @ adjacency * adjacency).sum(dtype=float)) / 6
