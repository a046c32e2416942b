"""Times and lengths of time as a reader wants them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.notes import counted

_UNITS = {
    "year": "365.25D",
    "day": "1D",
    "hour": "1h",
    "minute": "1min",
    "second": "1s",
    "millisecond": "1ms",
}


def describe_times(times: pd.Index) -> dict[str, Any]:
    """The steps' captions, and for dates that run forwards their local starts in milliseconds."""
    clock = None
    if isinstance(times, pd.DatetimeIndex) and times.is_monotonic_increasing:
        starts = np.maximum.accumulate(times.tz_localize(None).to_numpy("datetime64[ms]").astype(np.int64))
        clock = starts.tolist() if len(starts) > 1 and np.median(np.diff(starts)) > 0 else None
    return {"times": captions(times), "clock": clock}


def step_length(times: pd.Index, settings: Mapping[str, Any]) -> str:
    """What a step holds and how far the steps lie apart, as far as either is known."""
    window, stride = (
        counted(size, "sample") if isinstance(size, int) else size
        for size in (settings.get("window"), settings.get("stride"))
    )
    apart = stride if stride != window else None
    if times.dtype.kind in "mM" and len(times) > 1:
        gaps = pd.TimedeltaIndex(times[1:] - times[:-1])
        apart = _duration(gaps.median(), is_exact=gaps.nunique() == 1) or apart
    if window in (None, "auto"):
        return f"Steps are {apart} apart." if apart else ""
    return f"A step is {window}" + (f", and steps are {apart} apart." if apart else ".")


def _duration(length: pd.Timedelta, *, is_exact: bool) -> str | None:
    for name, unit in _UNITS.items():
        if (count := length / pd.Timedelta(unit)) == 1 or count >= 2:
            text = f"{count:.3g}"
            return f"{'about ' * (not is_exact or float(text) != count)}{text} {name}{'s' * (count != 1)}"
    return None


def captions(times: pd.Index) -> list[str]:
    """Dates to the minute and without their zone, where that tells them apart and loses nothing."""
    if (
        isinstance(times, pd.DatetimeIndex)
        and (local := times.tz_localize(None)).nunique() == times.nunique()
    ):
        texts = local.astype(str).tolist()
        return (
            [text.removesuffix(":00") for text in texts]
            if all(text.endswith(":00") for text in texts)
            else texts
        )
    return [f"{time:.12g}" for time in times] if times.dtype.kind == "f" else times.astype(str).tolist()
