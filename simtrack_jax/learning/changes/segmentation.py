"""The dates of the changes, by binary segmentation, and the simplices behind each."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import stats

from simtrack_jax.learning.changes.bootstrap import SHORTEST, Verdict, test_stretch
from simtrack_jax.learning.changes.features import Features

_MARGIN = 2  # blocks between two dates: one odd block is an outlier, not two changes
_ROUNDS = 2  # of moving each date between its neighbours


class Shifts(NamedTuple):
    """The simplices of one view that differ across a change."""

    simplices: Int[np.ndarray, "D width"]
    measure: str
    before: Float[np.ndarray, " D"]
    after: Float[np.ndarray, " D"]
    q_values: Float[np.ndarray, " D"]


class Segmentation(NamedTuple):
    """What the test found.

    Attributes:
        changes: the p-value of each block with which something new starts.
        evidence: the `profile` between the dates on either side of each date; NaN where none could lie.
    """

    p_value: float
    changes: dict[int, float]
    evidence: Float[np.ndarray, " B"]


def segment(views: Sequence[Features], *, alpha: float, resamples: int, seed: int) -> Segmentation:
    """Split while a stretch fails the test, then keep the dates that hold between their neighbours.

    A stretch is tested at its share of `alpha`, so all the still ones together have about that level.
    """
    blocks = len(views[0].values)

    @functools.cache
    def verdict(start: int, stop: int) -> Verdict:
        random = np.random.default_rng([seed, start, stop])
        return test_stretch([view[start:stop] for view in views], random, resamples)

    def excess(start: int, stop: int) -> float:
        if stop - start < SHORTEST:
            return np.inf
        return verdict(start, stop).p_value / max(alpha * (stop - start) / blocks, min(alpha, 2 / resamples))

    def split(start: int, stop: int) -> list[int]:
        if excess(start, stop) > 1:
            return []
        date = start + int(profile(verdict(start, stop).evidence).argmax())
        return [*split(start, date), date, *split(date, stop)]

    bounds = [0, *split(0, blocks), blocks]
    for _ in range(_ROUNDS):
        for at in range(1, len(bounds) - 1):
            if excess(start := bounds[at - 1], stop := bounds[at + 1]) <= 1:
                bounds[at] = start + int(profile(verdict(start, stop).evidence, local=False).argmax())
        while max(ratios := [*map(excess, bounds, bounds[2:])], default=0) > 1:
            del bounds[1 + int(np.argmax(ratios))]
    stretches, evidence = [*zip(bounds, bounds[2:], strict=False)], np.full(blocks, -np.inf)
    for start, stop in stretches or [(0, blocks)]:
        shown = verdict(start, stop).evidence if stretches else views[0].whitened()
        evidence[start:stop] = np.maximum(evidence[start:stop], profile(shown, local=False))
    changes = {date: verdict(*around).p_value for date, around in zip(bounds[1:-1], stretches, strict=True)}
    return Segmentation(verdict(0, blocks).p_value, changes, np.where(np.isinf(evidence), np.nan, evidence))


def profile(features: Float[np.ndarray, "B F"], *, local: bool = True) -> Float[np.ndarray, " B"]:
    """The evidence that each block starts something new: a squared CUSUM, in its standard deviations.

    With `local` it is the largest over several widths, so that one change does not hide the next.
    """
    blocks = len(features)
    gram = features.astype(float) @ features.T
    own = np.append(0, np.cumsum(np.diag(gram)))
    spread = np.sqrt(2 * np.mean(gram[np.triu_indices(blocks, 1)] ** 2)) or 1
    sums = np.pad(gram.cumsum(axis=0).cumsum(axis=1), (1, 0))
    dates, scores = np.arange(_MARGIN, blocks - _MARGIN + 1), np.full(blocks, -np.inf)

    def total(top: np.ndarray, bottom: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return sums[bottom, right] - sums[top, right] - sums[bottom, left] + sums[top, left]

    widths = itertools.takewhile(lambda width: local and width < blocks, (4 << k for k in itertools.count()))
    for width in (*widths, blocks):
        start, stop = np.maximum(dates - width, 0), np.minimum(dates + width, blocks)
        early, late = dates - start, stop - dates
        distance = (
            (total(start, dates, start, dates) - own[dates] + own[start]) / (early * (early - 1))
            + (total(dates, stop, dates, stop) - own[stop] + own[dates]) / (late * (late - 1))
            - 2 * total(start, dates, dates, stop) / (early * late)
        )
        scores[dates] = np.maximum(scores[dates], distance * early * late / (early + late) / spread)
    return scores


def attribute(view: Features, start: int, date: int, stop: int, alpha: float) -> Shifts:
    """A t-test for each simplex, with the blocks as its samples, at a false discovery rate of `alpha`."""
    sides = view[start:date].direct(), view[date:stop].direct()
    before, after = (side.mean() for side in sides)
    totals = [side.weights.sum(axis=0) for side in sides]
    freedom = sum((side.weights > 0).sum(axis=0) for side in sides) - 2
    squares = sum((side.weights * (side.values - side.mean()) ** 2).sum(axis=0) for side in sides)
    tested = np.flatnonzero((totals[0] > 0) & (totals[1] > 0) & (freedom > 0))
    if not tested.size:
        return Shifts(view.simplices[tested], sides[0].measure, *np.zeros((3, 0)))
    # Few blocks give poor variances, so each borrows some degrees of freedom from the mean of all.
    variance, borrowed = squares[tested].sum() / freedom[tested].sum(), min(len(tested) - 1, 8)
    variance = (squares[tested] + borrowed * variance) / (freedom[tested] + borrowed)
    error = np.sqrt(variance * (1 / totals[0][tested] + 1 / totals[1][tested]))
    t = np.abs(after - before)[tested] / np.maximum(error, 1e-12)
    q_values = stats.false_discovery_control(2 * stats.t.sf(t, freedom[tested] + borrowed))
    order = np.argsort(-t)[: (q_values <= alpha).sum()]
    found = tested[order]
    return Shifts(view.simplices[found], sides[0].measure, before[found], after[found], q_values[order])
