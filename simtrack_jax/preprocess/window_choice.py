"""Which window suits a recording."""

import numpy as np
import scipy.signal
import scipy.special
import scipy.stats
from jaxtyping import Float

Series = Float[np.ndarray, "N S"]

_MOST_SAMPLES = 100_000
_CONVINCING = 3.0  # standard errors
_MOST_VALUES = 4_000_000  # products held at once: 32 MB
_AMPLE_WINDOW = 20  # samples; the least default window
_ORDER = 4  # of the autoregression that whitens a node in time; enough for a smooth signal with one rhythm
_WINDOWS_A_TIME_CONSTANT = 8  # windows add up, so a short one costs only time, and a long one blurs


def memory(series: Float[np.ndarray, "S N"]) -> int:
    """The samples that are worth one independent one, in what its own past leaves of a typical node.

    It is Bartlett's sum for the signs, so that jumps and spikes add nothing.
    """
    changes = np.diff(series[: min(_MOST_SAMPLES, _MOST_VALUES // series.shape[1])], axis=0).T
    size = np.fmax.reduce(np.abs(changes), 1, keepdims=True, initial=np.finfo(float).tiny)
    signs = _standard(np.sign(_innovations(_standard(np.nan_to_num(changes / size)))))
    signs *= np.nan_to_num(changes[:, _ORDER:]) != 0  # a gap, or a signal at rest, has no memory
    count, lags = signs.shape[1], np.arange(1, signs.shape[1] // 10)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(signs, 2 * count)) ** 2)[:, lags] / count
    # Chance adds to every square, in proportion to the whole sum.
    sums = (1 + 2 * (covariances**2).sum(1)) / (1 + 2 * len(lags) / count)
    return max(int(np.median(sums)), 1)


def choose_window(series: Float[np.ndarray, "S N"], longest: int) -> tuple[int, float]:
    """A window, and the number of samples over which the relations between the nodes last.

    Products of whitened signals are noise unless the relations change. The time constant is that of the
    running mean which predicts them best, by the score test for such a change.
    """
    series = series[:_MOST_SAMPLES]
    if len(series) < 2 * longest:
        return longest, np.inf
    ranks = scipy.stats.rankdata(series.T, axis=1, nan_policy="omit")
    values = np.nan_to_num(scipy.special.ndtri(ranks / (np.isfinite(series).sum(0)[:, None] + 1)))
    values = _standard(_innovations(values))
    powers, axes = np.linalg.eigh(_covariance(values))
    white = axes / np.sqrt(np.maximum(powers, 1e-6)) @ axes.T @ values
    a, b = np.triu_indices(len(white), 1)
    some = slice(None, None, -(-len(a) * white.shape[1] // _MOST_VALUES))
    products = white[a[some]] * white[b[some]]

    def score(lasting: float) -> float:
        gains = (products * scipy.signal.lfilter([0, 1], [1, 1 / lasting - 1], products)).sum(0)
        return float(gains.sum() / np.sqrt((gains**2).sum() + 1e-300))

    scores = {lasting: score(lasting) for lasting in 2.0 ** np.arange(1, np.log2(len(series) / 4))}
    lasting = max(scores, key=scores.__getitem__, default=np.inf)
    if scores.get(lasting, 0) < _CONVINCING:
        return longest, np.inf
    # Among many pairs, bursts pass for quick change, unless each window has a scale of its own.
    shortest = min(len(a), _AMPLE_WINDOW, longest)
    return int(np.clip(lasting / _WINDOWS_A_TIME_CONSTANT, shortest, longest)), float(lasting)


def _innovations(series: Series) -> Series:
    """Each node less its least-squares fit on its own past."""
    now = series[:, _ORDER:]
    own = np.stack([series[:, _ORDER - lag : -lag] for lag in range(1, _ORDER + 1)], axis=1)
    gains = np.linalg.solve(own @ own.swapaxes(1, 2) + 1e-3 * np.eye(own.shape[1]), own @ now[..., None])
    return now - (gains * own).sum(1)


def _covariance(series: Series) -> Float[np.ndarray, "N N"]:
    return series @ series.T / max(series.shape[1], 1)


def _standard(series: Series) -> Series:
    series = series - series.mean(1, keepdims=True)
    return series / (series.std(1, keepdims=True) + 1e-9)
