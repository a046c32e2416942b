"""The dates of a test for change, placed on a result's steps and nodes."""

from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.data import ChangeTest
from simtrack_jax.data.timeline import Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.io.report.page import finite
from simtrack_jax.io.report.times import captions
from simtrack_jax.notes import term_name
from simtrack_jax.plot.time_axis import places_of

_MOST_SHIFTS_OF_A_KIND = 50


def describe_changes(test: ChangeTest, timeline: Timeline) -> list[dict[str, Any]]:
    if not isinstance(test, ChangeTest):
        raise InputError(
            f"changes must come from change_test or simtrack changes; got {type(test).__name__}."
        )
    places = {label: place for place, label in enumerate(timeline.labels.astype(str))}
    if not places.keys() & set(test.labels.astype(str)):
        raise InputError("The test for change is of other nodes than the result. Run both on the same data.")
    shifts, dates = test.shifts, []
    for row, place in zip(test.changes.itertuples(), places_of(timeline.times, test), strict=True):
        behind = shifts[shifts.step == row.step]
        time, *interval = captions(pd.Index([row.time, row.earliest, row.latest]))
        dates.append(
            {
                "step": int(np.clip(np.round(place), 0, len(timeline.times) - 1)),
                "time": time,
                "interval": interval if row.earliest != row.latest else None,
                "pValue": row.p_value,
                "extent": row.extent,
                "nodes": list(map(str, row.nodes)),
                "counts": {kind: some.simplex.nunique() for kind, some in behind.groupby("kind")},
                "count": len(behind),
                "shifts": [
                    _shift(one, places)
                    for one in behind.groupby("kind").head(_MOST_SHIFTS_OF_A_KIND).itertuples()
                ],
            }
        )
    return dates


def _shift(row: Any, places: dict[str, int]) -> dict[str, Any]:
    return {
        "name": term_name(row.simplex, row.measure),
        "kind": row.kind,
        "corners": [places.get(str(label), -1) for label in row.simplex],
        "measure": row.measure,
        "values": [finite(value) for value in (row.before, row.after, row.q_value)],
    }
