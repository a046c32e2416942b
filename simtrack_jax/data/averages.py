"""Each recording of a study as one row of numbers: its simplices' means over time."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from simtrack_jax.data.result import Result
from simtrack_jax.data.timeline import SimplexSeries
from simtrack_jax.stats.products import known_mean
from simtrack_jax.stats.relations import Relations

MEASURES = ("presence", "strength")
_COLUMNS = ["kind", "simplex", "measure"]
_RAREST_TRIANGLE = 0.05  # a probability that some recording must reach


class Averages(NamedTuple):
    """`values` has a column for each row of `columns`: its kind, simplex and measure. NaN is unobserved."""

    columns: pd.DataFrame
    values: Float[np.ndarray, "R S"]


def over_time(
    results: Sequence[Result], observed: Sequence[Bool[np.ndarray, "K E"]], relations: Relations | None
) -> Averages:
    """Means over the steps at which a simplex had readings. `relations` replace the tracked strengths."""
    rows, values = [], []
    for row, courses in _courses(results, observed, MEASURES if relations is None else MEASURES[:1], 0):
        rows += row
        values.append([known_mean(course) for course in courses])
    if relations is not None:
        simplices = [tuple(results[0].labels[nodes[nodes >= 0]].tolist()) for nodes in relations.nodes]
        kinds = np.where(relations.nodes[:, 2] < 0, "edge", "triangle")
        rows += zip(kinds.tolist(), simplices, relations.measures.tolist(), strict=True)
        values.append(list(relations.values))
    return Averages(pd.DataFrame(rows, columns=_COLUMNS), np.hstack(values))


def by_step(results: Sequence[Result], observed: Sequence[Bool[np.ndarray, "K E"]]) -> Averages:
    """A column for each step too, counted from each recording's start, and without the rarest triangles."""
    times, rows, values = max((result._timeline.times for result in results), key=len), [], []
    for row, courses in _courses(results, observed, MEASURES, _RAREST_TRIANGLE):
        rows += row
        padded = (
            np.pad(one, ((0, len(times) - len(one)), (0, 0)), constant_values=np.nan) for one in courses
        )
        values.append([one.T.ravel() for one in padded])
    columns = pd.DataFrame(rows, columns=_COLUMNS).merge(
        pd.DataFrame({"step": range(len(times)), "time": times}), how="cross"
    )
    return Averages(columns, np.hstack(values))


def _courses(
    results: Sequence[Result], observed: Sequence[np.ndarray], measures: Sequence[str], rarest: float
) -> Iterator[tuple[list[tuple], Iterator[Float[np.ndarray, "K S"]]]]:
    """Each level's measures in each recording, with NaN where it had no readings and is the prior's."""
    first = results[0]

    def course(level: SimplexSeries, seen: np.ndarray, listed: pd.Index, measure: str) -> np.ndarray:
        nodes = np.array(listed.tolist())
        sides = first.candidates.edge_index(*(nodes[:, ends] for ends in np.triu_indices(nodes.shape[1], 1)))
        # A floor leaves each recording its own triangles, and the others count as absent in it.
        series = np.pad(
            np.asarray(level.values if measure == "presence" else level.strengths), ((0, 0), (0, 1))
        )
        own = pd.MultiIndex.from_arrays(level.nodes.T).get_indexer(listed)
        return np.where(seen[:, sides].all(axis=2), series[:, own].astype(float), np.nan)

    for levels in zip(*(result._timeline.levels for result in results), strict=True):
        common = [one.nodes[(one.values >= rarest * (one.kind != "edge")).any(axis=0)] for one in levels]
        if not len(listed := pd.MultiIndex.from_arrays(np.concatenate(common).T).unique()):
            continue
        simplices = list(map(tuple, first.labels[np.array(listed.tolist())].tolist()))
        for measure in measures[: 1 + all(level.strengths is not None for level in levels)]:
            rows = [(levels[0].kind, simplex, measure) for simplex in simplices]
            yield rows, map(functools.partial(course, listed=listed, measure=measure), levels, observed)
