"""A complex over time in few bytes, such that the page agrees with Python at every threshold it offers."""

import base64
from typing import Any

import numpy as np
from jaxtyping import Float, UInt8

from simtrack_jax.data.timeline import SimplexSeries, Timeline
from simtrack_jax.errors import InputError

MAX_VALUES = 40_000_000
_BYTES_TO_NAME_A_SIMPLEX = 12
_LOWEST_STOP = 0.05
_STRENGTH = np.dtype("<i2")


def slider_stops(timeline: Timeline) -> Float[np.ndarray, " stops"]:
    """The thresholds on offer: every hundredth, as low as the stored values and the page's size allow."""
    stops = np.union1d(np.arange(1, 101) / 100, [timeline.threshold])
    stops = stops[stops >= min(max(_LOWEST_STOP, timeline.floor), timeline.threshold)]
    sizes = _sizes(timeline, stops)
    if timeline.threshold not in stops[sizes <= MAX_VALUES]:
        raise InputError(
            f"The page would hold over {MAX_VALUES:,} values. Raise the threshold, or report on fewer steps."
        )
    return stops[sizes <= MAX_VALUES]


def room_left(timeline: Timeline, stops: Float[np.ndarray, " stops"]) -> int:
    """The bytes that a page may hold beside its simplices."""
    return MAX_VALUES - int(_sizes(timeline, stops[:1])[0])


def grades_of(values: Float[np.ndarray, " V"], stops: Float[np.ndarray, " stops"]) -> UInt8[np.ndarray, " V"]:
    """The number of stops that each value reaches."""
    stops = stops.astype(np.result_type(values.dtype, np.float32))
    return np.searchsorted(stops, values, side="right").astype(np.uint8)


def encode(level: SimplexSeries, stops: Float[np.ndarray, " stops"]) -> dict[str, Any]:
    """A value becomes its grade. Each simplex's steps lie together."""
    kept = grades_of(level.values.max(axis=0), stops) > 0
    grades = [grades_of(row[kept], stops) for row in level.values]
    encoded = {
        "kind": level.kind,
        "width": level.nodes.shape[1],
        "nodes": level.nodes[kept].ravel().tolist(),
        "grades": as_text(np.stack(grades, axis=1)),
    }
    if level.strengths is not None:
        strengths = level.strengths[:, kept].T
        strongest = float(np.abs(strengths).max(initial=0)) or 1.0
        whole = np.round(strengths / strongest * np.iinfo(_STRENGTH).max).astype(_STRENGTH)
        encoded |= {"strengths": as_text(whole), "strongest": strongest}
    return encoded


def as_text(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()


def _sizes(timeline: Timeline, stops: Float[np.ndarray, " stops"]) -> Float[np.ndarray, " stops"]:
    """The bytes of the simplices that reach each stop."""
    sizes = np.zeros(len(stops))
    for level in timeline.levels:
        peaks = np.sort(level.values.max(axis=0))
        a_step = 1 + _STRENGTH.itemsize * (level.strengths is not None)
        each = len(timeline.times) * a_step + _BYTES_TO_NAME_A_SIMPLEX
        sizes += (len(peaks) - np.searchsorted(peaks, stops)) * each
    return sizes
