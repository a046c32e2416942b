"""Which features a recording offers: of node signals, of flows, or of contacts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import counted
from simtrack_jax.spelling import spelt
from simtrack_jax.stats import products, samples
from simtrack_jax.stats.changes import factors, features
from simtrack_jax.stats.changes.features import Features
from simtrack_jax.stats.samples import FEWEST_BLOCKS, FEWEST_SAMPLES, MOST_BLOCKS, Samples
from simtrack_jax.topology import Candidates

_VALUES_TO_HOLD = 1e7  # blocks times features; past this the blocks get longer
_FEWEST_FOR_MEMORY = 48
_BYTES_A_VALUE = 60  # with the copies that a test makes
_NOTABLE_LAG = 0.25  # of the squared τ at no lag, from which lagged links are tested too
_MOST_BLOCKS_OF_CONTACTS = 128

_Measure = Callable[[Float[np.ndarray, " B+1"]], Features]


class Views(NamedTuple):
    """Features over the same blocks, whose `bounds` count steps.

    Attributes:
        likeness: the correlation that memory leaves between a block and those after it.
    """

    features: list[Features]
    bounds: Float[np.ndarray, " B+1"]
    likeness: float


class Recording(NamedTuple):
    """What can be tested.

    Attributes:
        between: the views of the stretch between two places, cut into blocks as if it stood alone, or
            None if it holds too little.
        notes: to pass on to the user.
    """

    whole: Views
    between: Callable[[float, float], Views | None]
    notes: list[str]


def of_signals(
    nodes: Samples | None, flows: Samples | None, network: Candidates | None, hidden: int | str = "auto"
) -> Recording:
    """The pairs and products of `nodes`, and the triangles of the `network` that the `flows` run on."""
    count = 0 if nodes is None else nodes.by_trial().shape[2]
    triangles = 0 if flows is None or network is None else network.num_triangles
    shocks, currents = _innovations(nodes if count > 1 else None), _innovations(flows if triangles else None)
    if not (runs := [run for run in (shocks, currents) if run is not None]):
        raise InputError(
            "The test needs two node signals, or flows on three links that close a triangle. The size of "
            "one link's flow is only its loudness."
        )
    sparsest, size = min(runs, key=lambda run: len(run.places)), count**2 + 3 * triangles
    if (length := len(sparsest.places)) < FEWEST_SAMPLES:
        raise InputError(
            f"A test for change needs at least {FEWEST_SAMPLES} samples, and the windows hold {length:,}. "
            "Give a longer recording."
        )
    memory = samples.Memory.of(sparsest.values)
    lags, most = memory.block(), min(max(int(_VALUES_TO_HOLD / size), _FEWEST_FOR_MEMORY), MOST_BLOCKS)
    bounds, notes = samples.cut(sparsest, lags, most), list[str]()
    require_memory(_BYTES_A_VALUE * size * len(bounds), "The test for change", "Use fewer nodes.")
    measures = [] if nodes is None or shocks is None else _of_nodes(nodes, shocks, bounds, hidden, notes)
    if currents is not None and network is not None:
        measures.append(functools.partial(features.cancellation, currents, network))

    def views(bounds: Float[np.ndarray, " B+1"], length: int) -> Views | None:
        likeness = memory.likeness(length // (len(bounds) - 1))
        return _measured([measure(bounds) for measure in measures], bounds, likeness)

    def between(start: float, stop: float) -> Views | None:
        inside = sparsest.places[slice(*np.searchsorted(sparsest.places, (start, stop)))]
        if len(inside) < max(FEWEST_SAMPLES, lags * FEWEST_BLOCKS):
            return None
        return views(np.minimum(samples.cut(sparsest._replace(places=inside), lags, most), stop), len(inside))

    return _recording(views(bounds, length), between, notes)


def _of_nodes(
    nodes: Samples, shocks: Samples, bounds: Float[np.ndarray, " B+1"], hidden: int | str, notes: list[str]
) -> list[_Measure]:
    """Lagged links and products are tested where they show at all. An empty view would only cost power."""
    measures: list[_Measure] = [functools.partial(features.node_pairs, shocks)]
    whole: list[Features] = [pairs := features.node_pairs(shocks, bounds)]
    if _energy(later := features.lagged_pairs(shocks, bounds)) >= _NOTABLE_LAG * _energy(pairs):
        measures.append(functools.partial(features.lagged_pairs, shocks))
        whole.append(later)
    count, hidden = (loadings := factors.loadings(pairs, hidden)).shape
    if hidden:
        moved = factors.movements(pairs, loadings)
        measures = [
            functools.partial(_steadied, measure, moved, view.mean())
            for measure, view in zip(measures, whole, strict=True)
        ]
        notes.append(
            f"The nodes share {counted(hidden, 'hidden cause')}. If that only grows louder or fainter, the "
            f"test sees no change. Give {spelt('factors', 0)} to count that too."
        )
    if count > products.MOST_NODES:
        notes.append(f"Among over {products.MOST_NODES} nodes, triangles are not tested.")
    elif count > 2:
        starts = shocks.starts(bounds)
        sides = products.Sides.of(nodes.by_trial(), shocks.by_trial(), starts)
        terms = products.notable_terms(sides.split(starts), count)
        for lag in np.unique(terms[:, 0]):
            own = terms[terms[:, 0] == lag]
            series = shocks._replace(values=sides.series(own), trials=1)
            named = (own[:, 1:], "lagged strength") if lag else (np.sort(own[:, 1:]), "strength")
            measures.append(functools.partial(features.products, series, *named))
    return measures


def _steadied(measure: _Measure, moved: np.ndarray, usual: np.ndarray, bounds: np.ndarray) -> Features:
    return factors.steady(measure(bounds), moved, usual)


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
        steps = places[first:last]
        found = [features.meetings(starts[first:last], steps, rows, nodes) for starts, nodes in levels]
        return _measured(found, np.append(places[first + rows], float(stop)))

    return _recording(between(0, len(edges)), between, [])


def _innovations(run: Samples | None) -> Samples | None:
    return None if run is None else run._replace(values=samples.prewhiten(run.values))


def _energy(view: Features) -> float:
    """The summed squares of the means, less their noise. Under the null it is independent of the test."""
    blocks = len(view.values)
    noise = (view.deviations() ** 2).sum() / (blocks * (blocks - 1))
    return max(float((view.mean() ** 2).sum() - noise), 0.1 * noise)


def _measured(found: list[Features], bounds: Float[np.ndarray, " B+1"], likeness: float = 0) -> Views | None:
    kept = [view for view in found if ((view.weights > 0).sum(axis=0) >= FEWEST_BLOCKS // 2).any()]
    return Views(kept, bounds, likeness) if kept else None


def _recording(
    whole: Views | None, between: Callable[[float, float], Views | None], notes: list[str]
) -> Recording:
    if whole is None:
        raise InputError(
            "There is too little to test: no two signals vary together in five blocks of samples, or hardly "
            "any meeting starts. Check for missing and constant signals, and that all share one clock."
        )
    return Recording(whole, between, notes)
