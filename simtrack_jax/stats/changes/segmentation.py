"""The dates of the changes, by binary segmentation, and the simplices behind each."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int
from scipy import stats

from simtrack_jax.stats.changes.bootstrap import test_stretch
from simtrack_jax.stats.changes.dating import locate
from simtrack_jax.stats.changes.features import Features
from simtrack_jax.stats.changes.views import Recording, Views

_MARGIN = 2  # blocks between two dates: one odd block is an outlier, not two changes
_ROUNDS = 2  # of splitting, moving each date between its neighbours, and dropping those that fail
_MOST_TO_DATE_BY = 30  # simplices
_PRESENT = 6  # what a squared t must add to the largest that chance gives


class Shifts(NamedTuple):
    """The simplices of one view that differ across a change, and the nodes whose simplices do together.

    Attributes:
        clearest: the columns in which the change shows most, whether or not each does alone.
        clarity: how far those stand out.
    """

    simplices: Int[np.ndarray, "D width"]
    measure: str
    before: Float[np.ndarray, " D"]
    after: Float[np.ndarray, " D"]
    q_values: Float[np.ndarray, " D"]
    nodes: Int[np.ndarray, " V"]
    clearest: Int[np.ndarray, " C"]
    clarity: float


class Change(NamedTuple):
    """The step nearest to a date, the p-value between the dates beside it, and what differs there.

    Attributes:
        samples: a step and a position in its window: of the date, and of the two ends of its interval.
    """

    step: int
    p_value: float
    shifts: list[Shifts]
    samples: Int[np.ndarray, "3 2"]


class Segmentation(NamedTuple):
    """What the test found.

    Attributes:
        evidence: at each step, the `profile` between the dates beside a date; NaN where none could lie.
    """

    p_value: float
    changes: list[Change]
    evidence: Float[np.ndarray, " K"]


class _Stretch(NamedTuple):
    """The test of one stretch, and where it would split: by the `local` profile, or by the `plain` one."""

    p_value: float
    places: Float[np.ndarray, " B"]
    local: Float[np.ndarray, " B"]
    plain: Float[np.ndarray, " B"]


def segment(recording: Recording, steps: int, *, alpha: float, resamples: int, seed: int) -> Segmentation:
    """Split while a stretch fails the test, then keep the dates that hold between their neighbours.

    C changes leave C + 1 still stretches, each tested at `alpha`: about that share of the dates is false.
    """

    def views_of(start: float, stop: float) -> Views | None:
        return recording.whole if (start, stop) == (0, steps) else recording.between(start, stop)

    @functools.cache
    def tested(start: float, stop: float) -> _Stretch:
        if (views := views_of(start, stop)) is None:
            return _Stretch(1.0, *np.zeros((3, 0)))
        random = np.random.default_rng([seed, int(start), int(stop)])
        p_value, columns = test_stretch(views, random, resamples)
        return _Stretch(p_value, views.bounds[:-1], profile(columns), profile(columns, local=False))

    def split(start: float, stop: float) -> list[float]:
        """The ends of the stretches that pass."""
        if (stretch := tested(start, stop)).p_value > alpha:
            return [stop]
        date = stretch.places[stretch.local.argmax()]
        return [*split(start, date), *split(date, stop)]

    def step_of(places: Float[ArrayLike, "*B"]) -> Int[np.ndarray, "*B"]:
        return np.clip(np.floor(np.add(places, 0.5)), 1, steps - 1).astype(int)

    def doubt(start: float, date: float, stop: float) -> float:
        return 1.0 if start and step_of(start) == step_of(date) else tested(start, stop).p_value

    dates: list[float] = [0, steps]
    for _ in range(_ROUNDS):
        dates = [0, *itertools.chain.from_iterable(map(split, dates, dates[1:]))]
        for at in range(1, len(dates) - 1):
            if (stretch := tested(dates[at - 1], dates[at + 1])).p_value <= alpha:
                dates[at] = stretch.places[stretch.plain.argmax()]
        while max(doubts := [*map(doubt, dates, dates[1:], dates[2:])], default=0) > alpha:
            del dates[1 + int(np.argmax(doubts))]

    changes, evidence = list[Change](), np.full(steps, -np.inf)
    for start, date, stop in zip(dates, dates[1:], dates[2:], strict=False):
        views = views_of(start, stop)
        assert views is not None
        first = int(np.abs(views.bounds[1:-1] - date).argmin()) + 1
        shifts = [attribute(view, first, alpha) for view in views.features]
        best = int(np.argmax([one.clarity for one in shifts]))
        series = views.features[best].sampled(shifts[best].clearest)
        found = locate(series, start, views.bounds[first], stop)
        when = np.column_stack([series.places[found].astype(int), series.columns[found]])
        step = int(step_of(series.places[found[0]]))
        if not changes or step > changes[-1].step:
            changes.append(Change(step, tested(start, stop).p_value, shifts, when))
    for stretch in [*map(tested, dates, dates[2:])] or [tested(0, steps)]:
        np.maximum.at(evidence, step_of(stretch.places), stretch.plain)
    return Segmentation(tested(0, steps).p_value, changes, np.where(np.isinf(evidence), np.nan, evidence))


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


def attribute(view: Features, first: int, alpha: float) -> Shifts:
    """A t-test for each simplex, with the blocks as its samples, at a false discovery rate of `alpha`."""
    sides = view[:first].direct(), view[first:].direct()
    before, after = (side.mean() for side in sides)
    totals = [side.weights.sum(axis=0) for side in sides]
    freedom = (view.weights > 0).sum(axis=0) - 2
    squares = np.concatenate([side.weights * (side.values - side.mean()) ** 2 for side in sides]).sum(axis=0)
    tested = np.flatnonzero((totals[0] > 0) & (totals[1] > 0) & (freedom > 0))
    if not tested.size:
        return Shifts(
            view.simplices[tested], sides[0].measure, before[:0], after[:0], after[:0], tested, tested, -1
        )
    # Few blocks give poor variances, so each borrows some degrees of freedom from the mean of all.
    variance, borrowed = squares[tested].sum() / freedom[tested].sum(), min(len(tested) - 1, 8)
    variance = (squares[tested] + borrowed * variance) / (freedom[tested] + borrowed)
    error = np.sqrt(variance * (1 / totals[0][tested] + 1 / totals[1][tested]))
    t = np.abs(after - before)[tested] / np.maximum(error, 1e-12)
    p_values = 2 * stats.t.sf(t, freedom[tested] + borrowed)
    q_values = stats.false_discovery_control(p_values)
    order = np.argsort(p_values)[: (q_values <= alpha).sum()]
    clearest = np.argsort(p_values)[: min(len(order) or len(t) // 4 + 1, _MOST_TO_DATE_BY)]
    clarity = float(np.maximum(t**2 - 2 * np.log(len(t)), 0).sum() + np.mean(t**2))
    presence = np.maximum(before**2 * totals[0], after**2 * totals[1])[tested]
    # A simplex is named only if it is clearly there on one side of the date.
    order = order[presence[order] > (2 * np.log(len(t)) + _PRESENT) * variance[order]]
    found, nodes = tested[order], _nodes_behind(view.simplices[tested], p_values, alpha)
    before, after = (side.strengths()[found] for side in (view[:first], view[first:]))
    named = view.simplices[found], view.measure
    return Shifts(*named, before, after, q_values[order], nodes, tested[clearest], clarity)


def _nodes_behind(
    simplices: Int[np.ndarray, "F width"], p_values: Float[np.ndarray, " F"], alpha: float
) -> Int[np.ndarray, " V"]:
    """Fisher's combination over each node's simplices, which finds a node whose links all moved a little."""
    nodes, places, counts = np.unique(simplices.ravel(), return_inverse=True, return_counts=True)
    sums = np.bincount(places, np.repeat(-2 * np.log(np.maximum(p_values, 1e-300)), simplices.shape[1]))
    combined = stats.chi2.sf(sums, 2 * counts)
    order = np.lexsort((-sums / counts, combined))
    return nodes[order[: (stats.false_discovery_control(combined) <= alpha).sum()]]
