"""Means and differences over subjects, with t intervals and permutation p-values.

`scipy.stats.permutation_test` would copy every value for every relabelling. Here a relabelling is a row of a
matrix, so thousands of simplices cost one product.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import stats

Values = Float[np.ndarray, "subjects S"]
Row = Float[np.ndarray, " S"]

_VALUES_AT_ONCE = 2**18  # statistics held together: they stay in the cache
_TIE = 1e-9  # relative; a relabelling whose statistic differs only by rounding counts as a tie


class Interval(NamedTuple):
    """An estimate for each column, and the ends of its confidence interval."""

    estimate: Row
    low: Row
    high: Row


def column_means(values: Values) -> Row:
    """Over the values that are not NaN; NaN where there are none."""
    count = (~np.isnan(values)).sum(0)
    return np.nansum(values, 0) / np.where(count > 0, count, np.nan)


def mean_interval(values: Values, confidence: float) -> Interval:
    """Student's interval of each column's mean over the values that are not NaN."""
    mean, variance, count = _moments(values)
    return _interval(mean, variance, count - 1, confidence)


def difference_interval(first: Values, second: Values, confidence: float, *, paired: bool) -> Interval:
    """Student's interval for paired rows, and otherwise Welch's."""
    if paired:
        return mean_interval(first - second, confidence)
    (a, of_a, in_a), (b, of_b, in_b) = _moments(first), _moments(second)
    share = of_a / np.where(of_a + of_b > 0, of_a + of_b, 1)
    freedom = 1 / (share**2 / np.maximum(in_a - 1, 1) + (1 - share) ** 2 / np.maximum(in_b - 1, 1))
    return _interval(a - b, of_a + of_b, freedom, confidence)


def count_relabellings(first: int, second: int, *, paired: bool) -> int:
    return 2**first if paired else math.comb(first + second, first)


def permutation_p_values(
    first: Values, second: Values, *, paired: bool, permutations: int, seed: int
) -> Float[np.ndarray, " S"]:
    """Two-sided, from the t statistic, which keeps the level where the groups differ only in spread.

    Each column is tested on the subjects who have it, and is NaN with under two in a group. The test is
    exact if there are at most `permutations` relabellings.
    """
    values = first - second if paired else np.concatenate([first, second])
    in_first = np.arange(len(values)) < len(first)
    p_values = np.full(values.shape[1], np.nan)
    patterns, which = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    for at, seen in enumerate(patterns.T):
        labels, columns = in_first[seen], which.ravel() == at
        if labels.sum() >= 2 and (paired or (~labels).sum() >= 2):
            p_values[columns] = _test(values[np.ix_(seen, columns)], labels, paired, permutations, seed)
    return p_values


def _test(values: Values, labels: Bool[np.ndarray, " subjects"], paired: bool, most: int, seed: int) -> Row:
    values = values if paired else values - values.mean(0)
    values = values / np.where(values.any(0), np.abs(values).max(0), 1)
    statistic = _paired_statistic if paired else _welch_statistic
    bar = statistic(labels[None].astype(float), values) * (1 - _TIE) - _TIE**2
    total = count_relabellings(int(labels.sum()), int((~labels).sum()), paired=paired)
    exact, rows = total <= most, max(_VALUES_AT_ONCE // values.shape[1], 16)
    blocks = _every(labels, paired, rows) if exact else _drawn(labels, paired, rows, most, seed)
    beyond = sum((statistic(block.astype(float), values) >= bar).sum(0) for block in blocks)
    return np.asarray(beyond / total if exact else (beyond + 1) / (most + 1))


def _paired_statistic(kept: Float[np.ndarray, "P subjects"], differences: Values) -> Float[np.ndarray, "P S"]:
    """A change of signs leaves the sum of squares, so the squared sum ranks as t² does."""
    return ((2 * kept - 1) @ differences) ** 2


def _welch_statistic(in_first: Float[np.ndarray, "P subjects"], centred: Values) -> Float[np.ndarray, "P S"]:
    """t², up to a constant. The groups' sums are opposite, since the values are centred."""
    a = in_first[0].sum()
    b, squares = len(centred) - a, centred**2
    squared_sum, of_a = (in_first @ centred) ** 2, in_first @ squares
    variance = (of_a - squared_sum / a) / (a * (a - 1)) + (squares.sum(0) - of_a - squared_sum / b) / (
        b * (b - 1)
    )
    return squared_sum / np.maximum(variance, 1e-6)  # under this, rounding would part two mirror images


def _every(labels: Bool[np.ndarray, " subjects"], paired: bool, rows: int) -> Iterator[np.ndarray]:
    subjects = range(len(labels))
    sizes = range(len(labels) + 1) if paired else [int(labels.sum())]
    for size in sizes:
        choices = itertools.combinations(subjects, size)
        while chosen := list(itertools.islice(choices, rows)):
            block = np.zeros((len(chosen), len(labels)), bool)
            np.put_along_axis(block, np.array(chosen, int), True, axis=1)
            yield block


def _drawn(
    labels: Bool[np.ndarray, " subjects"], paired: bool, rows: int, count: int, seed: int
) -> Iterator[np.ndarray]:
    random = np.random.default_rng(seed)
    for start in range(0, count, rows):
        draws = random.random((min(rows, count - start), len(labels)))
        yield draws < 0.5 if paired else labels[draws.argsort(1)]


def _moments(values: Values) -> tuple[Row, Row, Row]:
    """Each column's mean, the variance of that mean, and its count."""
    mean, count = column_means(values), (~np.isnan(values)).sum(0)
    return mean, np.nansum((values - mean) ** 2, 0) / np.where(count > 1, count * (count - 1), np.nan), count


def _interval(estimate: Row, variance: Row, freedom: Row, confidence: float) -> Interval:
    half = stats.t.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance)
    return Interval(estimate, estimate - half, estimate + half)
