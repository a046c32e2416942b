"""`difference=`, `detrend=` and `cycle=`: settled on a first recording, and applied to later ones alike."""

import dataclasses
import datetime
import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.preprocess.baseline import Baseline
from simtrack_jax.preprocess.durations import Clock, read_duration
from simtrack_jax.preprocess.recording import Recording, named

FEWEST_CYCLES = 3  # with two, what is left of one cycle is the other's mirror image
_HIGHEST_ORDER = 5  # signals need one or two; more is a lag that was taken for an order
_LONGEST_STEP = 10  # usual spacings: more than a long weekend in daily data, less than a night in minutes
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
        return np.column_stack([_as_number(times - self.origin), first_row + np.arange(len(times))])

    def describe(self) -> str:
        done = [f"{'log ' * bool(self.log)}differences of order {self.order} were taken"] * bool(self.order)
        if (baseline := self.baseline) is not None:
            if pieces := max(len(baseline.knots) - 1, 0):
                done.append(f"a {'straight' if pieces == 1 else 'curved'} trend was removed")
            if len(baseline.periods):
                done.append(f"{len(baseline.periods)} cycle(s) were removed")
        return f"In each signal, {' and '.join(done)}."

    def keep(self, kept: Bool[np.ndarray, " channels"]) -> Self:
        baseline = self.baseline and dataclasses.replace(
            self.baseline, coefficients=self.baseline.coefficients[:, kept]
        )
        return dataclasses.replace(self, most_rows=self.most_rows[kept], baseline=baseline)


def adjust(recording: Recording, options: Mapping[str, Any]) -> tuple[Recording, Adjustment | None]:
    """The recording as the options ask, less the first rows if they have no difference, and the fit."""
    (log, order), trend = _read_difference(options.get("difference")), options.get("detrend")
    if not isinstance(trend, bool | np.bool_ | None):
        raise InputError(f"detrend must be True or False; got {trend!r}.")
    cycles = [_read_cycle(one, recording, options) for one in as_cycles(options.get("cycle"))]
    if not (order or trend or cycles):
        return recording, None
    times, values = recording.times, recording.values
    if len(times) < order + 3:
        raise InputError(f"{len(times)} samples are too few to take differences or a trend. Give more data.")
    if log:
        check_positive(recording)
    # A channel on a slower clock than the table's has its own usual number of rows between readings.
    lags = [np.diff(np.flatnonzero(heard)) for heard in ~np.isnan(values).T]
    most_rows = np.array([2 * int(np.median(lag)) - 1 if len(lag) else 1 for lag in lags])
    longest = _LONGEST_STEP * float(np.median(_as_number(np.diff(times))))
    adjustment = Adjustment(log, order, most_rows, longest, times[0])
    adjusted = adjustment.apply(times, values)
    size = np.fmax.reduce(np.abs(adjusted))
    if trend or cycles:
        positions = adjustment.positions(times)
        baseline = Baseline.fit(positions, adjusted, cycles, trend=bool(trend))
        adjustment = dataclasses.replace(adjustment, baseline=baseline)
        adjusted = adjusted - baseline.at(positions)
    # Standardising would blow rounding errors up into a signal.
    adjusted[:, np.fmax.reduce(adjusted) - np.fmin.reduce(adjusted) <= _ROUNDING * size] *= 0
    return dataclasses.replace(recording, times=times[order:], values=adjusted[order:]), adjustment


def check_positive(recording: Recording) -> None:
    if (bad := recording.values <= 0).any():
        row, channel = np.argwhere(bad)[0]
        raise InputError(
            f"{recording.place(row, channel)}: {named([recording.channels[channel]])} is "
            f"{recording.values[row, channel]:g}, and difference='log' needs values above 0. "
            "Give difference=True, or missing= if that value means no reading."
        )


def as_cycles(cycle: Any) -> list[Any]:
    """The option as a list. Text is read as the flag is: a bare number counts samples."""
    if cycle is None or cycle is False:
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
            f"difference must be True, an order up to {_HIGHEST_ORDER}, or 'log'; got {difference!r}. "
            "For a pattern that repeats, give cycle=."
        )
    return False, int(order)


def _read_cycle(cycle: Any, recording: Recording, options: Mapping[str, Any]) -> tuple[float, bool]:
    """Its length, and whether that counts rows."""
    times = recording.times
    if by_rows := not isinstance(cycle, str | datetime.timedelta | np.timedelta64):
        if isinstance(cycle, bool) or not isinstance(cycle, int | float | np.integer | np.floating):
            raise InputError(f"A cycle is a number of samples, or a duration such as '24h'; got {cycle!r}.")
        period, spacing, span = float(cycle), 1.0, float(len(times))
    elif not recording.timed:
        raise InputError("The table has no times. Give cycle= in samples, or name the column with time=.")
    else:
        period = float(_as_number(read_duration(cycle, times, time_unit=options.get("time_unit") or "s")))
        steps = _as_number(np.diff(times))
        spacing = float(np.median(steps))
        span = np.minimum(steps, period).sum() + spacing  # the cycles within a gap were not seen
    name = f"{period:g}" if by_rows else cycle
    if not period >= 1.99 * spacing:
        raise InputError(f"A cycle of {name} holds fewer than two samples. Give a longer cycle=.")
    if span + spacing / 2 < FEWEST_CYCLES * period:
        raise InputError(
            f"The recording covers {np.floor(10 * span / period) / 10:g} cycles of {name}, and it takes "
            f"{FEWEST_CYCLES} to tell their shape from the signal. Give more data, or detrend=True instead."
        )
    return period, by_rows


def _previous(values: Float[np.ndarray, "samples channels"]) -> Int[np.ndarray, "samples channels"]:
    """The row of each channel's last reading before this one, or −1."""
    rows = np.where(np.isnan(values), -1, np.arange(len(values))[:, None])
    return np.vstack([np.full_like(rows[:1], -1), np.maximum.accumulate(rows)[:-1]])


def _as_number(durations: Any) -> Any:
    """Seconds on a clock of dates, and otherwise the clock's own unit."""
    durations = np.asarray(durations)
    return durations / np.timedelta64(1, "s") if durations.dtype.kind == "m" else durations.astype(float)
