"""Wild cells, such as a code of -999: values that a wide gap parts from the rest of their channel.

Distance alone would not do, since returns, floods and spikes have real values dozens of deviations out.
"""

import numpy as np
from jaxtyping import Bool, Float

_LEAST_GAP = 5.0  # times the next largest deviation: about 15 standard deviations of Gaussian noise
_DISCRETE_GAP = 100.0  # where too few distinct values show the tail, as in small counts
_TAIL = 20  # distinct values for Hill's estimate of the tail, which is then good to a quarter
_CHANCE = 1e-4  # that a tail of that weight leaves such a gap
_MOST_VALUES = 10  # distinct wild values in a channel; more are a part of the signal
_FEWEST_SAMPLES = 50  # fewer say too little about the tail
_FEWEST_CODES = 3  # readings of a channel; fewer may be equal by chance, if they are rounded
_FEWEST_LEVELS = 8  # distinct values; a channel with fewer is a state, whose values all stand apart
_CODE_GAP = 2.0  # times the tail's mean excess, which is about the usual gap before a channel's last value
_MOST_ZEROS = 1 / 3  # of a channel; a zero that is more common is the rest between spikes


def wild_cells(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, "samples channels"]:
    """At most a quarter of a channel. The more distinct values there are, the wider their gap must be."""
    wild, observed = np.zeros(values.shape, bool), (~np.isnan(values)).sum(axis=0)
    ranks = (np.linspace(0, 1, 5)[:, None] * np.maximum(observed - 1, 0)).astype(int)
    least, low, median, high, most = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    far = np.maximum(most - median, median - least) / _LEAST_GAP > np.maximum(high - median, median - low)
    margins = np.zeros(values.shape[1])
    for channel in np.flatnonzero(far & (observed >= _FEWEST_SAMPLES)):
        deviations = np.abs(values[:, channel] - median[channel])
        bound, margins[channel] = _widest_gap(np.unique(deviations[deviations > 0])[::-1])
        wild[:, channel] = deviations >= bound
    # Spikes differ from each other and come in many channels. A code is one value, wherever it is.
    return wild & (margins >= len(np.unique(values[wild])))


def shared_codes(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, "samples channels"]:
    """A value that recurs in several channels, beyond a gap at one end of each. A narrow gap will do."""
    found, codes = np.zeros(values.shape, bool), np.full(values.shape[1], np.nan)
    for sign, ends in ((1, np.fmin.reduce(values)), (-1, np.fmax.reduce(values))):
        held = values == ends
        counts, observed = held.sum(axis=0), (~np.isnan(values)).sum(axis=0)
        recurs = (counts >= _FEWEST_CODES) & ((ends != 0) | (counts < _MOST_ZEROS * observed))
        codes[:] = np.nan
        for channel in np.flatnonzero(recurs):
            levels = np.unique(sign * values[:, channel])
            code, *tail = levels[~np.isnan(levels)][: _TAIL + 1] / 2  # or differences may overflow
            if len(tail) >= _FEWEST_LEVELS and tail[0] - code > _CODE_GAP * (tail[-1] - np.mean(tail)):
                codes[channel] = ends[channel]
        distinct, channels = np.unique(codes, return_counts=True, equal_nan=False)
        found |= held & np.isin(codes, distinct[channels > 1])
    return found


def _widest_gap(deviations: Float[np.ndarray, " distinct"]) -> tuple[float, float]:
    """The least deviation beyond a gap that the tail does not explain, and the gap over what it would."""
    logs = np.log(deviations, dtype=np.float64)
    for count in range(min(_MOST_VALUES, len(logs) - 1), 0, -1):
        gap, tail = logs[count - 1] - logs[count], logs[count : count + _TAIL + 1]
        if gap < np.log(_LEAST_GAP):
            continue
        explained = np.log(_DISCRETE_GAP)
        if len(logs) - count > 2 * _TAIL:
            explained = max(np.log(_LEAST_GAP), (tail[:-1] - tail[-1]).mean() * -np.log(_CHANCE))
        if gap > explained:
            return deviations[count - 1], np.exp(min(gap - explained, np.log(np.finfo(float).max) - 1))
    return np.inf, 0.0
