"""Each node's own distribution, taken out of the signals so that it cannot pass for three-way structure."""

import numpy as np
import scipy.stats
from jaxtyping import Float

_LEVELS = np.linspace(0.025, 0.975, 39)  # without the extremes, which one wild cell would set
_CHANCE_SKEW = (
    2.0  # / √samples: five standard errors of a white Gaussian's L-skewness, fewer of a heavy tail's
)
_SHIFTS = np.geomspace(1e-3, 30, 120)  # in units of the spread: from a plain logarithm to nearly a line
_WILD = 5.0  # times the 90th percentile of the distance from the median: 8 σ for a Gaussian


def symmetrise(samples: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "K N M"]:
    """Deviations from each step's median, after a shifted logarithm of any skewed node. Wild cells are cut.

    Heavy tails stay. Ranks would bend a linear mixture of such signals, and by a different curve a node.
    """
    result = np.where(np.isfinite(samples), samples, np.nan).astype(float)
    for node in result.swapaxes(0, 1):
        if not np.isnan(node).all():
            deviations = _centred(_unskewed(node))
            limit = _WILD * np.nanquantile(np.abs(deviations), 0.9) or np.inf  # rare spikes are not wild
            node[:] = np.clip(deviations, -limit, limit)
    return result.astype(samples.dtype)


def normal_scores(samples: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "K N M"]:
    """Each node made Gaussian by rank over the whole recording, with 0 in the gaps."""
    by_node = samples.swapaxes(0, 1)
    series = by_node.reshape(len(by_node), -1)
    seen = np.isfinite(series)
    ranks = scipy.stats.rankdata(np.where(seen, series, np.inf), axis=1)
    scores = scipy.stats.norm.ppf(np.where(seen, ranks / (seen.sum(1, keepdims=True) + 1), 0.5))
    return scores.reshape(by_node.shape).swapaxes(0, 1).astype(samples.dtype)


def is_skewed(node: Float[np.ndarray, "K M"]) -> bool:
    """Whether the steps lean to one side by more than chance."""
    skew = _l_skewness(_quantiles(node, _LEVELS)).mean()
    return bool(abs(skew) * np.sqrt(np.isfinite(node).sum()) >= _CHANCE_SKEW)


def _unskewed(node: Float[np.ndarray, "K M"]) -> Float[np.ndarray, "K M"]:
    """The shifted logarithm that leaves the steps least skewed, or the node as it is.

    The steps' levels may differ before the skew arises or after it, so both orders are tried.
    """
    if not is_skewed(node):
        return node
    skews = _l_skewness(_quantiles(node, _LEVELS))
    side, least, best = np.sign(skews.mean()), np.mean(skews**2), node
    for values in (side * node, side * _centred(node)):
        low, high = np.nanquantile(values, [0.01, 0.9])
        if high > low:
            values = (values - low) / (high - low)
            quantiles = _quantiles(values, _LEVELS)
            left = [np.mean(_l_skewness(_logarithm(quantiles, shift)) ** 2) for shift in _SHIFTS]
            if min(left) < least:
                least, best = min(left), side * _logarithm(values, _SHIFTS[np.argmin(left)])
    return best


def _logarithm(values: Float[np.ndarray, "*shape"], shift: float) -> Float[np.ndarray, "*shape"]:
    """log(1 + x / shift), continued below 0 by its tangent."""
    return np.log1p(np.maximum(values, 0) / shift) + np.minimum(values, 0) / shift


def _l_skewness(quantiles: Float[np.ndarray, "K Q"]) -> Float[np.ndarray, " K"]:
    """Hosking's ratio of the third L-moment to the second; 0 for a step that is flat or missing."""
    places = np.linspace(-1, 1, quantiles.shape[1])
    deviations = np.nan_to_num(quantiles - quantiles[:, :1])
    second, third = deviations @ places, deviations @ (1.5 * (places**2 - np.mean(places**2)))
    return third / np.where(second > 0, second, np.inf)


def _centred(node: Float[np.ndarray, "K M"]) -> Float[np.ndarray, "K M"]:
    return node - _quantiles(node, np.array([0.5]))


def _quantiles(node: Float[np.ndarray, "K M"], levels: Float[np.ndarray, " Q"]) -> Float[np.ndarray, "K Q"]:
    """`np.nanquantile` of each step, without its loop or its warning for an empty one."""
    places = levels * np.maximum(np.isfinite(node).sum(axis=1, keepdims=True) - 1, 0)
    ordered = np.sort(node, axis=1)
    below, above = (np.take_along_axis(ordered, f(places).astype(int), axis=1) for f in (np.floor, np.ceil))
    return below + (above - below) * (places % 1)
