"""Times as people write them."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.dates import OFFSET, in_form, read_dates
from simtrack_jax.io.read.numbers import MISSING, is_number, with_numbers
from simtrack_jax.io.read.table import TEXT, Column
from simtrack_jax.notes import quoted
from simtrack_jax.preprocess.durations import (
    LARGEST_TIME,
    MOST_SECONDS,
    SECONDS,
    Clock,
    read_duration,
    whole_if_possible,
)
from simtrack_jax.spelling import spelt

SERIAL_DAYS = {"excel": 25569, "matlab": 719529}  # the number of 1 January 1970
_CLOCK_FORMS = ("hh:mm", "mm:ss")
_DIGITS = {6: "%Y%m", 10: "%Y%m%d%H", 8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_TIME_OF_DAY = re.compile(r"\d+:\d\d(:\d\d)?([.,]\d+)?")
_YEAR_AND_MONTH = re.compile(r"(1[5-9]|2[01])\d\d:\d\d")
_DAYS_AND_CLOCK = re.compile(r"-?\d+ days \+?\d\d:\d\d:\d\d(\.\d+)?")
_CALENDAR_NAME = re.compile("dat(e|um)|^(day|week|month|quarter)$")
_SERIAL_YEARS = (0, 71 * 365)  # in days from 1970; other programs' counts of days lie outside


def is_time_of_day(cell: str) -> bool:
    return _TIME_OF_DAY.fullmatch(cell) is not None


def read_times(column: Column, time_format: str | None = None) -> Clock:
    """The typed column as a clock. Times with a zone become UTC, and times of day become seconds."""
    codes, column = column.distinct()
    cells = column.cells
    if column.numbers is not None:
        absent = np.isnan(column.numbers)
    else:
        absent = (
            np.array([c.lower() in MISSING for c in cells.tolist()]) if column.is_text else pd.isna(cells)
        )
    if absent.any():
        raise column.error(absent, "is not a time. Fill it in or delete the row.")
    if cells.dtype.kind == "M":
        return cells[codes]
    if cells.dtype.kind == "m":
        return (cells / np.timedelta64(1, "s"))[codes]
    if time_format is None and _CALENDAR_NAME.search(column.key) and str(cells[0])[0] != "0":
        time_format = serial_form(column.numbers)
    if time_format in SERIAL_DAYS:
        return _serial_dates(column, SERIAL_DAYS[time_format])[codes]
    if time_format is not None and time_format not in _CLOCK_FORMS:
        if "%" not in str(time_format) and time_format not in ("ISO8601", "mixed"):
            raise unknown_name("time format", time_format, [*_CLOCK_FORMS, *SERIAL_DAYS, "%d/%m/%Y"])
        return read_dates(column, time_format)[codes]
    if column.is_text and all(map(_DAYS_AND_CLOCK.fullmatch, cells)):  # as pandas writes durations
        with contextlib.suppress(OverflowError, ValueError):
            return (pd.to_timedelta(cells.astype(object)).to_numpy() / np.timedelta64(1, "s"))[codes]
    if (
        column.is_text
        and 2 * sum(map(is_time_of_day, cells[:9])) > len(cells[:9])
        and not _YEAR_AND_MONTH.fullmatch(cells[0])
    ):
        return _times_of_day(column, _clock_form(column, time_format), last=codes[-1])[codes]
    if column.is_text and 2 * sum(map(is_number, cells[:9])) <= len(cells[:9]) - is_number(cells[0]):
        return read_dates(column)[codes]
    if _CALENDAR_NAME.search(column.key) and np.ptp(np.strings.str_len(cells.astype(TEXT))) == 0:
        with contextlib.suppress(InputError):  # such as 2020.01, which is otherwise a number
            return read_dates(column)[codes]
    return _numeric(column)[codes]


def serial_form(days: Clock | None) -> str | None:
    """The program that would count dates of our time with these numbers."""
    if days is None:
        return None
    for form, epoch in SERIAL_DAYS.items():
        if _SERIAL_YEARS[0] < float(days.max()) - epoch < _SERIAL_YEARS[1] and days.min() > epoch / 100:
            return form
    return None


def open_hours(column: Column, time_format: str | None) -> int | None:
    """The row of a cell such as 12:30, if nothing says whether it starts with hours or minutes."""
    if not column.is_text or _clock_form(column, time_format):
        return None
    return next(iter(np.flatnonzero(np.strings.count(column.cells, ":") == 1).tolist()), None)


def read_start(
    value: Any, clock: Clock, timezone: str | None, time_unit: str, time_format: str | None
) -> Any:
    """A time that the user gave, on this clock. A time of day is on the first day."""
    dated, text = clock.dtype.kind == "M", str(value)
    column = Column("start", np.array([text], TEXT), "Option", np.ones(1, int))
    form = time_format if time_format in _CLOCK_FORMS else None
    moment = read_times(
        with_numbers([column], missing=(), decimal="." if "," not in text else None)[0], form
    )[0]
    if _TIME_OF_DAY.fullmatch(text):
        if not dated:
            return read_duration(f"{moment}s", clock, time_unit=time_unit) if moment else 0
        first = pd.Timestamp(clock.min(), tz="UTC").tz_convert(timezone)
        moment = np.datetime64(first.date(), "us") + np.timedelta64(round(moment * 1e6), "us")
    if dated != isinstance(moment, np.datetime64):
        kind = "date" if dated else "number"
        raise InputError(
            f"The start must be a {kind}, as the first time ({clock.min()}) is; got {quoted(text)}."
        )
    if dated and timezone is not None and not OFFSET.search(text):
        return pd.Timestamp(moment).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward").asm8
    return moment


def _clock_form(column: Column, time_format: str | None) -> str | None:
    """What 12:30 means, by the option, the column's name or a fraction of a second."""
    if time_format is not None:
        return time_format
    if stated := re.search(r"(?i)\b(?:(h+|hrs?):m|(m+|mins?):s)", column.name):
        return "hh:mm" if stated[1] else "mm:ss"
    return "mm:ss" if any(re.fullmatch(r"\d+:\d\d[.,]\d+", cell) for cell in column.cells[:1000]) else None


