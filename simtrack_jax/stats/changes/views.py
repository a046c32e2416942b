"""Which features a recording offers: of node signals, of flows, or of contacts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.stats import samples
from simtrack_jax.stats.changes import features
from simtrack_jax.stats.changes.features import Features
from simtrack_jax.stats.samples import FEWEST_BLOCKS, FEWEST_SAMPLES, MOST_BLOCKS
from simtrack_jax.topology import Candidates

_VALUES_TO_HOLD = 1e7  # blocks times features; past this the blocks get longer
_FEWEST_FOR_MEMORY = 48
_BYTES_A_VALUE = 60  # with the copies that a test makes
_NOTABLE_LAG = 0.25  # of the squared τ at no lag, from which lagged links are tested too
_MOST_BLOCKS_OF_CONTACTS = 128


class Views(NamedTuple):
    """Features over the same blocks, whose `bounds` count steps."""

    features: list[Features]
    bounds: Float[np.ndarray, " B+1"]


class Recording(NamedTuple):
    """What can be tested.

    Attributes:
        between: the views of the stretch between two places, cut into blocks as if it stood alone, or
            None if it holds too little.
        doubts: to pass on to the user.
    """

    whole: Views
    between: Callable[[float, float], Views | None]
    doubts: list[str]


def of_signals(
    nodes: Float[np.ndarray, "K N M0"] | None,
    flows: Float[np.ndarray, "K E M1"] | None,
    network: Candidates | None,
) -> Recording:
    """The pairs of `nodes`, and the triangles of the `network` that the `flows` run on."""
    runs, measures, size, lagged = [], [], 0, None
    if nodes is not None and nodes.shape[1] > 1:
        runs.append(run := _innovations(nodes))
        measures.append(functools.partial(features.node_pairs, run))
        lagged, size = functools.partial(features.lagged_pairs, run), nodes.shape[1] ** 2
    if flows is not None and network is not None and network.num_triangles:
        runs.append(run := _innovations(flows))
        measures.append(functools.partial(features.cancellation, run, network))
        size += 3 * network.num_triangles
    if not runs:
        raise InputError(
            "The test needs two node signals, or flows on three links that close a triangle. The size of "
            "one link's flow is only its loudness."
        )
    sparsest = min(runs, key=lambda run: len(run.places))
    if (count := len(sparsest.places)) < FEWEST_SAMPLES:
        raise InputError(
            f"A test for change needs at least {FEWEST_SAMPLES} samples, and the windows hold {count:,}. "
            "Give a longer recording."
        )
    lags, most = samples.memory(sparsest.values), max(int(_VALUES_TO_HOLD / size), _FEWEST_FOR_MEMORY)
    bounds, doubts = samples.cut(sparsest, lags, most := min(most, MOST_BLOCKS)), []
    if 2 * lags * FEWEST_BLOCKS > count:
        doubts.append(
            f"The signals stay alike for {lags:,} samples, which is long for a recording of {count:,}, "
            "so the p-value may be too small. Try difference=True."
        )
    require_memory(_BYTES_A_VALUE * size * len(bounds), "The test for change", "Use fewer nodes.")
    whole = [measure(bounds) for measure in measures]
    # A view without links would only cost power.
    if lagged is not None and _energy(later := lagged(bounds)) >= _NOTABLE_LAG * _energy(whole[0]):
        measures.append(lagged)
        whole.append(later)

    def between(start: float, stop: float) -> Views | None:
        inside = slice(*np.searchsorted(sparsest.places, (start, stop)))
        if inside.stop - inside.start < max(FEWEST_SAMPLES, 2 * lags * FEWEST_BLOCKS):
            return None
        bounds = np.minimum(samples.cut(sparsest._replace(places=sparsest.places[inside]), lags, most), stop)
        return _measured([measure(bounds) for measure in measures], bounds)

    return _recording(_measured(whole, bounds), between, doubts)


def of_contacts(
    edges: Bool[np.ndarray, "K E"], triangles: Bool[np.ndarray, "K T"] | None, candidates: Candidates
) -> Recording:
    """Only a meeting's start counts: one that lasts would look like a stretch of change."""
    active = np.flatnonzero(edges.any(axis=1))
    if len(active) <= FEWEST_BLOCKS:
        raise InputError(
            f"A test for change needs contacts in over {FEWEST_BLOCKS} steps; there are {len(active)}. "
            "Read them with a shorter window."
        )
    levels = []
    for present, simplices in ((edges, candidates.edge_nodes), (triangles, candidates.triangle_nodes)):
        if present is not None and (ever := present.any(axis=0)).any():
            seen = present[:, ever][active]
            levels.append((seen[1:] & ~seen[:-1], np.asarray(simplices)[ever]))
    # Every stretch keeps the whole's length of block: shorter ones would take a conversation for a change.
    places, length = active[1:], -(-(len(active) - 1) // _MOST_BLOCKS_OF_CONTACTS)

    def between(start: float, stop: float) -> Views | None:
        first, last = np.searchsorted(places, (start, stop))
        if (blocks := (last - first) // length) < FEWEST_BLOCKS:
            return None
        rows = (last - first) * np.arange(blocks) // blocks
        found = [features.meetings(starts[first:last], rows, simplices) for starts, simplices in levels]
        return _measured(found, np.append(places[first + rows], float(stop)))

    return _recording(between(0, len(edges)), between, [])


def _innovations(windows: Float[np.ndarray, "K C M"]) -> samples.Samples:
    run = samples.unroll(windows)
    return run._replace(values=samples.prewhiten(run.values))


def _energy(view: Features) -> float:
    """The summed squares of the means, less their noise. Under the null it is independent of the test."""
    blocks = len(view.values)
    noise = (view.deviations() ** 2).sum() / (blocks * (blocks - 1))
    return max(float((view.mean() ** 2).sum() - noise), 0.1 * noise)


def _measured(found: list[Features], bounds: Float[np.ndarray, " B+1"]) -> Views | None:
    kept = [view for view in found if ((view.weights > 0).sum(axis=0) >= FEWEST_BLOCKS // 2).any()]
    return Views(kept, bounds) if kept else None


def _recording(
    whole: Views | None, between: Callable[[float, float], Views | None], doubts: list[str]
) -> Recording:
    if whole is None:
        raise InputError(
            "There is too little to test: no two signals vary together in five blocks of samples, or hardly "
            "any meeting starts. Check for missing and constant signals, and that all share one clock."
        )
    return Recording(whole, between, doubts)
