"""Finding a strictly periodic component that nodes share, such as the day or the mains.

It would pass for links among them all. It is a spectral line whose amplitude and phase are the same in every
part of the recording, while those of a rhythm or of a chaotic oscillator wander.
`python -m benchmarks.cleaning` measures how often each is taken for one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft, optimize

from simtrack_jax.preprocess.durations import as_number
from simtrack_jax.preprocess.recording import Recording

Series = Float[np.ndarray, "samples nodes"]
Spectra = Float[np.ndarray, "frequencies nodes"]

_CALENDAR = {"24h": 86400, "7d": 7 * 86400, "1h": 3600, "365.25d": 365.25 * 86400}
_HARMONICS = 6  # a day's shape may show most at 12, 8, 6 or 4 hours
_FEWEST_SAMPLES = 64
_SHORTEST = 2.5  # samples; signals that alternate are dynamics, such as a map's, and follow no clock
_FEWEST_REPEATS = 4
_FEWEST_UNNAMED = 8  # repeats of a period that is not the calendar's: each quarter of the recording needs two
_BAND = 32  # frequencies whose median power gives the noise round a line
_LINE = 20.0  # a line's power over the noise, in two nodes at least
_HARMONIC_LINE = 5.0  # the same for its harmonics, of which one too many does no harm
_STEADY = 30.0  # a line's power over that of its changes from part to part
_STEADY_DAY = 10.0  # the same for a period of the calendar, which may swell and fade with the weather
_WANDERING = 3.0  # changes from part to part that exceed the noise so many times are a rhythm's
_EXACT = 5000.0  # a steadiness that only the taper's leakage limits
_ROUND = 8.0  # the power, in units of the noise, that a period in whole samples may cost


class Cycle(NamedTuple):
    """A period, in rows or else on the clock, where dates count seconds.

    Attributes:
        name: the period in words.
        harmonics: those that stand out of the noise, if it was found and not given.
    """

    period: float
    by_rows: bool
    name: str
    harmonics: tuple[int, ...] = ()


def find_cycle(recording: Recording) -> Cycle | None:
    """A period of the calendar that two nodes follow, or else that of their strongest line."""
    if recording.nodes.sum() < 2 or len(recording.times) < _FEWEST_SAMPLES:
        return None
    series, spacing = _evenly_spaced(recording.keep(recording.nodes))
    size, dated = len(series), recording.times.dtype.kind == "M"
    power = np.abs(fft.rfft(series * np.hanning(size)[:, None], axis=0)) ** 2
    excess = power / _noise(power)
    shared = np.partition(excess, -2, axis=1)[:, -2]
    present = shared > _HARMONIC_LINE

    def harmonics(repeats: float) -> tuple[int, ...]:
        lines = np.arange(repeats, len(present) + 0.5, repeats).round().astype(int)
        return tuple((1 + np.flatnonzero(present.take(lines, mode="clip"))).tolist())

    shared[:_FEWEST_REPEATS] = shared[int(size / _SHORTEST) :] = 0
    for name, period in _CALENDAR.items() if dated and spacing else ():
        lines = np.arange(1, _HARMONICS + 1) * size * (spacing or 0) / period
        for line in lines[(lines < len(shared) - 1) & (lines[0] >= _FEWEST_REPEATS - 0.1)]:
            nodes = excess[round(line)] > _LINE
            if shared[round(line)] > _LINE and _steadiness(series[:, nodes], line) > _STEADY_DAY:
                return Cycle(period, False, name, harmonics(lines[0]))
    peaks = np.flatnonzero((shared > _LINE) & (shared >= np.maximum(np.roll(shared, 1), np.roll(shared, -1))))
    if not (peaks := peaks[peaks >= _FEWEST_UNNAMED]).size:
        return None
    peak = peaks[shared[peaks].argmax()]
    reach, nodes = min(peak - 1, _BAND // 2), excess[peak] > _LINE
    noise = _noise(power[peak - reach : peak + reach + 1, nodes])[0]
    if (samples := _period(series[:, nodes] / np.sqrt(noise), peak, peaks)) is None:
        return None
    by_rows = spacing is None or size == len(recording.times)
    period = samples * spacing if spacing and not by_rows else samples
    return Cycle(period, by_rows, f"{samples:.5g} samples", harmonics(size / samples))


def _period(series: Series, peak: int, peaks: Int[np.ndarray, " peaks"]) -> float | None:
    """In samples, if the line near `peak` is steady. The noise beside it has been scaled to a power of 1."""
    size = len(series)
    tapered = series * np.hanning(size)[:, None]

    def powers(repeats: float) -> Float[np.ndarray, " nodes"]:
        return np.abs(_wave(size, repeats) @ tapered) ** 2

    offset = optimize.minimize_scalar(lambda offset: -powers(peak + offset).sum(), bounds=(-1, 1)).x
    line, power = peak + offset, powers(peak + offset)
    if _steadiness(series, line) < np.clip(np.median(power) / _WANDERING, _STEADY, _EXACT):
        return None
    # The strongest line may be a harmonic. The fundamental is the highest frequency that explains most peaks.
    orders = range(1, max(1, min(2 * _HARMONICS, int(line / _FEWEST_UNNAMED))) + 1)
    order = max(
        orders, key=lambda k: np.sum(np.abs((peaks + line / k / 2) % (line / k) - line / k / 2) < 0.7)
    )
    whole = round(order * size / line)
    return whole if (power - powers(order * size / whole)).sum() < _ROUND else order * size / line


def _evenly_spaced(recording: Recording) -> tuple[Series, float | None]:
    """Scaled signals on a grid without gaps, and its spacing: None where rows are the better clock."""
    times, rows = recording.times, np.arange(len(recording.times))
    steps = as_number(np.diff(times))
    spacing = steps[np.abs(steps / np.sort(steps)[len(steps) // 2] - 1) < 0.5].mean()
    places = as_number(times - times[0]) / spacing
    # Months differ in length, and a grid that is mostly gaps would cost more than the table.
    if (
        not recording.timed
        or (times.dtype.kind == "M" and spacing > 27 * 86400)
        or places[-1] > 4 * len(rows)
    ):
        spacing, places = None, rows
    grid = np.arange(round(places[-1]) + 1)
    series = np.zeros((len(grid), len(recording.channels)))
    for node, values in enumerate(recording.values.T):
        observed = ~np.isnan(values)
        if size := np.abs(values[observed]).max(initial=0):  # squares of the values themselves may overflow
            series[:, node] = np.interp(grid, places[observed], values[observed] / size)
    return series - series.mean(axis=0), spacing


def _noise(power: Spectra) -> Spectra:
    """The mean power that the median of each band implies, were there no lines."""
    count = max(len(power) // _BAND, 1)
    medians = np.median(power[: count * _BAND].reshape(count, -1, power.shape[1]), axis=1)
    return medians[np.minimum(np.arange(len(power)) // _BAND, count - 1)] / np.log(2) + 1e-20


def _wave(size: int, repeats: float) -> Complex[np.ndarray, " samples"]:
    return np.exp(-2j * np.pi * repeats / size * np.arange(size))


def _steadiness(series: Series, repeats: float) -> float:
    """The median node's F ratio for a line's complex amplitudes in seven overlapping quarters."""
    wave, length = _wave(len(series), repeats), len(series) // 4
    parts = [slice(start, start + length) for start in np.linspace(0, len(series) - length, 7).astype(int)]
    amplitudes = np.array(
        [np.hanning(length) * wave[part] @ (series[part] - series[part].mean(0)) for part in parts]
    )
    ratios = len(parts) * np.abs(amplitudes.mean(axis=0)) ** 2 / (amplitudes.var(axis=0, ddof=1) + 1e-20)
    return float(np.median(ratios))
