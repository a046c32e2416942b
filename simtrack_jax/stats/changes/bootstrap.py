"""The test of one stretch of blocks, by a wild bootstrap: each block's deviations get a random sign.

Signs, unlike a permutation, leave a noisy or half-empty block where it is. They need no new features,
since the statistics are functions of the blocks' Gram matrix or of a few sums.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.stats import rankdata

from simtrack_jax.stats.changes.features import Features
from simtrack_jax.stats.changes.views import Views

_DENSE_GROUPS, _SPARSE_GROUPS = 32, 12  # a stretch that differs starts and ends at one of so many places
_MOST_SINGLE_FEATURES = 1000
_RESAMPLES_AT_ONCE = 100


class Verdict(NamedTuple):
    """A p-value, and the columns in which the change showed most."""

    p_value: float
    evidence: Float[np.ndarray, "B F"]


def test_stretch(views: Views, random: np.random.Generator, resamples: int) -> Verdict:
    """The least p-value of several statistics, against its own distribution over the same resamples."""
    signs = random.choice(np.array([-1, 1], np.float32), (resamples + 1, len(views.bounds) - 1))
    signs[0] = 1
    statistics, evidence = [], []
    for view in views.features:
        whitened, single = view.whitened(), _single_features(view)
        focused = whitened * view.relevance()
        gram, broad = (distant_gram(one, view.weights) for one in (focused, whitened))
        found = [_many_at_once(gram, signs), _drift(gram, signs), _drift(broad, signs)]
        for statistic in found:
            statistic[0] *= _residual_spread(len(gram)) / (1 + 2 * views.likeness)
        largest, column = _one_alone(single, signs)
        largest[0] /= max(_variance_inflation(single), 1 + 2 * views.likeness)
        statistics += [*found, largest]
        evidence += [focused, focused, whitened, single[:, [column]]]
    table = np.stack(statistics).astype(float)
    scores = (table - table.mean(axis=1, keepdims=True)) / np.maximum(table.std(axis=1, keepdims=True), 1e-30)
    # Each statistic has a resample of the top rank, and the scores break those ties.
    merit = rankdata(table, "min", axis=1) + 0.4 * scores / (1 + np.abs(scores))
    best = merit.max(axis=0)
    return Verdict(float(np.mean(best >= best[0] - 1e-6)), evidence[int(merit[:, 0].argmax())])


def distant_gram(
    features: Float[np.ndarray, "B F"], weights: Float[np.ndarray, "B F"]
) -> Float[np.ndarray, "B B"]:
    """Inner products of the blocks that are not neighbours, less the effects of centring.

    Autocorrelation makes neighbours a little alike. Summed over F features, that bias would grow as F
    and the noise only as √F, which is why permuting windows raises false alarms. Centring makes the
    blocks that hold a feature a little unlike, which adds up in the same way where sensors are out.
    """
    order = np.arange(len(features))
    distant = np.abs(order[:, None] - order) > 1
    shares = np.sqrt(weights / np.maximum(weights.sum(axis=0), 1e-20))
    variances = (features**2).sum(axis=0) / np.maximum((weights > 0).sum(axis=0) - 1, 1)
    gram = (features @ features.T + shares * variances @ shares.T) * distant
    effects = np.linalg.solve(np.diag(distant.sum(axis=1)) + distant, gram.sum(axis=1))
    return ((gram - effects[:, None] - effects) * distant).astype(np.float32)


def _residual_spread(blocks: int) -> float:
    """The row effects take B degrees of freedom from the resamples, but not from the observed contrast."""
    return float(np.sqrt(1 - 2 * blocks / ((blocks - 1) * (blocks - 2))))


def _contrasts(blocks: int, groups: int) -> tuple[np.ndarray, Float[np.ndarray, "I G"]]:
    """Where the groups start, and the unit contrast of each run of groups with all the rest."""
    starts = np.unique(blocks * np.arange(groups) // groups)
    sizes, order = np.diff(starts, append=blocks), np.arange(len(starts))
    first, last = np.triu_indices(len(starts) - 1)
    inside = (first[:, None] <= order) & (order <= last[:, None])
    centred = inside - (inside @ sizes / blocks)[:, None]
    return starts, (centred / np.sqrt(centred**2 @ sizes)[:, None]).astype(np.float32)


def _many_at_once(gram: Float[np.ndarray, "B B"], signs: Float[np.ndarray, "R B"]) -> Float[np.ndarray, " R"]:
    """The largest squared CUSUM, summed over the features, of any stretch against the rest."""
    starts, contrasts = _contrasts(len(gram), _DENSE_GROUPS)
    groups = np.split(np.arange(len(gram)), starts[1:])
    grouped = np.stack(
        [np.add.reduceat(signs[:, group] @ gram[group] * signs, starts, axis=1) for group in groups], axis=1
    )
    squares = (contrasts[:, :, None] * contrasts[:, None]).reshape(len(contrasts), -1)
    return (grouped.reshape(len(signs), -1) @ squares.T).max(axis=1)


def _drift(gram: Float[np.ndarray, "B B"], signs: Float[np.ndarray, "R B"]) -> Float[np.ndarray, " R"]:
    """How much more alike near blocks are than far ones. It finds simplices that each change on their own."""
    order = np.arange(len(gram))
    apart, scores = np.abs(order[:, None] - order), []
    for reach in np.geomspace(len(gram) / 3, 3, 1 + max(0, int(np.log(len(gram) / 4) / np.log(4)))):
        kernel = np.exp(-apart / reach)
        weighted = ((kernel - kernel[apart > 1].mean()) * gram).astype(np.float32)
        scores.append((signs @ weighted * signs).sum(axis=1) / (np.linalg.norm(weighted) or 1))
    return np.max(scores, axis=0)


def _single_features(view: Features) -> Float[np.ndarray, "B F"]:
    """Deviations of unit length. Of very many the largest are kept, a choice that ignores their order."""
    kept = np.argsort(-(view.weights * view.values**2).sum(axis=0))[:_MOST_SINGLE_FEATURES]
    deviations = view.deviations()[:, kept]
    lengths = np.linalg.norm(deviations, axis=0)
    return (deviations / np.where(lengths > 1e-5, lengths, np.inf)).astype(np.float32)


def _one_alone(
    single: Float[np.ndarray, "B F"], signs: Float[np.ndarray, "R B"]
) -> tuple[Float[np.ndarray, " R"], int]:
    """The largest squared CUSUM of any one feature, and the feature that has it under the first signs."""
    starts, contrasts = _contrasts(len(single), _SPARSE_GROUPS)
    groups, largest = np.split(np.arange(len(single)), starts[1:]), []
    for some in np.array_split(signs, -(-len(signs) // _RESAMPLES_AT_ONCE)):
        sums = np.stack([some[:, group] @ single[group] for group in groups])
        variance = np.maximum(1 - sums.sum(axis=0) ** 2 / len(single), 1e-6)
        largest.append(np.abs(np.tensordot(contrasts, sums, 1)).max(axis=0) ** 2 / variance)
    return np.concatenate([part.max(axis=1) for part in largest]), int(largest[0][0].argmax())


def _variance_inflation(single: Float[np.ndarray, "B F"]) -> float:
    """What the likeness of neighbours adds to the variance of a sum. A change makes lag 2 as alike."""
    near, far = ((single[lag:] * single[:-lag]).sum(axis=1).mean() for lag in (1, 2))
    return 1 + 2 * max(float(near - far), 0) * len(single) / max(float((single**2).sum()), 1)
