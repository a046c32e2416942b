"""A column as the recording's clock: its zone, and the doubts that a window would turn into wrong steps."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.data.axes import offer_of_dates, zone_name
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.dates import read_zone
from simtrack_jax.io.read.numbers import is_number, which_mark
from simtrack_jax.io.read.table import Column
from simtrack_jax.io.read.times import open_hours, read_times, serial_form
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.preprocess.durations import SECONDS, Clock, check_unit, read_duration, seconds_in, written
from simtrack_jax.spelling import spelt

_YEAR = 365.25 * 86400
_YEARS_1_TO_9999 = (-1968 * _YEAR, 8029 * _YEAR)
_YEARS = (1500, 2100)
_UNIT_NAMES = {
    "ns": "ns|nanos(econds)?",
    "us": "us|µs|μs|micros(econds)?",
    "ms": "ms|msec|millis(econds)?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}


def read_clock(column: Column, options: ReadOptions, notes: Notes) -> tuple[Clock, str | None]:
    """The column's times, with dates in UTC if they have a zone, and that zone."""
    form, unit = options.get("time_format"), options.get("time_unit") or "s"
    clock, own = read_times(column, form), read_zone(column)
    if clock.dtype.kind != "M":
        window = _duration(options.get("window")) or _duration(options.get("cycle"))
        seconds = None if window is None else read_duration(window, np.zeros(1), time_unit="s")
        if column.numbers is None:
            _warn_if_minutes(column, clock, form, seconds, notes)
        elif unit == "s":
            _check_seconds(column, clock, seconds, options.get("decimal"), notes)
        if column.caveat:
            notes.warn(column.caveat)
    elif column.numbers is not None:
        notes.append(f"{column.cell_at(0)} was read as the date {written(clock[0])}.")
    if (wanted := options.get("timezone")) is None:
        notes.extend(offer_of_dates(clock))
        return clock, own
    if (zone := zone_name(wanted)) is None:
        raise InputError(f"Unknown time zone {str(wanted)!r}. Give one such as 'UTC' or 'Europe/Paris'.")
    if clock.dtype.kind != "M":
        return _since_1970(column, clock, unit, notes), zone
    return (clock if own else _from_wall_clock(column, clock, zone)), zone


def _duration(value: Any) -> Any:
    """The option's value if it has a unit of time."""
    if isinstance(value, str):
        value = value.partition(",")[0]
        return None if value == "auto" or is_number(value) else value
    return value if isinstance(value, datetime.timedelta | np.timedelta64) else None


def _warn_if_minutes(column: Column, clock: Clock, form: str | None, window: Any, notes: Notes) -> None:
    """Nothing in 12:30 says which it is. Whole hours of one day pass, unless the window is shorter."""
    hourly = not (clock % 3600).any() and clock.max() <= SECONDS["d"] and (window or 3600) >= 3600
    if not hourly and (row := open_hours(column, form)) is not None:
        notes.warn(
            f"{column.cell_at(row)} was read as hours and minutes. Give {spelt('time_format', 'mm:ss')} if "
            f"it is minutes and seconds, or {spelt('time_format', 'hh:mm')} to confirm."
        )


def _check_seconds(column: Column, clock: Clock, window: Any, decimal: str | None, notes: Notes) -> None:
    """Plain numbers count seconds, unless the user says otherwise. These may count something else."""
    first = column.cell_at(0)
    in_one_window = window is not None and 0 < clock.max() - clock.min() < window
    for unit, spellings in _UNIT_NAMES.items():
        if window and re.search(rf"(?i)(^(?=..)|[\s_(\[/])({spellings})[)\]]?$", column.name):
            raise InputError(
                f"{first} does not seem to count seconds. Give {spelt('time_unit', unit)}, or rename the "
                "column."
            )
    years = in_one_window and window >= SECONDS["d"] and _YEARS[0] <= clock.min() and clock.max() <= _YEARS[1]
    if years or (window and column.key == "year"):
        raise InputError(f"{first} is a year. Give {spelt('window')} as a plain number, without a unit.")
    if window and column.is_text and decimal is None and _may_be_thousands(column):
        doubt = which_mark(column, 0)
        if in_one_window:
            raise InputError(doubt)
        if column.doubt and not column.caveat:
            notes.warn(doubt)
    if (form := serial_form(clock)) and ((fractions := _are_clock_readings(clock)) or in_one_window):
        offer = f"{first} may be a serial date, which counts days. Give {spelt('time_format', form)} if it is"
        if window and (fractions or window >= SECONDS["d"] or clock.dtype.kind == "f"):
            raise InputError(f"{offer}, or {spelt('window')} without a unit if it counts seconds.")
        notes.append(f"{offer}.")


def _may_be_thousands(column: Column) -> bool:
    cells = column.cells[:: 1 + len(column.cells) // 1000].tolist()
    return "." in "".join(cells) and all(re.fullmatch(r"0|[1-9]\d{0,2}(\.\d{3})?", cell) for cell in cells)


def _are_clock_readings(days: Clock) -> bool:
    """Whether long fractions, such as .3865740741, all come to whole seconds of a day."""
    days = np.unique(days[:10_000])
    long = np.abs(days * 1e4 - np.round(days * 1e4)) > 0.01
    return long.sum() > 2 and bool((np.abs(days * 86400 - np.round(days * 86400)) < 0.005).all())


def _since_1970(column: Column, clock: Clock, unit: str, notes: Notes) -> Clock:
    check_unit(clock, unit)
    seconds = clock * float(seconds_in(unit))
    if (outside := (seconds < _YEARS_1_TO_9999[0]) | (seconds > _YEARS_1_TO_9999[1])).any():
        raise column.error(
            outside, f"is not a date when counted in {unit} from 1970. Check {spelt('time_unit')}."
        )
    if np.abs(seconds).max() < _YEAR:
        notes.warn(
            f"Counted from 1970, times such as {clock[0]} fall within a year of it. If they count from "
            f"something else, leave out {spelt('timezone')}."
        )
    if clock.dtype.kind == "f":
        return np.round(seconds * 1e6).astype(np.int64).view("datetime64[us]")
    microseconds = clock // 1000 if unit == "ns" else clock * round(seconds_in(unit) * 1e6)
    return microseconds.view("datetime64[us]")


def _from_wall_clock(column: Column, clock: Clock, zone: str) -> Clock:
    """The hour that repeats in autumn is told apart by the order of the rows."""
    starts = np.append(True, clock[1:] != clock[:-1])
    wall, run = pd.DatetimeIndex(clock[starts]), starts.cumsum() - 1
    try:
        dates = wall.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except Exception:  # its class depends on the release of pandas
        dates = wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if dates.hasnans:
        raise column.error(
            dates.isna()[run],
            f"is skipped or repeated when the clocks change in {zone}. Write the times with their offsets, "
            f"or if the clock never changed, give its offset, as in {spelt('timezone', 'UTC+01:00')}.",
        )
    return dates.tz_convert(None).to_numpy(clock.dtype)[run]
