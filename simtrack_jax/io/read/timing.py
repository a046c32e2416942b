"""Which columns tell the time, and which are further clocks, counters or parts of a date."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from simtrack_jax.data.axes import looks_like_unix_time
from simtrack_jax.io.read.dates import MONTHS, is_date, read_zone
from simtrack_jax.io.read.names import (
    DATE_PARTS,
    date_part,
    date_parts,
    is_usual,
    names_a_clock,
    names_a_counter,
)
from simtrack_jax.io.read.roles import named, repeats, stretches, without
from simtrack_jax.io.read.table import TEXT, Column
from simtrack_jax.io.read.times import read_times

_DOTTED_CLOCK = re.compile(r"[0-2]?\d\.[0-5]\d\.[0-5]\d")
_SECONDS_IN = {"hour": 3600, "minute": 60, "second": 1}
_FEWEST_STEPS = 9  # fewer may be equal, or all rise, by chance
_RISES_BY_CHANCE = 20


def find_time(
    table: Sequence[Column], form: str | None, stated: Column | None = None
) -> tuple[Column | None, list[Column]]:
    """The column of dates or with a time's name, and those that it was joined from, if it was."""
    dated = [column for column in table if _holds_times(column)]
    hours = [column for column in dated if _holds_hours(column, beside_days=len(dated) > 1)]
    days = without(dated, *hours) + [column for column in table if _numbers_days(column)]
    time, used = stated or named(days, "time") or next(iter(days), None), list[Column]()
    parts = _date_parts(table)
    if "year" in parts and len(parts) > 1 and (time is None or time is parts["year"]):
        time, used = _from_parts(parts)
    elif not any(time is day for day in days):
        time = stated or named(hours, "time") or next(iter(hours), None) or named(table, "time")
        return (time, []) if time else _time_of_day(parts)
    assert time is not None
    hour = next(iter(hours), None) or parts.get("hour") or named(without(table, *days, *dated), "time")
    if hour is None or hour is time or (stated is not None and not repeats(time)):
        return time, used
    if (joined := _at_hour(time, hour, parts, form)) is None:  # a day that never changes tells no time
        return (time if stated or len(time.distinct()[1].cells) > 1 else hour), used
    return joined, [*used, time, hour, *(parts[role] for role in ("minute", "second") if role in parts)]


def serves_as_clock(column: Column, table: Sequence[Column]) -> bool:
    """Whether a column without the usual name of a time runs as only a clock would."""
    if not (steps := _steps(column)).size or not steps.any():
        return False
    if names_a_clock(column.name) and len(steps) >= _FEWEST_STEPS and _mostly_rises(steps):
        return True
    gaps = np.diff(np.unique(np.append(0, steps.cumsum())))
    even = len(gaps) == len(steps) and bool(np.allclose(gaps, gaps[0], rtol=1e-3, atol=0))
    if is_usual(column.name, "counter"):
        return (even or _is_monotone(steps)) and (column is table[0] or len(steps) >= _FEWEST_STEPS)
    if column is not table[0] or len(steps) < _FEWEST_STEPS:
        return False
    if even or rises_alone(column, table) or (_counts(steps) and not column.holds_labels):
        return True
    return _mostly_rises(steps) and (
        (clock := read_times(column)).dtype.kind == "M" or looks_like_unix_time(clock)
    )


def rises_alone(column: Column, table: Sequence[Column]) -> bool:
    """Whether it rises in every row, as an uneven clock does, in a table that is not of running totals."""
    if len(column.cells) <= _RISES_BY_CHANCE or not _is_monotone(_steps(column)):
        return False
    return 2 * sum(_is_monotone(_steps(other)) for other in table) < len(table)


def is_clock_by_name(column: Column) -> bool:
    """Whether it holds times, or has both the name and the values of a clock, a counter or a date's part."""
    if _holds_times(column):
        return True
    if (role := date_part(column.name, surely=True)) and _part_values(column, role) is not None:
        return True
    named_so = names_a_clock(column.name) or (names_a_counter(column.name) and column.holds_labels)
    return (
        named_so
        and len(steps := _steps(column)) >= _FEWEST_STEPS
        and (_mostly_rises(steps) or _counts(steps))
    )


def is_clock_by_values(column: Column, clock: Float[np.ndarray, " rows"]) -> bool:
    """Whether it counts the rows, or is `clock` in another unit to within the rounding of a step."""
    if len(steps := _steps(column)) < _FEWEST_STEPS or _counts(steps):
        return len(steps) >= _FEWEST_STEPS
    if len(steps) < _RISES_BY_CHANCE or not (span := steps.sum()) or clock[-1] == clock[0]:
        return False
    line = span * ((clock[1:] - clock[0]) / (clock[-1] - clock[0]))
    return bool(np.abs(steps.cumsum() - line).max() < abs(span) * max(0.5 / len(steps), 1e-3))


