"""From the features of the test for change to the model's blocks, and from a path to each complex."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy import special

from simtrack_jax.stats.changes.attribution import inflation
from simtrack_jax.stats.changes.features import Features

_BLOCKS_OF_PRIOR = 10  # that the noise of all terms is worth to one term's own
_TERMS_A_BLOCK = 10  # so many terms make it worth one more
_BACKGROUND, _SLAB = 0.02, 0.2  # the spread of τ among absent simplices, and among present ones
_ROUNDS = 20


class Evidence(NamedTuple):
    """Term f is the `measures[f]` of the simplex `nodes[f]`, whose third node is −1 if it is an edge.

    Attributes:
        spread: each term's variance over that of its like. It does not depend on the order of the blocks, so
            terms that are chosen by it do not seem to last.
    """

    nodes: Int[np.ndarray, "F 3"]
    measures: Shaped[np.ndarray, " F"]
    values: Float[np.ndarray, "B F"]
    precision: Float[np.ndarray, "B F"]
    spread: Float[np.ndarray, " F"]


def of_views(views: Sequence[Features]) -> Evidence:
    direct = [view.direct() for view in views]
    # A term whose neighbours are alike by chance gets more weight, and many such would pass for a state.
    prior = _BLOCKS_OF_PRIOR + sum(len(view.simplices) for view in views) / _TERMS_A_BLOCK
    nodes = [
        np.pad(one.simplices, ((0, 0), (0, 3 - one.simplices.shape[1])), constant_values=-1) for one in views
    ]
    return Evidence(
        np.vstack(nodes),
        np.repeat([view.measure for view in views], [len(view.simplices) for view in views]),
        np.hstack([view.values for view in direct]),
        np.hstack([_precision(view, prior) for view in direct]),
        np.hstack([_spread(view) for view in direct]),
    )


def _spread(view: Features) -> Float[np.ndarray, " F"]:
    variances = view.squares() / np.maximum((view.weights > 0).sum(axis=0) - 1, 1)
    return np.asarray(variances / max(variances.mean(), 1e-12))


def _precision(view: Features, prior: float = _BLOCKS_OF_PRIOR) -> Float[np.ndarray, "B F"]:
    """From the differences of neighbouring blocks, which a change of state seldom enters."""
    before, after = view.weights[:-1], view.weights[1:]
    pairs = before * after / np.maximum(before + after, 1e-20)
    squares, counts = (pairs * np.diff(view.values, axis=0) ** 2).sum(axis=0), (pairs > 0).sum(axis=0)
    usual = max(squares.sum() / max(counts.sum(), 1), 1e-12)
    return np.asarray(view.weights * (counts + prior) / (squares + prior * usual))


def complexes(
    views: Sequence[Features], probabilities: Float[np.ndarray, "B S"], random: np.random.Generator
) -> Float[np.ndarray, "2 S F"]:
    """Each term's probability of presence and its strength, measured anew on each state's own blocks."""
    half, found = np.arange(len(probabilities)) % 2 == 0, []
    for view in views:
        excess = inflation(view, half, random) ** 0.5  # the whole has twice the samples of a half
        found.append(np.stack([_within(view, own, excess) for own in probabilities.T], axis=1))
    return np.concatenate(found, axis=2)


def _within(view: Features, shares: Float[np.ndarray, " B"], excess: float) -> Float[np.ndarray, "2 F"]:
    # The noise is read from all blocks, and one of weight 0 would pass for missing, and so for free of noise.
    own = dataclasses.replace(view, weights=view.weights * np.maximum(shares, 1e-9)[:, None])
    direct = own.direct()
    precision = _precision(dataclasses.replace(direct, weights=view.weights))
    noise = excess / np.maximum(shares @ precision, 1e-12)
    absent, present = noise + _BACKGROUND**2, noise + _SLAB**2
    log_ratios = (own.sizes(direct.mean()) ** 2 * (1 / absent - 1 / present) + np.log(absent / present)) / 2
    presence = np.full(len(noise), 0.1)
    for _ in range(_ROUNDS):
        presence = special.expit(log_ratios + special.logit((presence.sum() + 1) / (len(noise) + 10)))
    return np.stack([presence, own.strengths()])
