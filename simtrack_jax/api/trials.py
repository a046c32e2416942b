"""One recording or several, read for a statistical test."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from simtrack_jax.api.aligning import read_together
from simtrack_jax.api.ledger import Ledger
from simtrack_jax.api.recordings import are_several, list_recordings
from simtrack_jax.data import Dataset
from simtrack_jax.data.study import Name
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.signals import Reading, read_input
from simtrack_jax.notes import Notes
from simtrack_jax.options import READING
from simtrack_jax.stats.products import known_mean
from simtrack_jax.stats.samples import Samples, unroll


def read_trials(data: Any, flows: Any, by: Any, reading: Any, notes: Notes) -> dict[Name, Reading]:
    """Several recordings are put on the same nodes, and one is named 0."""
    if unknown := [name for name in reading if name not in READING]:
        raise unknown_name("option", unknown[0], READING)
    with jax.enable_x64():
        if by is None and not are_several(data):
            return {0: read_input(data, flows, reading, notes)}
        if flows is not None:
            raise InputError("Give each of several recordings as one Dataset, with its edge signals in it.")
        entries, failed = list_recordings(data, by, None, None, reading, notes)
        sources, ledger = {name: entry.source for name, entry in entries.items()}, Ledger(failed)
        readings = read_together(sources, dict(reading), ledger, notes)
    ledger.warn(dict.fromkeys(readings, ()), notes)
    return readings


def unrolled(trials: Sequence[Dataset], field: str) -> Samples | None:
    """The trials side by side, less their mean: a response that all channels make to an event is no link."""
    if getattr(trials[0], field) is None:
        return None
    steps, _, length = np.min([getattr(trial, field).shape for trial in trials], axis=0)
    windows = np.stack([getattr(trial, field)[:steps, :, :length] for trial in trials], axis=1)
    if len(trials) > 1:
        windows = windows - known_mean(windows, 1)[:, None]
    return unroll(windows.reshape(steps, -1, length))._replace(trials=len(trials))
