"""From windows to one run of nearly independent samples, and the blocks that it is cut into."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from simtrack_jax.errors import InputError
from simtrack_jax.stats.products import known_mean

FEWEST_BLOCKS, _ENOUGH_BLOCKS, MOST_BLOCKS = 10, 24, 1024
FEWEST_SAMPLES = 5 * FEWEST_BLOCKS
_SHORT_BLOCK = 10  # samples. Kendall's τ of so few keeps 72 % of its efficiency
_SHORT_BLOCK_OF_TRIALS = 4
_HIGHEST_ORDER = 32  # a filter run forwards and backwards has twice its poles
_NOISE_FLOOR = 0.01  # of the power of a channel's differences: what lies under it is not amplified
_SAMPLES_A_COEFFICIENT = 15
_MOST_TIES = 0.2  # past this a signal is discrete, and a filter would break its ties by the past alone
_STRETCH = 20  # samples over which loudness is taken as constant
_UNRELATED = 0.04  # the correlation of one block with all later ones up to which it is long enough


class Samples(NamedTuple):
    """Each sample once, in order.

    Attributes:
        places: in steps. The samples from the start of step k to that of the next lie in [k, k + 1).
        columns: each sample's position in its step's window.
        window: how many samples a window usually holds.
        trials: the channels are those of so many recordings on one clock, side by side.
    """

    values: Float[np.ndarray, "n C"]
    places: Float[np.ndarray, " n"]
    columns: Int[np.ndarray, " n"]
    window: int
    trials: int = 1

    def by_trial(self) -> Float[np.ndarray, "n R N"]:
        return self.values.reshape(len(self.values), self.trials, -1)

    def starts(self, bounds: Float[np.ndarray, " B+1"]) -> Int[np.ndarray, " B"]:
        """The first sample of each block."""
        return np.searchsorted(self.places, bounds[:-1])


def unroll(windows: Float[np.ndarray, "K C M"]) -> Samples:
    """Overlaps are found in the values, so windows that a user slid by hand count once as well."""
    columns = [np.flatnonzero(np.isfinite(step).any(axis=0)) for step in windows]
    steps = [step.T[read].astype(float) for step, read in zip(windows, columns, strict=True)]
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
    columns = [read[: len(step)] for read, step in zip(columns, steps, strict=True)]
    return Samples(values / size, np.concatenate(places), np.concatenate(columns), int(np.median(sizes)))


def side_by_side(trials: Sequence[Float[np.ndarray, "K C M"]]) -> Samples:
    """On one clock, less their mean: a response that all channels make to an event is no link."""
    steps, _, length = np.min([trial.shape for trial in trials], axis=0)
    windows = np.stack([trial[:steps, :, :length] for trial in trials], axis=1)
    if len(trials) > 1:
        windows = windows - known_mean(windows, 1)[:, None]
    return unroll(windows.reshape(steps, -1, length))._replace(trials=len(trials))


def end_to_end(recordings: Sequence[Float[np.ndarray, "K C M"]]) -> Samples:
    """Each of several is cleared of its own past and brought to one size first, since both may differ."""
    runs, starts = list(map(unroll, recordings)), np.cumsum([0, *map(len, recordings)])
    if len(runs) == 1:
        return runs[0]
    shocks = [prewhiten(run.values) for run in runs]
    shocks = [one - known_mean(one) for one in shocks]
    return Samples(
        np.vstack([one / np.fmax(known_mean(np.abs(one)), 1e-300) for one in shocks]),
        np.concatenate([start + run.places for start, run in zip(starts, runs, strict=False)]),
        np.concatenate([run.columns for run in runs]),
        runs[0].window,
    )


def _own_samples(window: Int[np.ndarray, " M"], following: Int[np.ndarray, " L"]) -> int:
    """How many samples come before those with which the following window starts."""
    starts = np.flatnonzero(window[1:] == following[0]) + 1 if len(following) else ()
    repeats = (at for at in starts if np.array_equal(window[at:], following[: len(window) - at]))
    return int(next(repeats, len(window)))


def prewhiten(values: Float[np.ndarray, "n C"]) -> Float[np.ndarray, "n C"]:
    """Each channel less what its own past predicts. One filter serves all times, so it makes no change."""
    return np.column_stack([_innovations(channel)[0] for channel in values.T])


def prewhiten_alike(values: Float[np.ndarray, "n C"]) -> Float[np.ndarray, "n C"]:
    """By one filter for all the channels, but those that clearly need their own.

    Long filters that differ by chance would weaken every correlation of a smooth recording.
    """
    values = values - known_mean(values)
    values = values / np.fmax(known_mean(np.abs(values)), 1e-300)
    in_a_row = np.pad(values, ((1, 0), (0, 0)), constant_values=np.nan).T
    shared = _innovations(in_a_row.ravel(), len(values))[0].reshape(in_a_row.shape)[:, 1:].T
    own, orders = map(np.transpose, zip(*map(_innovations, values.T), strict=True))
    shared_power, own_power = (
        known_mean((one - known_mean(one) + 0 * (own + shared)) ** 2) for one in (shared, own)
    )
    chance = (2 * orders + np.log(len(values))) / len(values)
    return np.where(shared_power <= own_power * (1 + chance), shared, own)


def _innovations(series: Float[np.ndarray, " n"], run: float = np.inf) -> tuple[Float[np.ndarray, " n"], int]:
    """The residuals of an autoregression, weighted against loudness and spikes, and its order by BIC.

    Args:
        run: the length of the series that this one strings together.
    """
    seen = np.isfinite(series)
    if seen.sum() < 2 * _SAMPLES_A_COEFFICIENT or np.mean(np.diff(series[seen]) == 0) > _MOST_TIES:
        return series, 0
    series = series - np.median(series[seen])
    lagged = sliding_window_view(
        np.pad(series, (_HIGHEST_ORDER, 0), constant_values=np.nan), _HIGHEST_ORDER + 1
    )
    lagged = lagged[:, ::-1]
    whole = np.logical_and.accumulate(np.isfinite(lagged), axis=1)
    # A residual is missing if any of its terms is, and a filter may not lose over half of the readings.
    highest = min(
        int((2 * whole.sum(axis=0) > seen.sum()).sum()) - 1,
        int(min(seen.sum(), run)) // _SAMPLES_A_COEFFICIENT,
    )
    if highest < 1:
        return series, 0
    rows = lagged[whole[:, highest], : highest + 1]
    scale = _loudness(rows[:, 0] - rows[:, 1])
    scale = np.maximum(scale, np.abs(np.diff(rows)).max(axis=1) / 4)
    design = np.column_stack([np.ones(len(rows)), rows[:, 1:], rows[:, 0]]) / scale[:, None]
    # Without the floor, what a band-pass filter took out would come back, or its rounding errors would.
    floor = np.sqrt(_NOISE_FLOOR) * np.linalg.norm(design[:, -1] - design[:, 1])
    design = np.vstack([design, floor * np.eye(highest + 1, highest + 2, 1)])
    triangle = np.asarray(np.linalg.qr(design, mode="r"))
    squares = np.cumsum(triangle[:0:-1, -1] ** 2)[::-1]  # of the residuals, for the orders 0 to `highest`
    squares = np.maximum(squares, 1e-12 * squares[0] + np.finfo(float).tiny)
    order = int(np.argmin(len(rows) * np.log(squares) + np.log(len(rows)) * np.arange(highest + 1)))
    gains = np.linalg.lstsq(triangle[: order + 1, : order + 1], triangle[: order + 1, -1])[0][1:]
    return series - (lagged[:, 1 : order + 1] * gains).sum(axis=1), order


def _loudness(series: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
    starts = np.arange(0, max(len(series) - _STRETCH, 0) + 1, _STRETCH)
    lengths = np.diff(starts, append=len(series))
    means = np.add.reduceat(np.abs(series), starts) / lengths
    return np.repeat(np.where(means > 0, means, means.max() or 1), lengths)


class Memory(NamedTuple):
    """The autocorrelation of two channels' product, from lag 0: by Bartlett, the square of their own."""

    products: Float[np.ndarray, " L"]

    @classmethod
    def of(cls, values: Float[np.ndarray, "n C"]) -> Self:
        signs = np.nan_to_num(np.sign(values - np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0)))
        signs -= signs.mean(axis=0)
        count, lags = len(signs), np.arange(max(3 * len(signs) // FEWEST_BLOCKS, 1))
        covariances = np.fft.irfft(np.abs(np.fft.rfft(signs, 2 * count, axis=0)) ** 2, axis=0)[lags]
        if not (varying := covariances[0] > 1e-9).any():
            return cls((lags == 0).astype(float))
        of_signs = np.clip(covariances[:, varying] / covariances[0, varying], -1, 1)
        squares = (of_signs**2).mean(axis=1)
        # Chance adds to every square, in proportion to the sum of the true ones.
        chance = (1 - lags / count) / count * (lags > 0)
        total = (2 * squares.sum() - 1) / (1 + 2 * chance.sum())
        return cls(squares - total * chance)

    def likeness(self, length: int) -> float:
        """The correlation of a block of this length with the next two, summed."""
        lags = np.arange(len(self.products))
        own, *later = (np.maximum(length - np.abs(lags - k * length), 0) @ self.products for k in range(3))
        return max(float(sum(later) / (2 * own - length)), 0)

    def block(self) -> int:
        """The least length at which blocks are nearly unrelated, or else the longest that can be judged."""
        lengths = np.unique(np.geomspace(1, max(len(self.products) // 3, 1), 60).round().astype(int))
        return int(next((length for length in lengths if self.likeness(length) <= _UNRELATED), lengths[-1]))


def cut(samples: Samples, least: int, most: int) -> Float[np.ndarray, " B+1"]:
    """The places that bound the blocks. A block is a window, unless those are too few, many or short."""
    count, length = len(samples.places), samples.window
    shortest = max(_SHORT_BLOCK // samples.trials, _SHORT_BLOCK_OF_TRIALS)
    while count < _ENOUGH_BLOCKS * length and length >= 2 * shortest:
        length //= 2
    length = max(length, shortest, least, -(-count // most))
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
