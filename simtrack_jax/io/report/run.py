"""The page of one result, or of a true complex."""

from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import ChangeTest, Result
from simtrack_jax.data.axes import UNIX_TIME, looks_like_unix_time, time_index
from simtrack_jax.data.labelled import Labelled
from simtrack_jax.data.result import PRIOR_TRIANGLES
from simtrack_jax.data.scoring import align
from simtrack_jax.data.timeline import Timeline, timeline_of, truth_of
from simtrack_jax.errors import InputError
from simtrack_jax.io.report import findings, parameters
from simtrack_jax.io.report.encoding import encode, slider_stops
from simtrack_jax.io.report.nodes import describe_nodes
from simtrack_jax.io.report.page import finite, write_page
from simtrack_jax.notes import WARNING
from simtrack_jax.plot.time_axis import places_of

_MOST_SHIFTS_A_CHANGE = 50


def write_report(
    path: PathLike,
    source: Labelled,
    *,
    truth: Labelled | None,
    threshold: float | None,
    positions: Any,
    changes: ChangeTest | None,
) -> None:
    timeline = timeline_of(source, threshold)
    shown = [timeline] if truth is None else [align(truth_of(truth), timeline), timeline]
    stops = slider_stops(timeline)
    dates = [] if changes is None else _dates(changes, timeline)
    data = describe_nodes(shown[0], positions) | {
        "title": timeline.title,
        "times": _captions(timeline),
        "plainTimes": timeline.plain_times(),
        "timezone": source.timezone,
        "threshold": timeline.threshold,
        "valueName": "value" if getattr(source, "edge_variance", None) is not None else "probability",
        "stops": stops.tolist(),
        "complexes": [
            {
                "title": one.title,
                "isTruth": one.is_truth,
                "levels": [encode(level, stops) for level in one.levels[: 1 if one.caveat else 2]],
            }
            for one in shown
        ],
        "candidates": _candidates(timeline),
        "changes": dates,
    }
    notes = [UNIX_TIME] * looks_like_unix_time(source.times)
    found = [findings.caveat(one.caveat) for one in shown if one.caveat]
    if isinstance(source, Result):
        notes += [WARNING + text for text in source._statuses().values()]
        notes += [
            note for note in source._remarks() if note not in (PRIOR_TRIANGLES, *source._statuses().values())
        ]
        found += findings.of_model(source)
        data |= {"parameters": parameters.used(source), "settings": parameters.settings(source)}
    if changes is not None:
        found.append(findings.of_changes(changes, [date["time"] for date in dates]))
        notes += [findings.about("The test for change", note) for note in changes.notes if note not in notes]
    is_empty = not (timeline.edges >= timeline.threshold).any()
    write_page(path, "run", data | findings.arrange(found, notes, is_empty=is_empty))


def _captions(timeline: Timeline) -> list[str]:
    """Dates to the minute and without their zone, where that tells the steps apart and loses nothing."""
    times = timeline.times
    if isinstance(times, pd.DatetimeIndex) and (local := times.tz_localize(None)).is_unique:
        texts = local.astype(str).tolist()
        if all(text.endswith(":00") for text in texts):
            return [text.removesuffix(":00") for text in texts]
        return texts
    return timeline.time_captions()


def _candidates(timeline: Timeline) -> list[int] | None:
    """The candidate edges, unless they are all pairs: the page must not call an untracked pair absent."""
    count, edges = len(timeline.labels), timeline.candidates.edge_nodes
    return None if timeline.is_truth or 2 * len(edges) == count * (count - 1) else edges.ravel().tolist()


def _dates(test: ChangeTest, timeline: Timeline) -> list[dict[str, Any]]:
    if not isinstance(test, ChangeTest):
        raise InputError(
            f"changes must come from change_test or simtrack changes; got {type(test).__name__}."
        )
    places = {label: place for place, label in enumerate(timeline.labels.astype(str))}
    if not places.keys() & set(test.labels.astype(str)):
        raise InputError("The test for change is of other nodes than the result. Run both on the same data.")
    own, shifts, dates = time_index(test.times, test.timezone), test.shifts, []
    captions = _captions(timeline)
    for row, place in zip(test.changes.itertuples(), places_of(timeline.times, test), strict=True):
        behind = shifts[shifts.step == row.step]
        step = int(np.clip(np.round(place), 0, len(timeline.times) - 1))
        dates.append(
            {
                "step": step,
                "time": captions[step] if timeline.times[step] == row.time else own.astype(str)[row.step],
                "pValue": row.p_value,
                "nodes": list(map(str, row.nodes)),
                "count": len(behind),
                "shifts": [
                    {
                        "names": list(map(str, one.simplex)),
                        "corners": [places.get(str(label), -1) for label in one.simplex],
                        "measure": one.measure,
                        "values": [finite(value) for value in (one.before, one.after, one.q_value)],
                    }
                    for one in behind.head(_MOST_SHIFTS_A_CHANGE).itertuples()
                ],
            }
        )
    return dates
