"""The simplices and the nodes behind a change whose date is known."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import stats

from simtrack_jax.stats.changes.features import Features

_MOST_TO_DATE_BY = 30  # simplices
_PRESENT = 6  # what a squared t must add to the largest that chance gives
_MOST_DEALS, _ENOUGH_TESTS = 10, 4000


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


def attribute(view: Features, first: int, alpha: float, random: np.random.Generator) -> Shifts:
    """A t-test for each simplex, with the blocks as its samples, at a false discovery rate of `alpha`."""
    early, sides = np.arange(len(view.values)) < first, (view[:first], view[first:])
    tested, t, freedom, noise, means = _compared(view, early)
    if not tested.size:
        return Shifts(view.simplices[tested], view.measure, t, t, t, tested, tested, -1)
    excess = inflation(view, early, random)
    t, noise = t / np.sqrt(excess), noise * excess
    p_values = 2 * stats.t.sf(t, freedom)
    q_values = stats.false_discovery_control(p_values)
    order = np.argsort(p_values)[: (q_values <= alpha).sum()]
    clearest = np.argsort(p_values)[: min(len(order) or len(t) // 4 + 1, _MOST_TO_DATE_BY)]
    clarity = float(np.maximum(t**2 - 2 * np.log(len(t)), 0).sum() + np.mean(t**2))
    # A simplex is named only if it is clearly there on one side of the date.
    sizes = np.stack([side.sizes(mean)[tested] for side, mean in zip(sides, means, strict=True)])
    presence = (sizes**2 / noise).max(axis=0)
    order = order[presence[order] > 2 * np.log(len(t)) + _PRESENT]
    found, nodes = tested[order], _nodes_behind(view.simplices[tested], p_values, alpha)
    before, after = (side.strengths()[found] for side in sides)
    named = view.simplices[found], view.measure
    return Shifts(*named, before, after, q_values[order], nodes, tested[clearest], clarity)


class _Comparison(NamedTuple):
    """Of the columns that both sides hold. Each side has `means` of all, whose variance is `noise`."""

    tested: Int[np.ndarray, " D"]
    t: Float[np.ndarray, " D"]
    freedom: Int[np.ndarray, " D"]
    noise: Float[np.ndarray, "2 D"]
    means: Float[np.ndarray, "2 F"]


def _compared(view: Features, chosen: Bool[np.ndarray, " B"]) -> _Comparison:
    """The chosen blocks against the others."""
    sides = view[chosen].direct(), view[~chosen].direct()
    totals, freedom = np.stack([side.weights.sum(axis=0) for side in sides]), (view.weights > 0).sum(0) - 2
    tested = np.flatnonzero((totals > 0).all(axis=0) & (freedom > 0))
    totals, freedom = totals[:, tested], freedom[tested]
    means = np.stack([side.mean() for side in sides])
    squares = (sides[0].squares() + sides[1].squares())[tested]
    # Few blocks give poor variances, so each borrows some degrees of freedom from the mean of all.
    typical, borrowed = squares.sum() / max(freedom.sum(), 1), min(len(tested) - 1, 8)
    noise = np.maximum((squares + borrowed * typical) / (freedom + borrowed) / totals, 1e-24)
    t = np.abs(means[1] - means[0])[tested] / np.sqrt(noise.sum(axis=0))
    return _Comparison(tested, t, freedom + borrowed, noise, means)


def inflation(view: Features, chosen: Bool[np.ndarray, " B"], random: np.random.Generator) -> float:
    """How many times larger the squared t are than they should be, when the blocks are dealt out at random.

    Partial correlations of many nodes on few samples vary more than their blocks show. Unless that is allowed
    for, every node seems to have changed.
    """
    deals = min(_MOST_DEALS, -(-_ENOUGH_TESTS // len(view.simplices)))
    found = [_compared(view, random.permutation(chosen)) for _ in range(deals)]
    squares = np.concatenate([one.t**2 * (1 - 2 / np.maximum(one.freedom, 3)) for one in found])
    # Less its standard error, so that the luck of the deal costs a small network no power.
    return max(float(squares.mean() - stats.sem(squares)), 1) if len(squares) > 1 else 1


def _nodes_behind(
    simplices: Int[np.ndarray, "F width"], p_values: Float[np.ndarray, " F"], alpha: float
) -> Int[np.ndarray, " V"]:
    """Fisher's combination over each node's simplices, which finds a node whose links all moved a little."""
    nodes, places, counts = np.unique(simplices.ravel(), return_inverse=True, return_counts=True)
    sums = np.bincount(places, np.repeat(-2 * np.log(np.maximum(p_values, 1e-300)), simplices.shape[1]))
    combined = stats.chi2.sf(sums, 2 * counts)
    order = np.lexsort((-sums / counts, combined))
    return nodes[order[: (stats.false_discovery_control(combined) <= alpha).sum()]]
