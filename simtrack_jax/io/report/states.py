"""Recurring states: their own page, and their part of a run's."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from simtrack_jax.atomic import PathLike
from simtrack_jax.data.axes import time_index
from simtrack_jax.data.states import States
from simtrack_jax.data.timeline import SimplexSeries, Timeline, timeline_of
from simtrack_jax.errors import InputError
from simtrack_jax.io.report import findings
from simtrack_jax.io.report.nodes import describe_nodes
from simtrack_jax.io.report.page import finite, name_of, write_page
from simtrack_jax.io.report.times import describe_times, step_length
from simtrack_jax.notes import term_name

_PRESENT = 0.5  # as in `States.terms`


def write_states_report(
    path: PathLike, states: States, positions: Any = None, name: str | None = None
) -> None:
    """Several recordings start together, and their axis counts steps."""
    times = time_index(states.times, states.timezone)
    axis = times if len(states.lengths) == 1 else pd.RangeIndex(states.lengths.max())
    rows = np.split(np.arange(len(times)), np.cumsum(states.lengths)[:-1])
    shares = states.to_frame().occupancy.to_numpy().reshape(len(rows), -1)
    data = describe_nodes(timeline_of(states.complexes), positions) | describe_times(axis)
    data |= {
        "title": name or Path(path).stem,
        "step": step_length(times[rows[0]], states.settings),
        "states": _describe(states, np.arange(len(states.labels)), rows),
        "recordings": [
            [name_of(recording), name_of(group), *own.round(4).tolist()]
            for (recording, group), own in zip(states.groups.items(), shares, strict=True)
        ],
    }
    write_page(path, "states", data | findings.arrange([findings.of_states(states)], states.notes))


def states_beside(states: States, timeline: Timeline) -> dict[str, Any]:
    """The states on a result's nodes and steps, which are matched by label and by time."""
    if not isinstance(states, States):
        raise InputError(
            f"states must come from find_states or simtrack states; got {type(states).__name__}."
        )
    if len(states.lengths) > 1:
        raise InputError(
            f"The states are of {len(states.lengths):,} recordings, and the result is of one. "
            "Label that one among them, or give the states a report of their own."
        )
    places = pd.Index(timeline.labels.astype(str)).get_indexer(states.labels.astype(str))
    if (places < 0).any():
        missing = str(states.labels[places < 0][0])
        raise InputError(
            f"The states have a node {missing!r}, and the result has not. Run both on the same data."
        )
    return _describe(states, places, [_holding(time_index(states.times, states.timezone), timeline.times)])


def _holding(own: pd.Index, times: pd.Index) -> Int[np.ndarray, " K"]:
    """Which of the `own` steps holds each of `times`, or −1. The last one lasts as long as the one before."""
    if own.equals(times):
        return np.arange(len(own))
    try:
        steps = own.get_indexer(times, method="ffill")
        steps[(times > own[-1]) & (times >= own[-1] + (own[-1] - own[-2:][0]))] = -1
    except (TypeError, ValueError):
        steps = np.full(len(times), -1)
    if (steps < 0).all():
        raise InputError("The states are of other times than the result. Run both on the same data.")
    return steps


def _describe(states: States, places: Int[np.ndarray, " N"], rows: list[np.ndarray]) -> dict[str, Any]:
    """`places` has the page's node for each of theirs, and `rows` each recording's steps along its axis."""
    steps, path = np.bincount(states.path, minlength=states.n_states), states.path
    visits = states.to_frame().groupby("state").visits.sum()
    levels, sureness = (
        timeline_of(states.complexes).levels,
        states.probabilities.max(axis=1).astype(float).round(2),
    )
    return {
        "each": [
            {
                "share": steps[state] / len(path),
                "visits": int(visits[state]),
                "dwell": steps[state] / visits[state] if visits[state] else None,
                "marks": [mark for level in levels for mark in _marks(level, state, places)],
            }
            for state in range(states.n_states)
        ],
        "paths": [
            {"states": np.where(own < 0, -1, path[own]).tolist(), "probabilities": sureness[own].tolist()}
            for own in rows
        ],
        "terms": _terms(states, places),
    }


def _terms(states: States, places: Int[np.ndarray, " N"]) -> list[dict[str, Any]]:
    """Those that are present in any state, and first those that differ most between states."""
    strengths = np.where(states.presence >= _PRESENT, states.strengths, np.nan).T
    order = np.argsort(-np.ptp(np.nan_to_num(strengths), axis=1), kind="stable")
    order = order[np.isfinite(strengths[order]).any(axis=1)]
    return [
        {
            "name": term_name(states.labels[nodes[nodes >= 0]].tolist(), measure),
            "corners": places[nodes[nodes >= 0]].tolist(),
            "measure": measure,
            "strengths": list(map(finite, own)),
        }
        for nodes, measure, own in zip(
            states.term_nodes[order], states.term_measures[order], strengths[order], strict=True
        )
    ]


def _marks(level: SimplexSeries, state: int, places: Int[np.ndarray, " N"]) -> list[dict[str, Any]]:
    kept, strengths = level.values[state] >= _PRESENT, level.strengths_while_present(_PRESENT, 0)[state]
    return [
        {"kind": level.kind, "corners": places[nodes].tolist(), "strength": finite(strength)}
        for nodes, strength in zip(level.nodes[kept], strengths[kept], strict=True)
    ]
