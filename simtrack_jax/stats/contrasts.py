"""Means over subjects with t intervals, and the effect of one variable on them by a permutation test.

`scipy.stats.permutation_test` would copy every value for every relabelling. Here a relabelling is a row of a
matrix, so thousands of simplices cost a few products.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg, stats

from simtrack_jax.memory import require_memory
from simtrack_jax.stats.products import known_mean

Values = Float[np.ndarray, "subjects S"]
Row = Float[np.ndarray, " S"]

_VALUES_AT_ONCE = 2**18  # statistics held together: they stay in the cache
_TIE = 1e-9  # relative; a relabelling whose statistic differs only by rounding counts as a tie


class Interval(NamedTuple):
    """An estimate for each column, and the ends of its confidence interval."""

    estimate: Row
    low: Row
    high: Row


class Design(NamedTuple):
    """The `variable` whose effect is tested, beside `covariates`.

    If it is `paired`, the values and covariates are differences within subjects, and the variable is 1.
    """

    variable: Float[np.ndarray, " subjects"]
    covariates: Float[np.ndarray, "subjects C"]
    paired: bool = False

    def nuisance(self) -> Float[np.ndarray, "subjects Q"]:
        """An orthonormal basis of what is not tested."""
        columns = self.covariates - (0 if self.paired else self.covariates.mean(axis=0))
        columns = np.column_stack([np.full(len(columns), float(not self.paired)), columns])
        return np.asarray(linalg.orth(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300), 1e-8))

    def is_testable(self) -> bool:
        """Whether the covariates leave some of the variable, and no one subject decides its effect."""
        if len(self.variable) < 2:
            return False
        basis, centred = self.nuisance(), self.variable - (0 if self.paired else self.variable.mean())
        own = centred - basis @ (basis.T @ centred)
        if own @ own <= _TIE * (centred @ centred):
            return False
        leverage = (basis**2).sum(axis=1) + own**2 / (own @ own)
        return bool(np.all((leverage < 1 - _TIE) | (own**2 < _TIE * (own @ own))))

    def relabellings(self) -> int:
        """How many there are, where the covariates allow them to be counted more simply than as orders."""
        count, values = len(self.variable), np.unique(self.variable, return_counts=True)[1]
        if self.paired:
            return 2**count
        two_groups = len(values) == 2 and not self.covariates.size
        return math.comb(count, values[0]) if two_groups else math.factorial(count)


def mean_interval(values: Values, confidence: float) -> Interval:
    """Student's interval of each column's mean over the values that are not NaN."""
    mean, count = known_mean(values), (~np.isnan(values)).sum(0)
    variance = np.nansum((values - mean) ** 2, 0) / np.where(count > 1, count * (count - 1), np.nan)
    half = stats.t.ppf((1 + confidence) / 2, count - 1) * np.sqrt(variance)
    return Interval(mean, mean - half, mean + half)


def effect(
    values: Values, design: Design, *, confidence: float, permutations: int, seed: int
) -> tuple[Interval, Row]:
    """The variable's slope in each column, and its two-sided p-value. The interval agrees with it.

    What the covariates leave of the variable is permuted, which is Smith's scheme. The t statistic has the
    HC2 variance, Welch's for two groups, and so keeps the level where subjects differ only in spread. Each
    column is tested on the subjects who have it, exactly if there are at most `permutations` relabellings.
    """
    found = np.full((4, values.shape[1]), np.nan)
    patterns, which = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    for at, seen in enumerate(patterns.T):
        own, columns = (
            Design(design.variable[seen], design.covariates[seen], design.paired),
            which.ravel() == at,
        )
        if own.is_testable():
            found[:, columns] = _test(values[np.ix_(seen, columns)], own, confidence, permutations, seed)
    return Interval(*found[:3]), found[3]


def _test(
    values: Values, design: Design, confidence: float, most: int, seed: int
) -> Float[np.ndarray, "4 S"]:
    basis = design.nuisance()
    left = values - basis @ (basis.T @ values)
    size = np.abs(left).max(axis=0)
    left = left / np.where(size > _TIE * np.abs(values).max(axis=0), size, np.inf)
    variable = design.variable - basis @ (basis.T @ design.variable)
    labels = _relabelled(design, variable, most, seed)
    labels -= labels @ basis @ basis.T
    labels /= np.maximum(np.linalg.norm(labels, axis=1, keepdims=True), 1e-300)
    weights = labels**2 / np.maximum(1 - (basis**2).sum(axis=1) - labels**2, _TIE)
    crossed, squared = weights * labels, (weights * labels**2).sum(axis=1)
    # So many statistics may reach the observed one, itself among them, before p passes 1 − confidence.
    allowed, found = int((1 - confidence) * len(labels) + _TIE), []
    for some in np.array_split(
        left.T, min(-(-left.shape[1] * len(labels) // _VALUES_AT_ONCE), left.shape[1])
    ):
        slopes = some @ labels.T
        variances = some**2 @ weights.T - slopes * (2 * some @ crossed.T - slopes * squared)
        variances = np.maximum(variances, 1e-6)  # under this, rounding would part two mirror images
        squared_t = slopes**2 / variances
        p_values = (squared_t >= squared_t[:, :1] * (1 - _TIE) - _TIE**2).mean(axis=1)
        critical = np.partition(squared_t, -1 - allowed, axis=1)[:, -1 - allowed] * (1 + _TIE)
        found.append([slopes[:, 0], np.sqrt(critical * variances[:, 0]), p_values])
    slopes, half, p_values = np.hstack(found)
    slopes, half = (one * size / np.linalg.norm(variable) for one in (slopes, half))
    mirrored = np.isclose(labels @ labels[0], -1).any()
    half = half if allowed > mirrored else np.inf  # no p-value could be small enough
    return np.stack([slopes, slopes - half, slopes + half, p_values])


def _relabelled(
    design: Design, variable: np.ndarray, most: int, seed: int
) -> Float[np.ndarray, "P subjects"]:
    """Every relabelling, or `most` at random. The first is the true one."""
    count, total, random = len(variable), design.relabellings(), np.random.default_rng(seed)
    require_memory(40 * count * min(total, most), "The permutations", "Ask for fewer.")
    if design.paired:
        signs = list(itertools.product((1, -1), repeat=count)) if total <= most else None
        return variable * (signs or np.vstack([np.ones(count), random.choice([1, -1], (most, count))]))
    if total > most:
        return np.vstack([variable, random.permuted(np.tile(variable, (most, 1)), axis=1)])
    if total == math.factorial(count):
        return np.array(list(itertools.permutations(variable)))
    order, labels = np.argsort(design.variable, kind="stable"), np.full((total, count), variable.max())
    lower = itertools.combinations(order, int((design.variable == design.variable.min()).sum()))
    np.put_along_axis(labels, np.array(list(lower)), variable.min(), axis=1)
    return labels
