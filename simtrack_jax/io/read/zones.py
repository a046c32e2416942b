"""Putting a clock in the zone that the user names."""

import numpy as np
import pandas as pd

from simtrack_jax.data.axes import UNIX_TIME, looks_like_unix_time, zone_name
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.io.read.table import Column
from simtrack_jax.io.read.times import Clock, check_unit, read_times, read_zone, seconds_in
from simtrack_jax.options import ReadOptions

_YEAR = 365.25 * 86400
_YEARS_1_TO_9999 = (-1968 * _YEAR, 8029 * _YEAR)


def read_clock(column: Column, options: ReadOptions, notes: Notes) -> tuple[Clock, str | None]:
    """The column's times, with dates in UTC if they have a zone, and that zone."""
    clock = read_times(column, time_format=options.get("time_format"), decimal=options.get("decimal"))
    own, wanted, unit = read_zone(column), options.get("timezone"), options.get("time_unit") or "s"
    if wanted is None:
        if looks_like_unix_time(clock):
            notes.append(UNIX_TIME)
        return clock, own
    if (zone := zone_name(wanted)) is None:
        raise InputError(f"Unknown time zone {str(wanted)!r}. Give one such as 'UTC' or 'Europe/Paris'.")
    if clock.dtype.kind != "M":
        return _since_1970(column, clock, unit, notes), zone
    return (clock if own else _from_wall_clock(column, clock, zone)), zone


def _since_1970(column: Column, clock: Clock, unit: str, notes: Notes) -> Clock:
    check_unit(clock, unit)
    seconds = clock * float(seconds_in(unit))
    if (outside := (seconds < _YEARS_1_TO_9999[0]) | (seconds > _YEARS_1_TO_9999[1])).any():
        raise column.error(outside, f"is not a date when counted in {unit} from 1970. Check time_unit=.")
    if np.abs(seconds).max() < _YEAR:
        notes.warn(
            f"Counted from 1970, times such as {clock[0]} fall within a year of it. If they count from "
            "something else, leave out timezone=."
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
            "or if the clock never changed, give its offset, as in timezone='UTC+01:00'.",
        )
    return dates.tz_convert(None).to_numpy("datetime64[us]")[run]