def _times_of_day(column: Column, form: str | None, *, last: int) -> Clock:
    """Seconds, for distinct cells in the file's order. `last` is the one on its last row."""
    cells = column.cells.tolist()
    if (wrong := ~np.array([is_time_of_day(cell) for cell in cells])).any():
        raise column.error(
            wrong, "is not a time of day, as the other times are. Correct it or delete the row."
        )
    parts = [[*map(float, cell.replace(",", ".").split(":"))] for cell in cells]
    hms = [[0, *part][-3:] if form == "mm:ss" else [*part, 0][:3] for part in parts]
    seconds = np.array(hms) @ [3600, 60, 1]
    steps = np.diff(seconds, prepend=seconds[0])
    # Sorting these would put the morning before the evening that led to it.
    turn, advice = (
        (SECONDS["h"], "the hour. Add the hours, or count on from 60:00")
        if form == "mm:ss"
        else (SECONDS["d"], "midnight. Add the dates, or count on from 24:00")
    )
    if (steps < 0).sum() == 1 and steps.min() < -turn / 2 and seconds[last] < seconds[0]:
        raise column.error(steps < 0, f"seems to be past {advice}.")
    return whole_if_possible(seconds)


def _serial_dates(column: Column, epoch: int) -> Clock:
    """Days and their fractions, which are seldom written to better than a hundredth of a second."""
    days = _numbers(column) - epoch
    if (outside := np.abs(days) > MOST_SECONDS / SECONDS["d"]).any():
        raise column.error(outside, f"is not a serial date. Check {spelt('time_format')}.")
    seconds = days * SECONDS["d"]
    whole = np.round(seconds)
    seconds = whole if np.abs(seconds - whole).max() < 0.05 and len(set(whole)) == len(whole) else seconds
    return np.round(seconds * 1e3).astype(np.int64).view("datetime64[ms]").astype("datetime64[us]")


def _numbers(column: Column) -> Clock:
    if column.numbers is not None:
        return column.numbers.astype(float)
    if column.is_text and (wrong := ~np.array([is_number(cell) for cell in column.cells])).any():
        raise column.error(wrong, "is not a number, as the other times are. Correct it or delete the row.")
    raise InputError(column.fault)


def _numeric(column: Column) -> Clock:
    values = _numbers(column)
    if (huge := np.abs(values) >= LARGEST_TIME).any():
        raise column.error(huge, "is too large for a time. Use a coarser unit.")
    values = whole_if_possible(values)
    if values.dtype.kind == "f":
        return values
    if column.cells.dtype.kind in "iu" or (column.is_text and np.strings.isdecimal(column.cells).all()):
        values = column.cells.astype(np.int64)  # nanoseconds since 1970 have more digits than a float
    first, last = str(values.min()), str(values.max())
    earliest = "1900" if len(first) == 10 else "1600"  # Unix time has ten digits too, from 10 to 18
    if len(first) == len(last) and len(first) in _DIGITS and earliest <= first[:4] <= last[:4] <= "2100":
        dates = in_form(values.astype(TEXT), _DIGITS[len(first)])
        few_months = len(first) == 6 and len(np.unique(values % 100)) < 2
        return values if np.isnat(dates).any() or few_months else dates
    return values