def _steps(column: Column) -> Float[np.ndarray, " steps"]:
    """Between successive cells; none unless all are numbers of a size that a clock may have."""
    usable = column.numbers is not None and bool((np.abs(column.numbers) < 1e30).all())
    return np.diff(np.asarray(column.numbers, float)) if usable else np.zeros(0)


def _is_monotone(steps: Float[np.ndarray, " steps"]) -> bool:
    return len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())


def _mostly_rises(steps: Float[np.ndarray, " steps"]) -> bool:
    """Or mostly falls, in a table that has its newest row first. A clock may restart now and then."""
    fewer, more = sorted([(steps < 0).sum(), (steps > 0).sum()])
    return bool(more > 9 * fewer)


def _counts(steps: Float[np.ndarray, " steps"]) -> bool:
    """Whether most steps are one and the same, and none is 0. A counter may wrap round, or skip."""
    if not steps.all():
        return False
    usual = np.median(steps[:1000])
    return bool(np.mean(np.abs(steps - usual) < 1e-4 * abs(usual)) > 0.6)


def _holds_times(column: Column) -> bool:
    return column.cells.dtype.kind in "mM" or (column.numbers is None and is_date(str(column.cells[0])))


def _numbers_days(column: Column) -> bool:
    """Whether its numbers are called dates, or are all of the form 20240131."""
    if column.numbers is None or column.key == "date":
        return column.numbers is not None
    packed = 1.6e7 < column.numbers[0] < 2.1e7 and _steps(column).any()
    return bool(packed) and read_times(column).dtype.kind == "M"


