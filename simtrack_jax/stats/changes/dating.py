"""From the block at which something changed to the sample, with an interval."""

import numpy as np
from jaxtyping import Int

from simtrack_jax.stats.products import known_mean, normal_scores
from simtrack_jax.stats.samples import Samples

CONFIDENCE = 0.95
_RIDGE = 1e-3  # of the mean variance: small, since a peg shows in a direction that hardly varies
_FOLDS = 8
_STRETCH = 10  # samples that are held out together, and over which likeness counts


def locate(series: Samples, start: float, date: float, stop: float) -> Int[np.ndarray, " 3"]:
    """The likeliest first sample after a change near `date`, and the earliest and the latest that it may be.

    A linear discriminant tells the two sides apart. Each sample is scored by one that never saw it, and the
    scores have one level before the change and another after it. It moves under halfway to an end.
    """
    first, split, last = np.searchsorted(series.places, (start, date, stop))
    values, later = series.values[first:last], np.arange(first, last) >= split
    values = np.nan_to_num(values - known_mean(values))
    folds, scores = np.arange(len(values)) // _STRETCH % _FOLDS, np.zeros(len(values))
    for fold in range(_FOLDS):
        seen = values[folds != fold]
        gram = seen.T @ seen
        gram += (_RIDGE * np.trace(gram) / len(gram) + 1e-12) * np.eye(len(gram))
        gains = np.linalg.solve(gram, seen.T @ (later - later.mean())[folds != fold])
        scores[folds == fold] = values[folds == fold] @ gains
    scores = normal_scores(scores).astype(float)

    residuals = scores - np.where(later, scores[later].mean(), scores[~later].mean())
    sums = np.convolve(residuals, np.ones(_STRETCH), "valid")
    variance = max(np.mean(residuals**2), np.mean(sums**2) / _STRETCH, 1e-6)
    before = np.arange(1, len(scores))
    rise = np.maximum(-np.cumsum(scores)[:-1], 0) ** 2 * len(scores) / (before * (len(scores) - before))
    posterior = np.exp((rise - rise.max()) / (2 * variance))
    tails = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
    earliest, latest = np.searchsorted(np.cumsum(posterior), tails * posterior.sum())
    near = np.abs(before - (split - first) / 2 - len(scores) / 4) < len(scores) / 4
    best = np.where(near, rise, -1).argmax()
    return first + 1 + np.array([best, min(earliest, best), max(latest, best)])
