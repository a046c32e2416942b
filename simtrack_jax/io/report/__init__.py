"""The report: one HTML page that holds its data, style and script, and asks for nothing else."""

import base64
import json
import string
from importlib import resources
from typing import Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.data.scoring import align
from simtrack_jax.data.timeline import SimplexSeries, Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.plot.layouts import place

MAX_VALUES = 40_000_000
_BYTES_TO_NAME_A_SIMPLEX = 12
_LOWEST_STOP = 0.05


def write_report(
    path: PathLike, timeline: Timeline, truth: Timeline | None, positions: Any, details: dict[str, Any]
) -> None:
    shown = [timeline] if truth is None else [align(truth, timeline), timeline]
    stops = _slider_stops(timeline)
    data = {
        "labels": timeline.labels.astype(str).tolist(),
        "times": timeline.time_captions(),
        "positions": _fit_to_unit_square(place(shown[0], positions)).round(4).tolist(),
        "threshold": timeline.threshold,
        "stops": stops.tolist(),
        "complexes": [
            {
                "title": one.title,
                "isTruth": one.is_truth,
                "caveat": one.caveat,
                "levels": [_encode(level, stops) for level in one.levels],
            }
            for one in shown
        ],
        **details,
    }
    page = string.Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        script="\n".join(map(_asset, ["data.js", "drawing.js", "page.js"])),
        data=json.dumps(data, separators=(",", ":")).replace("<", r"\u003c"),  # so no label ends the <script>
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _slider_stops(timeline: Timeline) -> Float[np.ndarray, " stops"]:
    """The thresholds on offer: every hundredth, as low as the stored values and the page's size allow."""
    stops = np.union1d(np.arange(1, 101) / 100, [timeline.threshold])
    stops = stops[stops >= min(max(_LOWEST_STOP, timeline.floor), timeline.threshold)]
    peaks = np.sort(np.concatenate([level.values.max(axis=0) for level in timeline.levels]))
    sizes = (len(peaks) - np.searchsorted(peaks, stops)) * (len(timeline.times) + _BYTES_TO_NAME_A_SIMPLEX)
    if timeline.threshold not in stops[sizes <= MAX_VALUES]:
        raise InputError(
            f"The page would hold over {MAX_VALUES:,} values. Raise the threshold, or report on fewer steps."
        )
    return stops[sizes <= MAX_VALUES]


def _encode(level: SimplexSeries, stops: Float[np.ndarray, " stops"]) -> dict[str, Any]:
    """One byte a value: the number of stops it reaches. The page then agrees with Python at every stop."""
    stops = stops.astype(np.result_type(level.values, np.float32))
    kept = level.values.max(axis=0) >= stops[0]
    grades = np.stack(
        [np.searchsorted(stops, row[kept], side="right").astype(np.uint8) for row in level.values]
    )
    return {
        "kind": level.kind,
        "width": level.nodes.shape[1],
        "nodes": level.nodes[kept].ravel().tolist(),
        "grades": base64.b64encode(grades.tobytes()).decode(),
    }


def _fit_to_unit_square(points: Float[np.ndarray, "N 2"]) -> Float[np.ndarray, "N 2"]:
    centred = points - (points.min(axis=0) + points.max(axis=0)) / 2
    return centred / (np.abs(centred).max() or 1)


def _asset(name: str) -> str:
    return resources.files(__name__).joinpath(name).read_text(encoding="utf-8")
