"""Faults in a recording, named by their line in the file."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.errors import InputError
from simtrack_jax.model.outages import find_faults
from simtrack_jax.model.outliers import wild_cells
from simtrack_jax.notes import Notes, counted
from simtrack_jax.preprocess.durations import find_stray
from simtrack_jax.preprocess.recording import Recording, named
from simtrack_jax.spelling import spelt


def repaired(
    recording: Recording, earlier: Float[np.ndarray, "before channels"], notes: Notes
) -> Float[np.ndarray, "before+samples channels"]:
    """The `earlier` samples and the recording's, with their faults as NaN. Only new faults are warned of."""
    values = np.concatenate([earlier, recording.values])
    stuck, wild, filled = np.zeros((3, *values.shape), bool)
    for flows, level in ((False, recording.nodes), (True, ~recording.nodes)):
        if level.any():
            stuck[:, level], wild[:, level], filled[:, level] = find_faults(
                values if level.all() else values[:, level], flows=flows
            )
    values[stuck | wild | filled] = np.nan
    stuck, wild, filled = (fault[len(earlier) :] for fault in (stuck, wild, filled))
    if stuck.any():
        channels = [recording.channels[at] for at in np.flatnonzero(stuck.any(axis=0))]
        notes.warn(
            f"{stuck.sum():,} readings of {named(channels)} are constant, or equal across the signals, as in "
            f"an outage. They say nothing about links, and count as missing. {_first(recording, stuck)}."
        )
    if wild.any():
        code = np.format_float_positional(recording.values[wild][0], trim="-")
        notes.warn(
            f"Took as missing {counted(wild.sum(), 'reading')} far from the rest of the signal. "
            f"{_first(recording, wild)}. If that is a code for no reading, give {spelt('missing', code)}."
        )
    if filled.any():
        notes.warn(
            f"Took as missing {counted(filled.sum(), 'reading')} on straight lines, as in a gap filled by "
            f"interpolation. {_first(recording, filled)}."
        )
    return values


def without_jumps(recording: Recording, notes: Notes) -> Float[np.ndarray, "samples channels"]:
    """The adjusted values without the wild ones that a trend or a random walk had hidden."""
    if (wild := wild_cells(recording.values)).any():
        notes.warn(
            f"Took as missing {counted(wild.sum(), 'value')} far from the rest of the signal, once that was "
            f"adjusted. {_first(recording, wild)}."
        )
    return np.where(wild, np.nan, recording.values)


def check_stray_times(recording: Recording, window: Any = None) -> None:
    """Refuse a few times that lie further from the rest than those span, as a mistyped year does."""
    if stray := find_stray(recording.times, window):
        raise InputError(f"{recording.place(stray[0])}: {stray[1]}")


def _first(recording: Recording, cells: Bool[np.ndarray, "samples channels"]) -> str:
    row, channel = np.argwhere(cells)[0]
    value, name = recording.values[row, channel], named([recording.channels[channel]])
    return f"The first is {value:g} for {name} ({recording.place(row, channel)})"
