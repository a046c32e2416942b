"""Readings that are not measurements: censored samples, stuck channels, filled gaps, wild cells and codes.

Equal values would pass for perfectly smooth signals, whose evidence for a full complex has no bound. But 0/1,
count and rounded signals are often equal, so each rule asks whether the rest of the recording explains it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.model.outliers import shared_codes, wild_cells
from simtrack_jax.model.signals import Signals
from simtrack_jax.notes import counted

_FEWEST_TIES = 3  # fewer values can equal another by chance, if they are rounded
_NEAR_MISSES = 0.1  # for each sample that is all equal by chance, several are half equal
_SPARSE = 1 / 3  # the commonest value of a signal with two or three states has at least this share
_FEWEST_LEVELS = 8  # a channel with fewer is a state or a small count, and may rest for any time
_RESTING = 0.05  # of a channel's runs; zero starts a sixth of them in rain, and a fiftieth in dropouts
_CALM = 19  # samples that a rounded signal may rest for, as a river at low water; less than a default window
_CHANCE = 0.01  # of calling a channel stuck, if its runs last twice as long as its share of ties implies


class Faults(NamedTuple):
    """The readings to count as missing, by cause."""

    stuck: Bool[np.ndarray, "samples channels"]
    wild: Bool[np.ndarray, "samples channels"]
    filled: Bool[np.ndarray, "samples channels"]


def find_faults(values: Float[np.ndarray, "samples channels"], *, flows: bool) -> Faults:
    """The faults among node signals, or among flows. A steady flow is no fault: it still has a curl."""
    stuck = _censored(values)[:, None] & ~np.isnan(values)
    if not flows:
        stuck |= _flat(np.where(stuck, np.nan, values))
    values = np.where(stuck, np.nan, values) if stuck.any() else values
    wild = wild_cells(values)
    values = np.where(wild, np.nan, values) if wild.any() else values
    return Faults(stuck, wild | shared_codes(values), _interpolated(values))


def without_outages(signals: Signals) -> tuple[Signals, list[str]]:
    """The signals with their faults marked as missing, and a sentence for each kind that a level had."""
    notes = []
    for name in ("nodes", "edges"):
        if (level := getattr(signals, name)) is None or not level.size:
            continue
        steps, channels, length = level.shape
        # A blank after each step, since overlapping windows may start with the last one's last sample.
        series = np.full(
            (steps, length + (length > 1), channels), np.nan, np.result_type(level.dtype, np.float32)
        )
        series[:, :length] = np.swapaxes(level, 1, 2)
        faults = find_faults(series.reshape(-1, channels), flows=name == "edges")
        stuck, wild, filled = (fault.reshape(series.shape)[:, :length].swapaxes(1, 2) for fault in faults)
        if (when := stuck.any(axis=(1, 2))).any():
            notes.append(
                f"{stuck.any(axis=(0, 2)).sum():,} of the {name[:-1]} signals are equal or constant in "
                f"{when.sum():,} of {steps:,} steps, first in step {when.argmax()}. That says nothing about "
                f"links, so those {stuck.sum():,} values count as missing."
            )
        if wild.any():
            first = tuple(np.argwhere(wild)[0].tolist())
            notes.append(
                f"Took as missing {counted(wild.sum(), 'value')} far from the rest of the signal. The first "
                f"is {name}{list(first)}, which is {float(level[first]):g}."
            )
        if filled.any():
            notes.append(
                f"Took as missing {counted(filled.sum(), 'value')} on straight lines, as in a gap filled by "
                f"interpolation. The first is {name}{np.argwhere(filled)[0].tolist()}."
            )
        if (faulty := stuck | wild | filled).any():
            signals = signals.replace(**{name: np.where(faulty, np.nan, level)})
    return signals, notes


def _censored(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, " samples"]:
    """The samples in which every channel holds one value, where the others do not come close to that."""
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    observed = (~np.isnan(values)).sum(axis=1)
    equal, varied = (least == most) & (observed > 1), least < most
    if not equal.any():
        return equal
    levels, level, counts = np.unique(least[equal], return_inverse=True, return_counts=True)
    suspect = np.bincount(level, observed[equal] - 1) >= _FEWEST_TIES
    if varied.any():
        others = np.sort(values[varied], axis=1)
        found, times = np.unique(others[~np.isnan(others)], return_counts=True)
        if times.max() >= max(_SPARSE * times.sum(), 2):
            suspect &= ~np.isin(levels, found)
        # A value that half of a sample holds is one of its two medians.
        middles = np.take_along_axis(others, (observed[varied, None] - [1, 0]) // 2, axis=1)
        held = np.column_stack([(others == middle[:, None]).sum(axis=1) for middle in middles.T])
        near = np.sort(middles[2 * held >= observed[varied, None]])
        misses = np.searchsorted(near, levels, "right") - np.searchsorted(near, levels)
        suspect &= misses < _NEAR_MISSES * counts
    else:
        suspect &= len(levels) == 1  # or else the channels are copies of one signal
    equal[equal] = suspect[level]
    return equal


def _flat(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, "samples channels"]:
    """Runs of one value that are too long for their channel, and samples that repeat the last in full."""
    observed, repeats = ~np.isnan(values), np.zeros(values.shape, bool)
    repeats[1:] = values[1:] == values[:-1]
    frozen = repeats.any(axis=1) & (repeats == observed).all(axis=1)
    flat, surprise, limits = np.zeros(values.shape, bool), np.zeros(len(values)), []
    constant = np.fmin.reduce(values) == np.fmax.reduce(values)
    for channel in np.flatnonzero(observed.any(axis=0) & ~constant):
        rows = np.flatnonzero(observed[:, channel])
        series = values[rows, channel]
        starts = np.flatnonzero(np.append(True, series[1:] != series[:-1]))
        lengths = np.diff(starts, append=len(series))
        levels, level, visits = np.unique(series[starts], return_inverse=True, return_counts=True)
        if len(levels) < min(_FEWEST_LEVELS, len(series)):
            limits.append(np.inf)
            continue
        lively = (visits < max(_FEWEST_TIES, _RESTING * len(starts)))[level]
        longest = 1 + np.log(len(starts) / _CHANCE) / _nats_a_tie(lengths > 1)
        if ((lengths > 1) & (lengths <= longest)).sum() >= _FEWEST_TIES:
            longest = max(longest, _CALM)
        limits.append(longest if lively.all() else np.inf)
        flat[rows, channel] = np.repeat(lively & (lengths > max(longest, _FEWEST_TIES)), lengths)
        surprise[rows] += np.repeat(lively, lengths) * _nats_a_tie(repeats[rows, channel][~frozen[rows]])
    # A channel that never moves has only the others to be judged by.
    dead = constant & (observed.sum(axis=0) > max(np.median(limits) if limits else 0, _FEWEST_TIES))
    frozen &= surprise > np.log(len(values) / _CHANCE)
    return flat | (observed & (dead | frozen[:, None]))


def _interpolated(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, "samples channels"]:
    """The inside of sloping straight lines, to within rounding, that are too long for their channel."""
    filled, units = np.zeros(values.shape, bool), _rounding_units(values[:: 1 + len(values) // 200])
    for channel, unit in enumerate(units):
        series = values[:, channel]
        with np.errstate(over="ignore", invalid="ignore"):
            bends = np.abs(np.diff(series, 2))
        straight = bends <= 2.01 * unit
        if straight.sum() < _FEWEST_TIES or (bent := bends[bends > 2.01 * unit]).size < _CALM:
            continue
        # Chance shows in the bends just over the rounding, and in how often a line starts. The latter is
        # needed where a converter's step is coarser than the last decimal place.
        nats = min(_nats_a_tie(bent <= 6.01 * unit), _nats_a_tie(straight[1:][~straight[:-1]]))
        longest = np.log(len(series) / _CHANCE) / nats
        runs = np.flatnonzero(np.diff(straight, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= max(longest, _FEWEST_TIES)]:
            run = series[start : stop + 2]
            off_chord = np.abs(run - np.linspace(run[0], run[-1], len(run))).max()
            filled[start + 1 : stop + 1, channel] = off_chord <= 3 * unit < abs(run[-1] - run[0])
    return filled


def _rounding_units(sample: Float[np.ndarray, "samples channels"]) -> Float[np.ndarray, " channels"]:
    """Each channel's last decimal place, or for long fractions what six digits may have lost."""
    size, least = np.fmax.reduce(np.abs(sample)), np.fmin.reduce(sample)
    units = np.minimum(1e-5 * size, 1e-4 * (np.fmax.reduce(sample) / 2 - least / 2))
    for unit in 10.0 ** np.arange(-6, 1):
        uneven = np.abs((np.clip(sample, -1e15, 1e15) / unit + 0.5) % 1 - 0.5) > 0.01
        units = np.where(uneven.any(axis=0), units, np.maximum(units, unit))
    return units


def _nats_a_tie(ties: Bool[np.ndarray, " trials"]) -> float:
    """Half the log odds against a tie, by Laplace's rule: ties come in spells, as on a calm night."""
    return float(np.log((len(ties) + 2) / (ties.sum() + 1))) / 2
