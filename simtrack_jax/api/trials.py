"""One recording or several, read for a statistical test."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from simtrack_jax.api.aligning import read_together
from simtrack_jax.api.ledger import Ledger
from simtrack_jax.api.recordings import Entry, are_several, list_recordings
from simtrack_jax.data import Dataset
from simtrack_jax.data.groups import EVERYONE, Name
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.signals import Reading, read_input
from simtrack_jax.notes import Notes
from simtrack_jax.options import READING
from simtrack_jax.stats.changes import views
from simtrack_jax.stats.samples import Samples


def read_trials(
    data: Any,
    flows: Any,
    reading: Any,
    notes: Notes,
    by: Any = None,
    groups: Any = None,
    subjects: Any = None,
) -> tuple[dict[Name, Reading], dict[Name, Entry]]:
    """Several recordings are put on the same nodes, and one is named 0."""
    if unknown := [name for name in reading if name not in READING]:
        raise unknown_name("option", unknown[0], READING)
    with jax.enable_x64():
        if by is groups is subjects is None and not are_several(data):
            return {0: read_input(data, flows, reading, notes)}, {0: Entry(data, 0, EVERYONE)}
        if flows is not None:
            raise InputError("Give each of several recordings as one Dataset, with its edge signals in it.")
        entries, failed = list_recordings(data, by, groups, subjects, reading, notes)
        sources, ledger = {name: entry.source for name, entry in entries.items()}, Ledger(failed)
        readings = read_together(sources, dict(reading), ledger, notes)
    ledger.warn(dict.fromkeys(readings, ()), notes)
    notes.extend(f"Left out {name!r}: {reason}" for name, reason in ledger.failed.items())
    return readings, {name: entries[name] for name in readings}


def views_of(
    trials: Sequence[Dataset], combine: Callable[[list[np.ndarray]], Samples], factors: Any = "auto"
) -> views.Recording:
    """What can be compared over time, once the trials are put `side_by_side` or `end_to_end`."""
    data, most = trials[0], len(trials[0].labels) // 3
    if factors != "auto" and not (isinstance(factors, int | np.integer) and 0 <= factors <= most):
        raise InputError(f"factors must be 'auto', or a whole number from 0 to {most}; got {factors!r}.")
    if data.node_signals is not None or data.edge_signals is not None:
        network = None if data.edge_signals is None else data.candidates
        nodes, flows = (
            None if getattr(data, field) is None else combine([getattr(trial, field) for trial in trials])
            for field in ("node_signals", "edge_signals")
        )
        return views.of_signals(nodes, flows, network, factors if factors == "auto" else int(factors))
    if data.true_edges is None:
        raise InputError("The data holds neither signals nor contacts, so there is nothing to test.")
    return views.of_contacts(data.true_edges, data.true_triangles, data.candidates)
