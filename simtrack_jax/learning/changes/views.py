"""Which features a recording offers: of node signals, of flows, or of contacts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.errors import InputError
from simtrack_jax.learning.changes import features, samples
from simtrack_jax.learning.changes.features import Features
from simtrack_jax.learning.changes.samples import FEWEST_BLOCKS, MOST_BLOCKS
from simtrack_jax.memory import require_memory
from simtrack_jax.topology import Candidates

_VALUES_TO_HOLD = 2e7  # blocks times features; past this the blocks get longer
_FEWEST_FOR_MEMORY = 64
_BYTES_A_VALUE = 60  # with the copies that a test makes
_NOTABLE_LAG = 0.25  # of the squared τ at no lag, from which lagged links are tested too
_MOST_BLOCKS_OF_CONTACTS = 128


class Views(NamedTuple):
    """Features over the same blocks, whose `bounds` count steps, with `doubts` to pass on to the user."""

    features: list[Features]
    bounds: Float[np.ndarray, " B+1"]
    doubts: list[str]


def of_signals(
    nodes: Float[np.ndarray, "K N M0"] | None,
    flows: Float[np.ndarray, "K E M1"] | None,
    network: Candidates | None,
) -> Views:
    """The pairs of `nodes`, and the triangles of the `network` that the `flows` run on."""
    triangles = 0 if network is None or flows is None else network.num_triangles
    if nodes is None and not triangles:
        raise InputError(
            "No three links close a triangle, and in flows only a triangle can change: the size of one "
            "link's flow is its loudness. To test the links' correlations, give them as columns of a table."
        )
    size = (0 if nodes is None else nodes.shape[1] ** 2) + 3 * triangles
    most = int(np.clip(_VALUES_TO_HOLD / size, _FEWEST_FOR_MEMORY, MOST_BLOCKS))
    runs = [
        _innovations(windows) if windows is not None else None
        for windows in (nodes, flows if triangles else None)
    ]
    fewest = min(filter(None, runs), key=lambda run: len(run.places))
    lags = samples.memory(fewest.values)
    bounds, doubts = samples.cut(fewest, lags, most), []
    if lags * (len(bounds) - 1) > len(fewest.places):
        doubts.append(
            f"The signals stay alike for {lags:,} samples, which is long for a recording of "
            f"{len(fewest.places):,}, so the p-value may be too small. Try difference=True."
        )
    require_memory(_BYTES_A_VALUE * size * len(bounds), "The test for change", "Use fewer nodes.")
    found = []
    if runs[0] is not None:
        found += [features.node_pairs(runs[0], bounds), lagged := features.lagged_pairs(runs[0], bounds)]
        if _energy(lagged) < _NOTABLE_LAG * _energy(found[0]):
            found.pop()  # a view without links only costs power
    if runs[1] is not None and network is not None:
        found.append(features.cancellation(runs[1], bounds, network))
    return _checked(Views(found, bounds, doubts))


def of_contacts(
    edges: Bool[np.ndarray, "K E"], triangles: Bool[np.ndarray, "K T"] | None, candidates: Candidates
) -> Views:
    """Only a meeting's start counts: one that lasts would look like a stretch of change."""
    active = np.flatnonzero(edges.any(axis=1))
    if len(active) <= FEWEST_BLOCKS:
        raise InputError(
            f"A test for change needs contacts in over {FEWEST_BLOCKS} steps; there are {len(active)}. "
            "Read them with a shorter window."
        )
    blocks = min(len(active) - 1, _MOST_BLOCKS_OF_CONTACTS)
    bounds = (len(active) - 1) * np.arange(blocks + 1) // blocks
    found = [
        features.meetings(present[active[1:]] & ~present[active[:-1]], bounds, np.asarray(simplices))
        for present, simplices in ((edges, candidates.edge_nodes), (triangles, candidates.triangle_nodes))
        if present is not None
    ]
    return _checked(Views(found, np.append(active[1:], active[-1] + 1)[bounds].astype(float), []))


def _innovations(windows: Float[np.ndarray, "K C M"]) -> samples.Samples:
    run = samples.unroll(windows)
    return run._replace(values=samples.prewhiten(run.values))


def _energy(view: Features) -> float:
    """The summed squares of the means, less their noise. Under the null it is independent of the test."""
    blocks = len(view.values)
    noise = (view.deviations() ** 2).sum() / (blocks * (blocks - 1))
    return max(float((view.mean() ** 2).sum() - noise), 0.1 * noise)


def _checked(views: Views) -> Views:
    measured = [
        view for view in views.features if ((view.weights > 0).sum(axis=0) >= FEWEST_BLOCKS // 2).any()
    ]
    if not measured:
        raise InputError(
            "There is too little to test: no two signals vary together in five blocks of samples, or hardly "
            "any meeting starts. Check for missing and constant signals, and that all share one clock."
        )
    return views._replace(features=measured)
