"""Input on which a filter would give a confident answer that means nothing."""

import math
from collections.abc import Collection

import numpy as np

from simtrack_jax.data import Dataset
from simtrack_jax.errors import InputError
from simtrack_jax.filters import Method, resolve_method
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements.terms.statistics import Statistics
from simtrack_jax.notes import Notes, some
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates
from simtrack_jax.topology.candidates import MAX_TRIANGLES
from simtrack_jax.tracking import Tracker

_STRETCH = 20  # samples over which a level is read
_ENOUGH_SAMPLES = 40
_TOLERATED_FACTOR = 8  # generous, since the size read off the signals is only a rough guess


def check_size(method: str | Method, data: Dataset) -> None:
    """Have a built-in method refuse all triples of the nodes by their number, before they are listed."""
    nodes = len(data.labels)
    if isinstance(method, str) and data.edge_nodes is None and math.comb(nodes, 3) <= MAX_TRIANGLES:
        pairs, triples = (np.broadcast_to(0, (math.comb(nodes, size), size)) for size in (2, 3))
        resolve_method(method).check(Candidates(nodes, pairs, triples, triples, triples))


def check_evidence(tracker: Tracker, signals: Signals, notes: Notes) -> None:
    if tracker.method.linearises and tracker.measurement.needs_counts:
        if signals.counts is None or np.isnan(signals.counts).all():
            raise InputError(
                "Without counts, a Gaussian filter collapses to the empty complex under this measurement "
                f"model. Give {spelt('counts')} or {spelt('density')}, or use {spelt('method', 'belief')}, "
                "which needs neither."
            )
        missing = np.isnan(signals.counts).mean(axis=0)[: 1 + bool(tracker.candidates.num_triangles)]
        for level, share in zip(("edges", "triangles"), missing, strict=False):
            if share > 0.5:
                notes.warn(
                    f"Most steps have no count of {level}, and a Gaussian filter drifts to none without "
                    f"one. Give more counts, or use {spelt('method', 'belief')}."
                )
    if all(np.isnan(level).all() for level in (signals.nodes, signals.edges) if level is not None):
        notes.warn("Every signal is missing, so the estimate is only a prediction.")


def check_unit(
    tracker: Tracker, params: Params, learned: Collection[str], signals: Signals, notes: Notes
) -> None:
    """Warn if a parameter that carries the signals' unit was held far from their size."""
    units = tracker.measurement.units(
        tracker.candidates, params, signals, linearised=tracker.method.linearises
    )
    for level, key, suited, found in units:
        if key not in learned and not 1 / _TOLERATED_FACTOR < found / suited < _TOLERATED_FACTOR:
            return notes.warn(
                f"The {level} signals have a scale near {found:.2g}, but {key} suits {suited:.2g}, so the "
                "estimate is likely wrong. Rescale the signals, set that parameter, or let "
                f"{spelt('method', 'belief')} fit it."
            )
    return None


def describe_levels(signals: Signals, notes: Notes) -> None:
    """Say so where the model of terms has taken out most of a signal as its level."""
    assert signals.nodes is not None
    rows = np.asarray(signals.nodes).swapaxes(0, 1).reshape(signals.nodes.shape[1], -1)
    if rows.shape[1] < 2 * _STRETCH:
        return
    stretches = np.ma.masked_invalid(rows[:, : -(rows.shape[1] % _STRETCH) or None])
    stretches = stretches.reshape(len(rows), -1, _STRETCH)
    if count := (stretches.mean(2).var(1) > stretches.var(2).mean(1)).filled(False).sum():
        notes.append(
            f"{count:,} of the {len(rows):,} signals drift or jump in level. That was taken out, so links "
            "rest on how they move from sample to sample."
        )


def check_length(statistics: Statistics, edges: np.ndarray, threshold: float, notes: Notes) -> None:
    """Finding nothing means little in a recording of few independent samples."""
    samples = np.asarray(statistics.precision).sum(0)[np.asarray(statistics.terms.simplex) >= 0]
    if samples.size and (worth := np.median(samples)) < _ENOUGH_SAMPLES and (edges < threshold).all():
        notes.append(
            f"The recording is too short to tell: it is worth about {worth:.0f} independent samples, and a "
            f"correlation of 0.5 takes {_ENOUGH_SAMPLES} to show. Links may be there all the same."
        )


def check_node_count(candidates: Candidates, labels: Collection[object]) -> None:
    if candidates.num_nodes != len(labels):
        raise InputError(
            f"The candidates number {candidates.num_nodes:,} nodes, but {len(labels):,} are tracked "
            f"({some(labels)}). Give {spelt('candidates')} as pairs of labels."
        )
