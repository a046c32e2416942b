"""Each recording of a study as one row of numbers: its simplices' means over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from simtrack_jax.data.result import Result

MEASURES = ("presence", "strength")


class Averages(NamedTuple):
    """`values` has a column for each row of `columns`: its kind, simplex and measure. NaN is unobserved."""

    columns: pd.DataFrame
    values: Float[np.ndarray, "R S"]


def over_time(results: Sequence[Result], observed: Sequence[Bool[np.ndarray, "K E"]]) -> Averages:
    """Means over the steps at which a simplex had readings. Elsewhere its estimate is only the prior's."""
    first, timelines = results[0], [result._timeline for result in results]
    columns, values = [], []
    for levels in zip(*(timeline.levels for timeline in timelines), strict=True):
        # A floor leaves each recording its own triangles, and the others count as absent in it.
        listed = pd.MultiIndex.from_arrays(np.concatenate([level.nodes for level in levels]).T).unique()
        if not len(listed):
            continue
        nodes = np.array(listed.tolist())
        sides = first.candidates.edge_index(*(nodes[:, ends] for ends in np.triu_indices(nodes.shape[1], 1)))
        measures = MEASURES[: 1 + all(level.strengths is not None for level in levels)]
        means = np.zeros((len(measures), len(results), len(nodes)))
        for row, (level, seen) in enumerate(zip(levels, observed, strict=True)):
            own = listed.get_indexer(pd.MultiIndex.from_arrays(level.nodes.T))
            heard = np.logical_and.reduce(seen[:, sides], axis=2)
            for mean, series in zip(means, (level.values, level.strengths), strict=False):
                mean[row, own] = (series * heard[:, own]).sum(0)
            means[:, row] /= np.where(heard.any(0), heard.sum(0), np.nan)
        simplices = list(map(tuple, first.labels[nodes].tolist()))
        columns += [(levels[0].kind, simplex, measure) for measure in measures for simplex in simplices]
        values += list(means)
    return Averages(pd.DataFrame(columns, columns=["kind", "simplex", "measure"]), np.hstack(values))
