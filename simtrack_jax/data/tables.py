"""Tidy tables of a timeline."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from simtrack_jax.data.timeline import SimplexSeries, Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory

_BYTES_PER_ROW = 300


class Adjacency(NamedTuple):
    """Symmetric matrices over time, with the names of their axes."""

    values: Shaped[np.ndarray, "K N N"]
    times: pd.Index
    labels: pd.Index


def probabilities(timeline: Timeline, minimum: float | None) -> pd.DataFrame:
    if minimum is None:
        minimum = 1 if timeline.is_truth else 0
    if not 0 <= minimum <= 1:
        raise InputError(f"minimum must lie between 0 and 1; got {minimum!r}.")
    rows = sum(int((level.values >= minimum).sum()) for level in timeline.levels)
    require_memory(rows * _BYTES_PER_ROW, f"A table of {rows:,} rows", "Raise minimum, or use the events.")
    parts = []
    for level in timeline.levels:
        steps, columns = np.nonzero(level.values >= minimum)
        when = {"step": steps, "time": timeline.times[steps]}
        value = {"probability": level.values[steps, columns].astype(float)}
        if level.strengths is not None:
            value["strength"] = level.strengths[steps, columns].astype(float)
        parts.append(pd.DataFrame(when | _name(timeline, level, columns) | value))
    return _join(timeline, parts, order="step")


def events(timeline: Timeline) -> pd.DataFrame:
    parts = []
    for level in timeline.levels:
        ever = np.flatnonzero(level.values.max(axis=0) >= timeline.threshold)
        # The padding ends every run inside its own row.
        values = np.pad(level.values[:, ever].T, [(0, 0), (1, 1)])
        rows, changes = np.nonzero(np.diff(values >= timeline.threshold, axis=1))
        rows, first, last = rows[::2], changes[::2], changes[1::2] - 1
        # Between one onset and the next, whatever is outside the run is under the threshold.
        onsets = rows * values.shape[1] + first + 1
        peaks = np.maximum.reduceat(values.ravel(), onsets)
        span = {
            "onset": timeline.times[first],
            "end": timeline.times[last],
            "onset_step": first,
            "end_step": last,
            "ongoing": last == len(timeline.times) - 1,
            "peak": peaks.astype(float),
        }
        if level.strengths is not None:
            strengths = np.pad(level.strengths[:, ever].T, [(0, 0), (1, 1)]) * (values >= timeline.threshold)
            span["strength"] = np.add.reduceat(strengths.ravel(), onsets, dtype=float) / (last - first + 1)
        parts.append(pd.DataFrame(_name(timeline, level, ever[rows]) | span))
    return _join(timeline, parts, order="onset_step")


def adjacency(timeline: Timeline, *, strengths: bool) -> Adjacency:
    shape = len(timeline.times), len(timeline.labels), len(timeline.labels)
    require_memory(8.0 * np.prod(shape, dtype=float), f"An array of shape {shape}", "Use to_frame instead.")
    values, (tails, heads) = np.zeros(shape), timeline.candidates.edge_nodes.T
    edges, _ = timeline.levels
    entries = edges.strengths_while_present(timeline.threshold, 0) if strengths else edges.values
    values[:, tails, heads] = values[:, heads, tails] = entries
    return Adjacency(values, timeline.times, pd.Index(timeline.labels, name="node"))


def _name(timeline: Timeline, level: SimplexSeries, columns: Int[np.ndarray, " rows"]) -> dict[str, Any]:
    """The table columns that say which simplex each row is about."""
    distinct, repeats = np.unique(columns, return_inverse=True)
    simplices = np.fromiter(map(tuple, timeline.labels[level.nodes[distinct]].tolist()), object)
    corners = np.pad(level.nodes[columns], [(0, 0), (0, 3 - level.nodes.shape[1])], constant_values=-1)
    labels = pd.array(timeline.labels)
    return {
        "kind": pd.array([level.kind]).repeat(len(columns)),
        "simplex": simplices[repeats],
        **{f"node_{name}": labels.take(corners[:, i], allow_fill=True) for i, name in enumerate("abc")},
    }


def _join(timeline: Timeline, parts: list[pd.DataFrame], *, order: str) -> pd.DataFrame:
    filled = [part for part in parts if len(part)] or parts[:1]
    table = pd.concat(filled).sort_values(order, kind="stable", ignore_index=True)
    if timeline.has_strengths and "strength" not in table:  # no row is of the level that has them
        table["strength"] = np.nan
    if timeline.caveat:
        table["note"] = table.attrs["note"] = timeline.caveat
    return table
