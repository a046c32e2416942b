"""The dates of the changes, by binary segmentation."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from simtrack_jax.stats.changes.attribution import Shifts, attribute
from simtrack_jax.stats.changes.bootstrap import test_stretch
from simtrack_jax.stats.changes.dating import locate
from simtrack_jax.stats.changes.views import Recording, Views

_MARGIN = 2  # blocks between two dates: one odd block is an outlier, not two changes
_ROUNDS = 2  # of splitting, moving each date between its neighbours, and dropping those that fail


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
        shifts = [attribute(view, first, alpha, np.random.default_rng(seed)) for view in views.features]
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
