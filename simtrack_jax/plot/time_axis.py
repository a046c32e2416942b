"""The time axis of a chart over steps, and the dates of changes on it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from simtrack_jax.data.axes import time_index
from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.errors import InputError
from simtrack_jax.plot.style import INK, VERBATIM

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNEVEN = 5  # a gap of this many usual ones: round dates would then mislead, so the steps are named


def draw_time_axis(ax: "Axes", times: pd.Index) -> None:
    """Steps are evenly spaced, which serves every kind of time. Step k lies from k − ½ to k + ½."""
    from matplotlib.ticker import MaxNLocator

    if found := round_dates(times):
        places, names, offset = found
        ax.set_xticks(places - 0.5, names)
    else:
        captions, offset = (
            [f"{time:.12g}" for time in times] if times.dtype.kind == "f" else times.astype(str),
            "",
        )
        room = max(2, min(10, 70 // (max(map(len, captions)) + 2)))
        ticks = MaxNLocator(room, integer=True).tick_values(0, max(len(captions) - 1, 1))
        steps = [int(tick) for tick in ticks if 0 <= tick < len(captions)]
        names = [
            captions[step].replace(" ", "\n") if times.dtype.kind == "M" else captions[step] for step in steps
        ]
        ax.set_xticks(steps, names, **VERBATIM)
    ax.set_xlim(-0.5, len(times) - 0.5)
    ax.set_xlabel(f"time ({offset})" if offset else "time")


def round_dates(times: pd.Index, least: int = 4) -> tuple[Float[np.ndarray, " T"], list[str], str] | None:
    """About `least` or more whole years, months, days or hours, or None if the steps are not evenly dated.

    It returns their places in steps from the start, their labels, and what the labels leave out.
    """
    if times.dtype.kind != "M" or len(times) <= 2 or not times.is_monotonic_increasing:
        return None
    if (gaps := np.diff(times.asi8)).max() >= _UNEVEN * np.median(gaps):
        return None
    from matplotlib import dates

    starts = times.append(times[-1:] + (times[-1] - times[-2]))
    days = dates.date2num(starts.to_numpy("datetime64[us]"))
    locator = dates.AutoDateLocator(times.tz, minticks=least, maxticks=9 * least // 4 + 2)  # fortnights fit
    span = dates.num2date(days[[0, -1]], times.tz)
    ticks = [tick for tick in locator.tick_values(*span) if days[0] <= tick <= days[-1]]
    formatter = dates.ConciseDateFormatter(locator, times.tz)
    return np.interp(ticks, days, np.arange(len(days))), formatter.format_ticks(ticks), formatter.get_offset()


def mark_changes(ax: "Axes", times: pd.Index, changes: Any) -> None:
    """A dashed line before the first step of each change. `changes` is a `ChangeTest`, or some times."""
    for at, place in enumerate(() if changes is None else places_of(times, changes)):
        ax.axvline(
            place - 0.5, color=INK, linestyle=(0, (4, 2)), linewidth=1, label="_" * bool(at) + "change"
        )


def places_of(times: pd.Index, changes: Any) -> Float[np.ndarray, " C"]:
    """Changes are matched by their times, so the test may have had other windows."""
    if isinstance(changes, ChangeTest):
        changes = time_index(changes.times, changes.timezone)[changes.steps]
    try:
        dates = pd.Index(changes)
        if not len(dates) or (places := times.get_indexer_for(dates)).min() >= 0:
            return places if len(dates) else np.zeros(0)
        if times.dtype.kind == "M" and dates.dtype.kind not in "iuf":
            dates = pd.to_datetime(dates)
            dates = dates.tz_localize(times.tz) if dates.tz is None else dates
        span = times[-1] - times[0]
        shares, marks = (np.asarray((index - times[0]) / span, float) for index in (times, dates))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"changes must be a ChangeTest of the same recording, or some of its times: {error}"
        ) from error
    end = shares[-1] + 1 / max(len(times) - 1, 1)
    if not ((marks >= 0) & (marks <= end)).all():
        raise InputError(
            f"A change lies outside the times from {times[0]} to {times[-1]}. Is it of this recording?"
        )
    return np.interp(marks, np.append(shares, end), np.arange(len(times) + 1))
