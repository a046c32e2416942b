"""Whether any node follows a product of two others: the largest score of all, against random signs."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.stats import samples
from simtrack_jax.stats.marginals import is_skewed
from simtrack_jax.stats.products import Sides, known_mean, normal_scores
from simtrack_jax.stats.samples import FEWEST_SAMPLES, Memory, Samples

_SHORTEST_BLOCK, _MOST_BLOCKS = 4, 256
_FEWEST_TO_RANK = 50
_VALUES_AT_ONCE = 2**22


def largest_scores(
    run: Samples, triangles: Int[np.ndarray, "T 3"], lags: Sequence[int], draws: int, seed: int
) -> tuple[float, Float[np.ndarray, " draws"]]:
    """That of the signals, and of each surrogate, in which some blocks of time are turned upside down.

    A score is a sum over the root of its blocks' squares, which no tail and no loud stretch inflates.
    """
    if (count := len(run.values)) < FEWEST_SAMPLES:
        raise InputError(f"The test needs at least {FEWEST_SAMPLES} samples; got {count}.")
    skewed = np.array([is_skewed(channel[None]) for channel in run.values.T])
    signals = np.where(skewed, normal_scores(run.values), run.values)
    shocks = samples.prewhiten(signals)
    length = max(Memory.of(shocks).block(), _SHORTEST_BLOCK, -(-count // _MOST_BLOCKS))
    blocks, piece = np.arange(0, count, length), length * -(-max(run.window, _FEWEST_TO_RANK) // length)
    sides = Sides.of(signals[:, None], shocks[:, None], np.arange(0, max(count - piece, 0) + 1, piece))
    turns = triangles[:, [[1, 2, 0], [0, 2, 1], [0, 1, 2]]].reshape(-1, 3)
    terms = np.vstack([np.insert(turns, 0, lag, axis=1) for lag in lags])

    signs = np.random.default_rng(seed).choice(np.array([-1, 1], np.float32), (draws, len(blocks)))
    scores, drawn = [], np.zeros(draws)
    for some in np.array_split(terms, -(-len(terms) * max(count, draws) // _VALUES_AT_ONCE)):
        sums = _unit_sums(sides.series(some), blocks)
        scores.append(np.abs(sums.sum(axis=0)))
        drawn = np.maximum(drawn, np.abs(signs @ sums).max(axis=1, initial=0))

    # Ranks bend a linear mixture of skewed shocks into products, so a skewed node's must show unbent too.
    observed, plain, ranked = 0.0, samples.prewhiten(run.values), np.concatenate(scores)
    for at in np.argsort(-ranked):
        if ranked[at] <= max(observed, drawn.min()):
            break
        lag, *corners = terms[at]
        turned = [np.roll(corners, turn) for turn in range(1 if lag else 3)]
        # In a linear model one equation of the three has no product: that of the last node, which is skewed.
        doubted = [one for one in turned if skewed[one].sum() > 1 or skewed[one if lag else one[2]].any()]
        unbent = [_unbent(run.values, plain, lag, one, blocks) for one in doubted]
        observed = max(observed, min([ranked[at], *unbent]))
    return float(observed or min(ranked.max(), drawn.min())), drawn


def _unit_sums(series: Float[np.ndarray, "n D"], blocks: Int[np.ndarray, " B"]) -> Float[np.ndarray, "B D"]:
    sums = np.add.reduceat(np.nan_to_num(series), blocks).astype(np.float32)
    lengths = np.linalg.norm(sums, axis=0)
    return sums / np.where(lengths > 0, lengths, np.inf)


def _unbent(
    signals: np.ndarray, shocks: np.ndarray, lag: int, nodes: np.ndarray, blocks: np.ndarray
) -> float:
    """The score of two sources' product in a target's equation, without ranks and cleared of linear terms."""
    (first, second, target), sources = nodes, np.roll(signals, 1, axis=0) if lag else shocks
    sources, seen = np.nan_to_num(sources - known_mean(sources)), np.isfinite(shocks[:, [target]])
    linear = np.insert(sources if lag else np.delete(sources, target, axis=1), 0, 1, axis=1) * seen
    both = np.column_stack([np.nan_to_num(shocks[:, target]), sources[:, first] * sources[:, second]]) * seen
    both -= linear @ np.linalg.lstsq(linear, both)[0]
    return float(abs(_unit_sums(both.prod(axis=1, keepdims=True), blocks).sum()))
