"""Lengths of time and grids of steps on a clock, which is an array of int64, float64 or datetime64."""

import datetime
import math
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.notes import quoted
from simtrack_jax.spelling import spelt

Clock = Shaped[np.ndarray, " rows"]
MAX_STEPS = 1_000_000
SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
LARGEST_TIME = 2**62  # so that differences fit in int64
MOST_SECONDS = 10**11  # over 3,000 years; milliseconds since 1970 passed it in 1973
_PLAIN = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_STRAY_SHARE = 0.01  # of the times; more, beyond a gap, are a recording of their own
_FEWEST_TIMES = 10  # fewer have little span to judge a gap by
_EMPTY_WINDOWS = 50  # fewer are cheap, and leave the fit enough steps with readings


def read_duration(value: Any, clock: Clock, *, time_unit: str) -> Any:
    """A length of time on this clock: "20min", a timedelta, or a number in the clock's own unit."""
    seconds_in(time_unit)
    dated = clock.dtype.kind == "M"
    unit: Any = np.datetime_data(clock.dtype)[0] if dated else time_unit
    try:
        if not isinstance(value, datetime.timedelta | np.timedelta64) and _PLAIN.fullmatch(str(value)):
            if dated:
                raise ValueError("the times are dates, so it needs a unit")
            length = float(value)
        elif re.search(r"\d\s*M$", str(value)):
            raise ValueError("M could be minutes or months")
        else:
            check_unit(clock, time_unit)
            with warnings.catch_warnings(action="ignore"):  # pandas frowns on "1d" and "1H"
                seconds = pd.Timedelta(value).to_timedelta64() / np.timedelta64(1, "s")
            length = float(seconds) / SECONDS[unit]
        if not (0.999 if dated else 1e-300) <= length < LARGEST_TIME:
            raise ValueError("it must be above zero and finite")
    except InputError:
        raise
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{quoted(value)} is not a duration such as 20min, 6h or 7d: {error}.") from error
    if dated:
        return np.timedelta64(round(length), unit)
    return round(length) if abs(length - round(length)) < 1e-12 * length else length


def seconds_in(unit: str) -> float:
    if unit not in SECONDS:
        raise unknown_name("time unit", unit, SECONDS)
    return SECONDS[unit]


def check_unit(clock: Clock, unit: str) -> None:
    if clock.dtype.kind != "M" and unit == "s" and clock.min() >= MOST_SECONDS:
        raise InputError(
            f"Times such as {clock.min()} are too large to be seconds. Give their unit: "
            f"{spelt('time_unit', 'ms')}, 'us' or 'ns'."
        )


def check_steps(count: float) -> int:
    """The whole number of windows in `count`, if it is within the limit."""
    if not count < MAX_STEPS + 1:
        raise InputError(
            f"That makes {count:,.0f} windows, over the limit of {MAX_STEPS:,}. Use a longer "
            f"{spelt('window')}, and check {spelt('time_unit')} and the first and last times."
        )
    return int(count + 1e-9)


def steps_from(first: Any, length: Any, count: int) -> Clock:
    """first + k·length, rounded so that a time written as 0.3 is exactly three steps of 0.1."""
    times = first + np.arange(count) * length
    if times.dtype.kind != "f":
        return times
    digits = 14 - math.ceil(math.log10(max(np.abs(times).max(), 1e-200)))
    return whole_if_possible(np.round(times, digits))


def whole_if_possible(values: Clock) -> Clock:
    whole = (values == np.round(values)) & (np.abs(values) < LARGEST_TIME)
    return values.astype(np.int64) if whole.all() else values


def find_stray(times: Clock, window: Any = None, *, margin: int = 1) -> tuple[int, str] | None:
    """The place of a time that lies `margin` times further from the rest than those span, and a remark.

    `times` are distinct and ascending. A mistyped year or an unset clock gives such a time.
    """
    if len(times) < 3:
        return None
    few, gaps = max(2, int(_STRAY_SHARE * len(times))), np.diff(times)
    if len(times) < _FEWEST_TIMES:
        wide = (gaps / (100 * margin) > times[-1] - times[0] - gaps) & (
            np.arange(len(gaps)) % (len(gaps) - 1) == 0
        )
    else:
        wide = gaps / margin > times[-1 - few] - times[few]
    if window is not None:
        wide &= gaps / window > _EMPTY_WINDOWS
    if not wide.any():
        return None
    gap = int(wide.argmax())
    stray, nearest = (gap, gap + 1) if 2 * gap < len(gaps) - 1 else (gap + 1, gap)
    return stray, (
        f"the time {written(times[stray])} lies far from the others, of which the nearest is "
        f"{written(times[nearest])}. Correct it or delete the row."
    )


def written(time: Any) -> str:
    return np.datetime_as_string(time, "auto") if isinstance(time, np.datetime64) else str(time)


def as_number(durations: Any) -> Any:
    """Seconds on a clock of dates, and otherwise the clock's own unit."""
    durations = np.asarray(durations)
    return durations / np.timedelta64(1, "s") if durations.dtype.kind == "m" else durations.astype(float)
