"""Tables of so many nodes that their triples cannot all be candidates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.api.model_names import is_counted
from simtrack_jax.api.running import DEFAULT_FLOOR, LARGE_RUN
from simtrack_jax.io.containers import Dataset
from simtrack_jax.learning import calibrate
from simtrack_jax.memory import require_memory
from simtrack_jax.model import Measurement, Signals
from simtrack_jax.model.measurements import Terms
from simtrack_jax.model.measurements.terms.triples import likely_triples
from simtrack_jax.notes import Notes
from simtrack_jax.spelling import spelt
from simtrack_jax.topology.candidates import MAX_TRIANGLES
from simtrack_jax.topology.cliques import closing_likely_edges
from simtrack_jax.tracking import Tracker

_MANY_TRIPLES = 3_000_000  # those of 263 nodes, which take 2 GB
_MANY_PRODUCTS = 250_000  # those of 115 nodes, past which screening them all takes most of a run
_MOST_TRIANGLES = 1_000_000
_BYTES_A_PAIR = 1_500  # to list it, and to screen its terms over each stretch of a recording


def too_many_triples(
    data: Dataset, options: Mapping[str, Any], model: Measurement, floor: Any, recordings: int = 1
) -> bool:
    """Whether to start from the pairs alone: the triples cannot be listed, or most would not be stored."""
    if (
        data.edge_nodes is not None
        or options.get("method") not in (None, "belief")
        or is_counted(data, options)
    ):
        return False
    triples = math.comb(len(data.labels), 3)
    if isinstance(model, Terms):
        return triples > _MANY_PRODUCTS or recordings * triples > _MANY_TRIPLES
    # Triangles that the signals say nothing about change no edge, so leaving them out changes no result.
    idle = not model.informs_triangles(data.signals)
    pruned = recordings * triples * len(data.times) > LARGE_RUN if floor is None else bool(floor)
    return recordings * triples > _MANY_TRIPLES and (triples > MAX_TRIANGLES or (idle and pruned))


def on_pairs_alone(data: Dataset) -> Dataset:
    nodes = len(data.labels)
    advice = f"Name the possible edges with {spelt('candidates')}, or use fewer nodes."
    require_memory(_BYTES_A_PAIR * math.comb(nodes, 2), f"Tracking all pairs of {nodes:,} nodes", advice)
    return data.replace(
        edge_nodes=np.column_stack(np.triu_indices(nodes, 1)), triangle_nodes=np.zeros((0, 3), int)
    )


def with_screened_triangles(data: Dataset, notes: Notes) -> Dataset:
    """All pairs, and the triples that may hold a product."""
    assert data.node_signals is not None
    triples = likely_triples(np.asarray(data.node_signals))
    notes.append(
        f"Of the {math.comb(len(data.labels), 3):,} triples of nodes, the {len(triples):,} whose signals "
        f"swell and fade together most were tested for products. {spelt('candidates')} can name others."
    )
    return data.replace(triangle_nodes=triples)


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


def after_pairwise_run(tracker: Tracker, signals: Signals, notes: Notes) -> Tracker:
    """For a model that needs its triangles from the start: a run of linear terms finds the edges."""
    scout = Tracker(tracker.candidates, measurement="strengths")
    track = scout.smooth(calibrate(scout, signals).params, signals)
    notes.warn(
        f"With so many nodes, only the triangles among likely edges are candidates; {spelt('candidates')} "
        "can name more."
    )
    return with_likely_triangles(tracker, np.asarray(track.edges), DEFAULT_FLOOR, notes)