def _holds_hours(column: Column, *, beside_days: bool) -> bool:
    if not column.is_text:
        return column.cells.dtype.kind == "m"
    dotted = all(map(_DOTTED_CLOCK.fullmatch, column.cells[:: 1 + len(column.cells) // 50]))
    named_so = column.key == "time" or date_part(column.name) == "hour"
    return (dotted and beside_days and named_so) or bool(re.match(r"\d\d?:\d\d", column.cells[0]))


def _date_parts(table: Sequence[Column]) -> dict[str, Column]:
    """The columns that are named as parts of a date and hold such values, or that start the table so."""
    parts: dict[str, Column] = {}
    for column, role in zip(table, date_parts([column.name for column in table]), strict=True):
        if role and role not in parts and _part_values(column, role) is not None:
            parts[role] = column
    years = [at for at, c in enumerate(table[:3]) if c.numbers is not None and 1500 < c.numbers[0] < 2200]
    if len(parts.keys() - _SECONDS_IN.keys()) > 1 or years[:1] not in ([0], [2]):
        return parts
    if years[0]:  # the year is last, and the month is the one of the other two that changes less often
        table = [table[2], *sorted(table[:2], key=stretches), *table[3:]]
    stamps, leading = np.zeros(len(table[0].cells)), dict[str, Column]()
    for role, column in zip(("year", "month", "day", "hour", "minute"), table[:-2], strict=False):
        if (values := _part_values(column, role)) is None:
            break
        if role == "month" and stamps[0] != stamps[-1] and values.max() < 12:  # these number something else
            break
        leading[role], stamps = column, 100 * stamps + values
        if _is_monotone(np.diff(stamps)):  # under a name of its own, 1 to 12 may as well number regions
            return parts | leading if role != "month" or re.match(r"m|\d", column.key) else parts
    return parts


def _part_values(column: Column, role: str) -> np.ndarray | None:
    """Whole numbers in the range of that part of a date, which may be written as "Jan", "M01" or "Q1"."""
    values = column.numbers
    if values is None:
        codes, distinct = column.distinct()
        cells = [str(cell).lower() for cell in distinct.cells[:60]]
        if role == "weekday" or len(cells) < len(distinct.cells):
            return codes if len(cells) <= 7 else None
        digits = [
            str(MONTHS.index(cell[:3]) + 1) if cell[:3] in MONTHS else cell.lstrip("mqw") for cell in cells
        ]
        values = np.array([int(cell) if cell.isdecimal() else np.nan for cell in digits], float)[codes]
    if role == "year":  # a spreadsheet may state it once, in its first row
        values = pd.Series(values).ffill().to_numpy()
    fits = (values >= 0) & (values <= DATE_PARTS[role][0])
    hours = role == "hour" and date_part(column.name, surely=True) and values.max() <= 24
    if fits.all() and (hours or role == "second"):
        return values  # perhaps with decimals
    fits &= values == np.floor(values)
    if role == "hour" and fits.all() and values.max() > 24:
        fits &= (values % 100 < 60) & (values.max() >= 1000)  # as 930 and 1000, and not a heart rate
    return values.astype(np.int64) if fits.all() else None


def _from_parts(parts: dict[str, Column]) -> tuple[Column, list[Column]]:
    """The days that a year names with its finest parts."""
    chains: list[list[str]] = [["month", "day"], ["yearday"], ["week"], ["month"], ["quarter"], ["half"], []]
    roles = ["year", *next(chain for chain in chains if set(chain) <= set(parts))]
    if roles == ["year"] and "day" in parts:
        roles, parts = ["year", "yearday"], parts | {"yearday": parts["day"]}
    year, *rest = (np.asarray(_part_values(parts[role], role)) for role in roles)
    text = np.where(year < 100, (year - 69) % 100 + 1969, year).astype(TEXT)  # POSIX's century
    form = {"day": "%Y-%m-%d", "yearday": "%Y-%j"}.get(roles[-1], None if rest else "%Y")
    for role, values in zip(roles[1:], rest, strict=True):
        text = text + ("-" if form else role[0].upper()) + values.astype(TEXT)
    name, used = "-".join(parts[role].name for role in roles), [parts[role] for role in roles]
    column = dataclasses.replace(parts["year"], name=name, cells=text, numbers=None)
    return dataclasses.replace(column, cells=read_times(column, form)), used


def _time_of_day(parts: dict[str, Column]) -> tuple[Column | None, list[Column]]:
    """The clock that hours, minutes and seconds make without a date, if two of them are there and it runs."""
    roles = [role for role in _SECONDS_IN if role in parts]
    if len(roles) < 2 or "minute" not in roles or len(roles) < len(parts):
        return None, []
    seconds = sum(_SECONDS_IN[role] * np.asarray(_part_values(parts[role], role), float) for role in roles)
    used = [parts[role] for role in roles]
    steps = np.diff(np.asarray(seconds))
    if not _mostly_rises(steps) or ((steps < 0).any() and date_part(used[0].name, surely=True)):
        return None, []  # several days; under their full names the parts are left out as labels
    cells = np.array(
        [f"{one // 3600:.0f}:{one // 60 % 60:02.0f}:{one % 60:09.6f}" for one in np.asarray(seconds)], TEXT
    )
    return dataclasses.replace(used[0], name=":".join(c.name for c in used), cells=cells, numbers=None), used


def _at_hour(day: Column, hour: Column, parts: dict[str, Column], form: str | None) -> Column | None:
    """One column from a column of days and one of hours, if that is what they are."""
    if day.timezone or (day.is_text and ":" in day.cells[0][5:] and " 00:00" not in day.cells[0]):
        return None
    days = read_times(day, form and re.sub(r"[ T]*%[HI].*", "", form))
    if days.dtype.kind != "M" or (days != days.astype("datetime64[D]")).any():
        return None
    day = dataclasses.replace(day, name=f"{day.name} {hour.name}", numbers=None)
    if hour.is_text and hour.numbers is None:
        day = dataclasses.replace(day, cells=np.datetime_as_string(days, "D").astype(TEXT) + " " + hour.cells)
        return dataclasses.replace(day, cells=read_times(day), timezone=read_zone(day))
    seconds = read_times(hour)
    if hour.numbers is not None:
        if seconds.dtype.kind == "M" or seconds.min() < 0 or (days[0] == days[-1] and hour.key == "time"):
            return None
        if seconds.dtype.kind == "f":  # a spreadsheet's fraction of a day, or hours with decimals
            seconds = np.round(seconds * (86400 if seconds.max() <= 1 else 3600), 1)
        else:  # as 9, 930 or 93000
            packed = seconds * (10_000 if seconds.max() <= 24 else 100 if seconds.max() <= 2400 else 1)
            if (packed % 100 > 59).any() or (packed // 100 % 100 > 59).any():
                return None
            seconds = packed // 10_000 * 3600 + packed // 100 % 100 * 60 + packed % 100
        for role in ("minute", "second"):
            if role in parts:
                seconds = seconds + _SECONDS_IN[role] * np.asarray(_part_values(parts[role], role))
    if seconds.max() > 86400:
        return None
    return dataclasses.replace(day, cells=days + np.round(seconds * 1e6).astype("timedelta64[us]"))
