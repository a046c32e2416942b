"""Differences, trends and cycles: settled on a first recording, and applied to later ones alike."""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.baseline import Baseline
from simtrack_jax.preprocess.cycles import Cycle, find_cycle
from simtrack_jax.preprocess.durations import Clock, as_number, read_duration
from simtrack_jax.preprocess.recording import Recording, named
from simtrack_jax.spelling import spelt

FEWEST_CYCLES = 3  # with two, what is left of one cycle is the other's mirror image
_HIGHEST_ORDER = 5  # signals need one or two; more is a lag that was taken for an order
_LONGEST_STEP = 10  # usual spacings: more than a long weekend in daily data, less than a night in minutes
_MOST_CYCLES = 3
_NOTHING_LEFT = 0.01  # of a signal's range
_FEWEST_LATER = 20  # samples, whose median then strays by a fifth of their quartiles' range
_ROUNDING = 1e-10  # of a signal's size: what is left of one that was nothing but trend and cycles


@dataclasses.dataclass(frozen=True)
class Adjustment:
    """Logarithms, then differences, then the removal of a baseline.

    Attributes:
        order: how many times to take differences.
        most_rows, longest: a difference reaches back no further, in rows and in time.
        origin: the time from which the baseline counts.
    """

    log: bool
    order: int
    most_rows: Int[np.ndarray, " channels"]
    longest: float
    origin: Any
    baseline: Baseline | None = None

    def apply(
        self, times: Clock, values: Float[np.ndarray, "samples channels"], first_row: int = 0
    ) -> Float[np.ndarray, "samples channels"]:
        """The adjusted values, with NaN where a difference has nothing to start from."""
        positions = self.positions(times, first_row)
        if self.log:
            values = np.log(np.where(values > 0, values, np.nan))
        for _ in range(self.order):
            before = _previous(values)
            near = (before >= 0) & (np.arange(len(values))[:, None] - before <= self.most_rows)
            near &= positions[:, :1] - positions[before, 0] <= self.longest * self.most_rows
            values = np.where(near, values - np.take_along_axis(values, before, axis=0), np.nan)
        return values if self.baseline is None else values - self.baseline.at(positions)

    def positions(self, times: Clock, first_row: int = 0) -> Float[np.ndarray, "samples 2"]:
        return np.column_stack([as_number(times - self.origin), first_row + np.arange(len(times))])

    def keep(self, kept: Bool[np.ndarray, " channels"]) -> Self:
        baseline = self.baseline and dataclasses.replace(
            self.baseline, coefficients=self.baseline.coefficients[:, kept]
        )
        return dataclasses.replace(self, most_rows=self.most_rows[kept], baseline=baseline)


def adjust(
    recording: Recording, options: Mapping[str, Any], notes: Notes
) -> tuple[Recording, Adjustment | None]:
    """The recording as the options ask, less the first rows if they have no difference, and the fit."""
    (log, order), trend = _read_difference(options.get("difference")), options.get("detrend")
    if not isinstance(trend, bool | np.bool_ | None):
        raise InputError(f"detrend must be True or False; got {trend!r}.")
    cycles = [_read_cycle(one, recording, options) for one in as_cycles(options.get("cycle"))]
    times, values = recording.times, recording.values
    if (order or trend or cycles) and len(times) < order + 3:
        raise InputError(f"{len(times)} samples are too few to take differences or a trend. Give more data.")
    if log:
        check_positive(recording)
    adjustment = Adjustment(log, order, np.ones(values.shape[1], int), np.inf, times[0])
    if order:
        # A channel on a slower clock than the table's has its own usual number of rows between readings.
        lags = [np.diff(np.flatnonzero(observed)) for observed in ~np.isnan(values).T]
        most_rows = np.array([2 * int(np.median(lag)) - 1 if len(lag) else 1 for lag in lags])
        longest = _LONGEST_STEP * float(np.median(as_number(np.diff(times))))
        adjustment = dataclasses.replace(adjustment, most_rows=most_rows, longest=longest)
        values = adjustment.apply(times, values)
        notes.append(f"Each signal's {'log ' * log}differences of order {order} were taken.")
    positions, found = adjustment.positions(times), list[Cycle]()
    baseline = Baseline.fit(positions, values, cycles, trend=bool(trend)) if trend or cycles else None
    if options.get("cycle") is None:
        found, baseline = _with_shared_cycles(
            dataclasses.replace(recording, values=values), positions, baseline
        )
    if baseline is None and not order:
        return recording, None
    if baseline is not None and trend:
        notes.append(
            f"Each signal's {'straight' if len(baseline.knots) == 2 else 'curved'} trend was removed."
        )
    if names := " and ".join(dict.fromkeys(cycle.name for cycle in cycles + found)):
        why = (
            f" Nodes share it with a fixed phase, which would pass for links; {spelt('cycle', False)} keeps "
            "it."
        )
        notes.append(f"Each signal's cycle of {names} was removed.{why * bool(found)}")
    adjusted = values if baseline is None else values - baseline.at(positions)
    # Standardising would blow rounding errors up into a signal.
    adjusted[:, _range(adjusted) <= _ROUNDING * np.fmax.reduce(np.abs(values))] *= 0
    recording = dataclasses.replace(recording, times=times[order:], values=adjusted[order:])
    return recording, dataclasses.replace(adjustment, baseline=baseline)


