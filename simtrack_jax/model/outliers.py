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


def wild_cells(values: Float[np.ndarray, "samples channels"]) -> Bool[np.ndarray, "samples channels"]:
    """At most a quarter of a channel. The more distinct values there are, the wider their gap must be."""
    wild, heard = np.zeros(values.shape, bool), (~np.isnan(values)).sum(axis=0)
    ranks = (np.linspace(0, 1, 5)[:, None] * np.maximum(heard - 1, 0)).astype(int)
    least, low, median, high, most = np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)
    far = np.maximum(most - median, median - least) / _LEAST_GAP > np.maximum(high - median, median - low)
    margins = np.zeros(values.shape[1])
    for channel in np.flatnonzero(far & (heard >= _FEWEST_SAMPLES)):
        deviations = np.abs(values[:, channel] - median[channel])
        bound, margins[channel] = _widest_gap(np.unique(deviations[deviations > 0])[::-1])
        wild[:, channel] = deviations >= bound
    # Spikes differ from each other and come in many channels. A code is one value, wherever it is.
    return wild & (margins >= len(np.unique(values[wild])))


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
