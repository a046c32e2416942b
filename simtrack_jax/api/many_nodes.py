"""Tables of so many nodes that their triples cannot all be candidates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.api.model_names import name_of
from simtrack_jax.api.running import DEFAULT_FLOOR, LARGE_RUN
from simtrack_jax.io.containers import Dataset
from simtrack_jax.learning import calibrate
from simtrack_jax.memory import require_memory
from simtrack_jax.model import Signals
from simtrack_jax.model.measurements import MEASUREMENTS
from simtrack_jax.notes import Notes
from simtrack_jax.topology.candidates import MAX_TRIANGLES
from simtrack_jax.topology.cliques import closing_likely_edges
from simtrack_jax.tracking import Tracker

_MANY_TRIPLES = 3_000_000  # those of 263 nodes, which take 2 GB
_MOST_TRIANGLES = 1_000_000
_BYTES_A_PAIR = 100  # to list and index it


def too_many_triples(data: Dataset, options: Mapping[str, Any], floor: Any, recordings: int = 1) -> bool:
    """Whether to start from the pairs alone: the triples cannot be listed, or most would not be stored."""
    unlisted = data.edge_nodes is None and options.get("method") in (None, "belief")
    counted = options.get("density") is not None or (
        data.counts is not None if options.get("counts") is None else options["counts"] is not False
    )
    if not unlisted or counted or recordings * (triples := math.comb(len(data.labels), 3)) <= _MANY_TRIPLES:
        return False
    name = options.get("measurement")
    # Triangles that the signals say nothing about change no edge, so leaving them out changes no result.
    idle = options.get("fusion") is None and (
        name in (None, "auto")
        or (
            isinstance(name, str)
            and name in MEASUREMENTS
            and not MEASUREMENTS[name]().informs_triangles(data.signals)
        )
    )
    pruned = recordings * triples * len(data.times) > LARGE_RUN if floor is None else bool(floor)
    return triples > MAX_TRIANGLES or (idle and pruned)


def on_pairs_alone(data: Dataset) -> Dataset:
    nodes = len(data.labels)
    advice = "Name the possible edges with candidates=, or use fewer nodes."
    require_memory(_BYTES_A_PAIR * math.comb(nodes, 2), f"Listing all pairs of {nodes:,} nodes", advice)
    return data.replace(
        edge_nodes=np.column_stack(np.triu_indices(nodes, 1)), triangle_nodes=np.zeros((0, 3), int)
    )


def with_likely_triangles(
    tracker: Tracker, edges: Float[np.ndarray, "K E"], floor: float, notes: Notes
) -> Tracker:
    """The tracker on the triangles that these estimates of the edges leave possible, with a note."""
    candidates, bound = closing_likely_edges(
        tracker.candidates, edges.max(0), floor or DEFAULT_FLOOR, _MOST_TRIANGLES
    )
    notes.append(
        f"Of the {math.comb(candidates.num_nodes, 3):,} triples of nodes, the {candidates.num_triangles:,} "
        "whose edges are all likely at some step were candidate triangles. Each of the rest has an edge that "
        f"never passes a probability of {bound:.2g}, and a triangle is no likelier than its edges."
    )
    return Tracker(candidates, method=tracker.method, measurement=tracker.measurement)


def after_pairwise_run(tracker: Tracker, signals: Signals, overlap: float, notes: Notes) -> Tracker:
    """For a model that needs its triangles from the start: a run without products finds the edges."""
    name = name_of(strengths=True, lag=bool(getattr(tracker.measurement, "lag", 0)))
    scout = Tracker(tracker.candidates, measurement=name)
    track = scout.smooth(calibrate(scout, signals, overlap=overlap).params, signals)
    notes.warn(
        f"With so many nodes, a first run with {name!r} chose the candidate triangles. "
        "A product of nodes that have no link of their own is missed; candidates= can name more."
    )
    return with_likely_triangles(tracker, np.asarray(track.edges), DEFAULT_FLOOR, notes)
