"""Small complexes whose outputs can be worked out by hand."""

import numpy as np
import pandas as pd

from simtrack_jax import Dataset, Result
from simtrack_jax.model import Params
from simtrack_jax.topology import Candidates

LABELS = ["007", "NA", "</script><script>window.ran=1</script>", "=1+1", r"$\oops{$ é"]
A, B, C, D, E = LABELS
TIMES = pd.date_range("2024-03-31 01:00", periods=3, freq="h", tz="Europe/Paris")  # across a clock change
LINKS = [(1, 0), (1, 2), (0, 2), (3, 2), (1, 3)]  # two triangles on the edge 1-2; node 4 is alone


def kite(**changes):
    """A result with awkward labels, zoned times and links that point both ways."""
    fields = {
        "edges": [[0.9, 0.8, 0.7, 0.1, 0.0], [0.2, 0.9, 0.6, 0.5, 0.6], [0.7, 1.0, 0.3, 0.9, 0.8]],
        "triangles": [[0.6, 0.0], [0.1, 0.3], [0.2, 0.75]],
        "edge_nodes": LINKS,
        "labels": LABELS,
        "times": TIMES,
        "method": "belief",
        "params": Params(dynamics={"edge_birth": 0.123}, extra={"gains": [1.0, 2.0]}),
        "learned": ["dynamics.edge_birth"],
        "losses": [3.0, 2.0, 1.5],
        "notes": ["Columns were <b>standardised</b>."],
    }
    return Result(**fields | changes)


def signed_kite(**changes):
    """The kite with strengths of both signs."""
    fields = {
        "edge_strengths": [
            [0.5, -0.2, 0.1, 0.9, 0.0],
            [0.4, -0.4, 0.3, -0.1, 0.2],
            [-0.3, -0.6, 0.7, -0.2, 0.4],
        ],
        "triangle_strengths": [[1.5, 0.1], [0.2, -3.0], [0.3, -0.5]],
    }
    return kite(**fields | changes)


def thresholded(result):
    """The true complex that `result` gets exactly right."""
    return Dataset(
        true_edges=result.edges >= result.threshold,
        true_triangles=result.triangles >= result.threshold,
        **{name: getattr(result, name) for name in ("edge_nodes", "triangle_nodes", "labels", "times")},
        timezone=result.timezone,
    )


def random_result(seed, *, nodes=7, steps=6):
    random, candidates = np.random.default_rng(seed), Candidates.complete(nodes)
    edges = random.random((steps, candidates.num_edges)) ** 0.5
    fill = random.random((steps, candidates.num_triangles)) ** 0.5
    return Result(edges=edges, triangles=edges[:, candidates.triangle_edges].min(axis=2) * fill)
