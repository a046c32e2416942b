"""The nodes for a page: their labels, their places in the network, and their order in the matrix."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.cluster import hierarchy
from scipy.spatial import distance

from simtrack_jax.data.timeline import Timeline
from simtrack_jax.plot.layouts import place

_MOST_IN_THEIR_OWN_ORDER = 32
_MOST_TO_CLUSTER = 1_000  # it compares every two rows of the matrix


def describe_nodes(timeline: Timeline, positions: Any) -> dict[str, Any]:
    points = place(timeline, positions)
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return {
        "labels": timeline.labels.astype(str).tolist(),
        "positions": (points / (np.abs(points).max() or 1)).round(4).tolist(),
        "order": _order(timeline, points).tolist(),
    }


def _order(timeline: Timeline, points: Float[np.ndarray, "N 2"]) -> Int[np.ndarray, " N"]:
    """Nodes with the same neighbours go side by side, so that communities show as blocks."""
    count = len(points)
    if count <= _MOST_IN_THEIR_OWN_ORDER:
        return np.arange(count)
    if count > _MOST_TO_CLUSTER:
        return np.argsort(np.arctan2(*points.T))
    shares, (tails, heads) = np.eye(count), timeline.candidates.edge_nodes.T
    shares[tails, heads] = shares[heads, tails] = (timeline.edges >= timeline.threshold).mean(axis=0)
    return hierarchy.leaves_list(hierarchy.linkage(distance.pdist(shares, "cosine").clip(0), "average"))