def _with_shared_cycles(
    recording: Recording, positions: Float[np.ndarray, "samples 2"], baseline: Baseline | None
) -> tuple[list[Cycle], Baseline | None]:
    """The cycles that nodes share, and `baseline` with each node's shapes of them. Flows get none."""
    cycles, nodes = list[Cycle](), recording.nodes
    left = recording.values if baseline is None else recording.values - baseline.at(positions)
    while len(cycles) < _MOST_CYCLES and (cycle := find_cycle(dataclasses.replace(recording, values=left))):
        fit = Baseline.of_harmonics(positions, left, cycle)
        fit.coefficients[:, ~nodes] = 0
        before, left = _range(left), left - fit.at(positions)
        if np.nanmedian((_range(left) / before)[nodes]) < _NOTHING_LEFT:
            break  # the cycle is the signal itself, as in a simulation without noise
        cycles, baseline = [*cycles, cycle], fit if baseline is None else baseline.plus(fit)
    return cycles, baseline


def _range(values: Float[np.ndarray, "samples channels"]) -> Float[np.ndarray, " channels"]:
    return np.fmax.reduce(values) - np.fmin.reduce(values) + np.finfo(float).tiny


def warn_if_off_trend(adjusted: Recording, adjustment: Adjustment, notes: Notes) -> None:
    """A later piece has only an extrapolated trend removed, and what that misses is shared as a trend is."""
    if adjustment.baseline is None or not len(adjustment.baseline.knots):
        return
    off = []
    for channel, values in zip(adjusted.channels, adjusted.values.T, strict=True):
        values = values[~np.isnan(values)]
        if len(values) >= _FEWEST_LATER and abs(np.median(values)) > np.ptp(np.percentile(values, [25, 75])):
            off.append(channel)
    if len(off) >= max(2, len(adjusted.channels) / 3):
        notes.warn(
            f"The signals {named(off)} have left the trend that the earlier run fitted, which can make them "
            f"look linked. Track from the start, or with {spelt('difference', True)}, which needs no fit."
        )


def check_positive(recording: Recording) -> None:
    if (bad := recording.values <= 0).any():
        row, channel = np.argwhere(bad)[0]
        raise InputError(
            f"{recording.place(row, channel)}: {named([recording.channels[channel]])} is "
            f"{recording.values[row, channel]:g}, and {spelt('difference', 'log')} needs values above 0. "
            f"Give {spelt('difference', True)}, or {spelt('missing')} if that value means no reading."
        )


def as_cycles(cycle: Any) -> list[Any]:
    """The option as a list. Text is read as the flag is: a bare number counts samples."""
    if cycle is None or cycle is False or (isinstance(cycle, str) and cycle == "none"):
        return []
    if isinstance(cycle, str):
        return [
            float(part) if re.fullmatch(r" *\d+\.?\d* *", part) else part.strip() for part in cycle.split(",")
        ]
    return [one for part in cycle for one in as_cycles(part)] if np.iterable(cycle) else [cycle]


def _read_difference(difference: Any) -> tuple[bool, int]:
    if isinstance(difference, str) and difference == "log":
        return True, 1
    order = 0 if difference is None else difference
    if not isinstance(order, int | np.integer | np.bool_) or not 0 <= order <= _HIGHEST_ORDER:
        raise InputError(
            f"difference must be True, an order up to {_HIGHEST_ORDER}, or 'log'; got {difference!r}. For a "
            f"pattern that repeats, give {spelt('cycle')}."
        )
    return False, int(order)


def _read_cycle(cycle: Any, recording: Recording, options: Mapping[str, Any]) -> Cycle:
    times = recording.times
    if by_rows := not isinstance(cycle, str | datetime.timedelta | np.timedelta64):
        if isinstance(cycle, bool) or not isinstance(cycle, int | float | np.integer | np.floating):
            raise InputError(f"A cycle is a number of samples, or a duration such as '24h'; got {cycle!r}.")
        period, spacing, span = float(cycle), 1.0, float(len(times))
    elif not recording.timed:
        raise InputError(
            f"The table has no times. Give {spelt('cycle')} in samples, or name the column with "
            f"{spelt('time')}."
        )
    else:
        period = float(as_number(read_duration(cycle, times, time_unit=options.get("time_unit") or "s")))
        steps = as_number(np.diff(times))
        spacing = float(np.median(steps))
        span = np.minimum(steps, period).sum() + spacing  # the cycles within a gap were not seen
    name = f"{period:g} samples" if by_rows else str(cycle)
    if not period >= 1.99 * spacing:
        raise InputError(f"A cycle of {name} holds fewer than two samples. Give a longer {spelt('cycle')}.")
    if span + spacing / 2 < FEWEST_CYCLES * period:
        raise InputError(
            f"The recording covers {np.floor(10 * span / period) / 10:g} cycles of {name}, and it takes "
            f"{FEWEST_CYCLES} to tell their shape from the signal. Give more data, or "
            f"{spelt('detrend', True)} instead."
        )
    return Cycle(period, by_rows, name)


def _previous(values: Float[np.ndarray, "samples channels"]) -> Int[np.ndarray, "samples channels"]:
    """The row of each channel's last reading before this one, or −1."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    return np.vstack([np.full_like(rows[:1], -1), np.maximum.accumulate(rows)[:-1]])
