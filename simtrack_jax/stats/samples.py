"""From windows to one run of nearly independent samples, and the blocks that it is cut into."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from simtrack_jax.errors import InputError

FEWEST_BLOCKS, _ENOUGH_BLOCKS, MOST_BLOCKS = 10, 24, 1024
FEWEST_SAMPLES = 5 * FEWEST_BLOCKS
_SHORT_BLOCK = 10  # samples. Kendall's τ of so few keeps 72 % of its efficiency
_HIGHEST_ORDER = 8
_SAMPLES_A_COEFFICIENT = 15
_MOST_TIES = 0.2  # past this a signal is discrete, and a filter would break its ties by the past alone
_STRETCH = 20  # samples over which loudness is taken as constant
_FAINT = 0.01  # an autocorrelation of the products that no longer counts as memory


class Samples(NamedTuple):
    """Each sample once, in order.

    Attributes:
        places: in steps. The samples from the start of step k to that of the next lie in [k, k + 1).
        window: how many samples a window usually holds.
    """

    values: Float[np.ndarray, "n C"]
    places: Float[np.ndarray, " n"]
    window: int


def unroll(windows: Float[np.ndarray, "K C M"]) -> Samples:
    """Overlaps are found in the values, so windows that a user slid by hand count once as well."""
    steps = [step.T[np.isfinite(step).any(axis=0)].astype(float) for step in windows]
    sizes = [len(step) for step in steps if len(step)]
    if not sizes:
        raise InputError("The signals hold no reading.")
    hashes = [np.array([hash(sample.tobytes()) for sample in step], np.int64) for step in steps]
    for at in range(len(steps) - 1):
        steps[at] = steps[at][: _own_samples(hashes[at], hashes[at + 1])]
    places = [at + np.arange(len(step)) / max(len(step), 1) for at, step in enumerate(steps)]
    values = np.concatenate(steps)
    values[~np.isfinite(values)] = np.nan
    size = np.fmax.reduce(np.abs(values), initial=np.finfo(float).tiny)  # squares may overflow
    return Samples(values / size, np.concatenate(places), int(np.median(sizes)))


def _own_samples(window: Int[np.ndarray, " M"], following: Int[np.ndarray, " L"]) -> int:
    """How many samples come before those with which the following window starts."""
    starts = np.flatnonzero(window[1:] == following[0]) + 1 if len(following) else ()
    repeats = (at for at in starts if np.array_equal(window[at:], following[: len(window) - at]))
    return int(next(repeats, len(window)))


def prewhiten(values: Float[np.ndarray, "n C"]) -> Float[np.ndarray, "n C"]:
    """Each channel less what its own past predicts. One filter serves all times, so it makes no change."""
    return np.column_stack([_innovations(channel) for channel in values.T])


def _innovations(series: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    """The residuals of an autoregression, weighted against loudness and spikes, with its order by BIC."""
    seen = np.isfinite(series)
    if seen.sum() < 2 * _SAMPLES_A_COEFFICIENT or np.mean(np.diff(series[seen]) == 0) > _MOST_TIES:
        return series
    series = series - np.median(series[seen])
    lagged = sliding_window_view(
        np.pad(series, (_HIGHEST_ORDER, 0), constant_values=np.nan), _HIGHEST_ORDER + 1
    )
    lagged = lagged[:, ::-1]
    whole = np.logical_and.accumulate(np.isfinite(lagged), axis=1)
    # A residual is missing if any of its terms is, and a filter may not lose over half of the readings.
    highest = min(int((2 * whole.sum(axis=0) > seen.sum()).sum()) - 1, seen.sum() // _SAMPLES_A_COEFFICIENT)
    if highest < 1:
        return series
    rows = lagged[whole[:, highest], : highest + 1]
    scale = _loudness(rows[:, 0] - rows[:, 1])
    scale = np.maximum(scale, np.abs(np.diff(rows)).max(axis=1) / 4)
    design = np.column_stack([np.ones(len(rows)), rows[:, 1:], rows[:, 0]]) / scale[:, None]
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    squares = np.cumsum(triangle[:0:-1, -1] ** 2)[::-1]  # of the residuals, for the orders 0 to `highest`
    squares = np.maximum(squares, 1e-12 * squares[0] + np.finfo(float).tiny)
    order = int(np.argmin(len(rows) * np.log(squares) + np.log(len(rows)) * np.arange(highest + 1)))
    gains = np.linalg.lstsq(triangle[: order + 1, : order + 1], triangle[: order + 1, -1])[0][1:]
    return series - (lagged[:, 1 : order + 1] * gains).sum(axis=1)


def _loudness(series: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    starts = np.arange(0, max(len(series) - _STRETCH, 0) + 1, _STRETCH)
    lengths = np.diff(starts, append=len(series))
    means = np.add.reduceat(np.abs(series), starts) / lengths
    return np.repeat(np.where(means > 0, means, means.max() or 1), lengths)


def memory(values: Float[np.ndarray, "n C"]) -> int:
    """The lags over which products of two channels stay correlated: about the square of a channel's own."""
    signs = np.nan_to_num(np.sign(values - np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0)))
    signs -= signs.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(signs, 2 * len(signs), axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(signs) // 2]
    varying = covariances[0] > 1e-9
    squares = ((covariances[:, varying] / covariances[0, varying]) ** 2).sum(axis=1) / max(varying.sum(), 1)
    # An oscillation passes through 0 and comes back, so the mean over the next few lags must be faint.
    sums, lags = np.cumsum(squares), np.arange((len(squares) - 3) // 2)
    ahead = (sums[2 * lags + 3] - sums[lags]) / (lags + 3)
    return int(np.append(ahead > _FAINT + 2 * sums[lags] / len(signs), False).argmin())


def cut(samples: Samples, lags: int, most: int) -> Float[np.ndarray, " B+1"]:
    """The places that bound the blocks. A block is a window, unless those are too few, many or short."""
    count, length = len(samples.places), samples.window
    while count < _ENOUGH_BLOCKS * length and length >= 2 * _SHORT_BLOCK:
        length //= 2
    length = max(length, _SHORT_BLOCK, 2 * lags, -(-count // most))
    length = min(length, count // FEWEST_BLOCKS)
    firsts = np.flatnonzero(np.diff(np.floor(samples.places), prepend=-1))
    pieces = [
        first + size * np.arange(parts := max(size // length, 1)) // parts
        for first, size in zip(firsts, np.diff(firsts, append=count), strict=True)
    ]
    starts = [0]
    for start in np.concatenate(pieces):
        if min(start - starts[-1], count - start) > 0.9 * length:
            starts.append(start)
    chosen = starts if len(starts) >= FEWEST_BLOCKS else count * np.arange(FEWEST_BLOCKS) // FEWEST_BLOCKS
    return np.append(samples.places[chosen], np.floor(samples.places[-1]) + 1)
