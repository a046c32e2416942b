"""Where the nodes go. One layout serves every step, so that only the complex moves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse
from scipy.sparse import csgraph

from simtrack_jax.data.timeline import Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.plot.sources import drawn

if TYPE_CHECKING:
    from simtrack_jax.data.labelled import Labelled
    from simtrack_jax.data.study import Study

Points = Float[np.ndarray, "N 2"]

_MOST_ON_A_CIRCLE = 32
_MOST_TO_RELAX = 600  # repulsion costs N² a round
_PIVOTS, _ROUNDS = 50, 200
_STIFFNESS, _GRAVITY = 10.0, 1.0


def layout(source: "Labelled | Study") -> dict[Any, tuple[float, float]]:
    """The default position of each label. Pass it as `positions=` to draw several results alike.

    A few nodes go on a circle in their own order. More are placed near those they are often linked to.
    """
    timeline = drawn(source, None)
    return dict(zip(timeline.labels.tolist(), map(tuple, place(timeline, None).tolist()), strict=True))


def place(timeline: Timeline, positions: Any) -> Points:
    """The user's `positions` in the order of the labels, or the default layout."""
    if positions is not None:
        return _in_order(positions, timeline.labels)
    count = len(timeline.labels)
    if count <= _MOST_ON_A_CIRCLE:
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.sin(angles), np.cos(angles)])
    share = (timeline.edges >= timeline.threshold).mean(axis=0)
    ends = timeline.candidates.edge_nodes[share > 0].T
    links = sparse.csr_array((share[share > 0], ends), shape=(count, count))
    points = _embed_distances(links + links.T)
    return _relax(points, (links + links.T).toarray() ** 2) if count <= _MOST_TO_RELAX else points


def _in_order(positions: Any, labels: np.ndarray) -> Points:
    expected = f"positions must give a finite (x, y) for each of the {len(labels):,} nodes"
    if isinstance(positions, pd.DataFrame):
        positions = dict(zip(positions.index, positions.to_numpy(), strict=True))
    if isinstance(positions, Mapping):
        by_text = {str(label): point for label, point in positions.items()}
        if missing := [label for label in labels.tolist() if str(label) not in by_text]:
            raise InputError(f"{expected}; {missing[0]!r} has none.")
        positions = [by_text[str(label)] for label in labels]
    try:
        points = np.asarray(positions, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{expected}: {error}") from error
    if points.shape != (len(labels), 2) or not np.isfinite(points).all():
        raise InputError(f"{expected}; got shape {points.shape} with {np.sum(~np.isfinite(points))} gaps.")
    return points


def _embed_distances(links: sparse.csr_array) -> Points:
    """Classical scaling of the hop counts to a few pivots (Brandes and Pich's pivot MDS)."""
    random, count = np.random.default_rng(0), links.shape[0]
    pivots = random.choice(count, min(count, _PIVOTS), replace=False)
    hops = csgraph.shortest_path(links, unweighted=True, indices=pivots).T
    reached = np.isfinite(hops)
    squares = np.where(reached, hops, hops[reached].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = squares @ np.linalg.svd(squares, full_matrices=False).Vh[:2].T
    # Nodes with the same neighbours would otherwise coincide.
    return points / points.std() + random.normal(scale=0.2 / np.sqrt(count), size=points.shape)


def _relax(points: Points, weights: Float[np.ndarray, "N N"]) -> Points:
    """Fruchterman and Reingold's forces, with a pull to the centre that keeps lone nodes in view."""
    count = len(points)
    strength = np.sqrt(weights.sum(axis=1) + weights.sum() / count + 1e-12)
    springs = _STIFFNESS * weights / np.outer(strength, strength)  # or dense data collapses to a dot
    spots = (points[:, 0] + 1j * points[:, 1]) * np.sqrt(count) / 2
    for reach in np.geomspace(np.sqrt(count) / 4, 0.02, _ROUNDS):
        apart = spots[:, None] - spots[None, :]
        distance = np.maximum(np.abs(apart), 0.01)
        force = (apart * (1 / distance**2 - springs * distance)).sum(axis=1) - _GRAVITY * spots
        spots += force * reach / np.maximum(np.abs(force), 1)
    if (linked := weights.any(axis=1)).any():  # draw in the strays, which would shrink all the others
        spots -= spots[linked].mean()
        radius = np.abs(spots) / np.quantile(np.abs(spots[linked]), 0.95)
        spots = np.minimum(radius, 1 + 0.1 * np.log(np.maximum(radius, 1))) * np.exp(1j * np.angle(spots))
    return np.column_stack([spots.real, spots.imag])
