"""Trends, random walks and cycles that would pass for links, and the options that remove them.

Both tests compare a few frequencies with their neighbours, so that mere autocorrelation passes them.
`python -m benchmarks.stationarity` measures how often they warn.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import fft

from simtrack_jax.errors import InputError
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.adjustment import FEWEST_CYCLES, Adjustment, adjust, as_cycles
from simtrack_jax.preprocess.durations import SECONDS
from simtrack_jax.preprocess.recording import Recording, named

_FEWEST_SAMPLES = 64  # twice the cosines that the test for drift needs
_FEWEST_LATER = 20  # samples, whose median then strays by a fifth of their quartiles' range
_ROUNDS = 4  # of finding a cause and removing it: enough for a walk, a trend and two cycles

_SLOW_COSINES = (4, 16)  # for a drift over the whole recording, and for one with several turns
_SLOW_SHARE = 0.1  # of the variance: two such nodes correlate by 0.1, which a long recording shows
_DRIFT = 25.0  # slow power over its neighbours': 100 in a random walk, 7 in 100 samples of AR(0.8)
_PLAIN_DRIFT = 100.0  # enough in any two nodes, where `_DRIFT` must hold in a third of them
_WALK = -0.25  # successive differences correlate by 0 in a walk, and by −0.5 in noise on a trend
_PURE_WALK = -0.06  # and by −0.1 in AR(0.8) noise, which is fit to track once its trend is gone

_LINE = 30.0  # a line's power over the median beside it; noise reaches it once in a million frequencies
_LINE_SHARE = 0.01  # of the variance: a one-hour pulse spreads a tenth over a day's twelve harmonics
_PLAIN_SHARE = 0.2  # enough in any two nodes, where `_LINE_SHARE` must hold in a third of them
_BESIDE = (np.arange(3, 7), np.arange(3, 19))  # past the taper's main lobe; a rhythm's peak fills the first
_SHORTEST = 2.5  # samples; signals that alternate are dynamics, such as a map's, and follow no clock
_DRIFT_OF_PHASE = 0.1  # cycles over the recording, within which a round period is as good as the estimate
_CALENDAR = {"24h": 86400, "7d": 7 * 86400, "1h": 3600, "365.25d": 365.25 * 86400}
_HARMONICS = 6  # a day's shape may show first at 12, 8, 6 or 4 hours


class _Finding(NamedTuple):
    cause: str
    nodes: Bool[np.ndarray, " nodes"]
    remedy: dict[str, Any]


def warn_unless_stationary(
    raw: Recording, adjusted: Recording, options: Mapping[str, Any], notes: Notes
) -> None:
    """Each remedy is tried on `raw` and the search repeated, so that one warning names all that is needed."""
    raw, adjusted = raw.keep(raw.nodes), adjusted.keep(adjusted.nodes)
    tried: Any = dict(options)
    causes: list[str] = []
    remedies: dict[str, Any] = {}
    for _ in range(_ROUNDS):
        if len(adjusted.channels) < 2 or len(adjusted.times) < _FEWEST_SAMPLES:
            break
        if (
            found := _cycle(adjusted, tried) or _drift(adjusted, tried) or _walk(raw, adjusted, tried)
        ) is None:
            break
        try:
            after, _ = adjust(raw, tried | found.remedy)
        except InputError:  # such as too few cycles between long gaps
            break
        channels = [adjusted.channels[at] for at in np.flatnonzero(found.nodes)]
        causes.append(f"{named(channels)} {found.cause}")
        adjusted, tried, remedies = after, tried | found.remedy, remedies | found.remedy
    if causes:
        advice = " and ".join(f"{name}={value!r}" for name, value in remedies.items())
        notes.warn(
            f"The signals {'; '.join(dict.fromkeys(causes))}. "
            f"That can make unrelated nodes look linked. Give {advice}."
        )


def warn_if_off_trend(adjusted: Recording, adjustment: Adjustment, notes: Notes) -> None:
    """A later piece has only an extrapolated trend removed, and what that misses is shared as a trend is."""
    if adjustment.baseline is None or not len(adjustment.baseline.knots):
        return
    off = []
    for channel, values in zip(adjusted.channels, adjusted.values.T, strict=True):
        values = values[~np.isnan(values)]
        if len(values) >= _FEWEST_LATER and abs(np.median(values)) > np.subtract(
            *np.percentile(values, [75, 25])
        ):
            off.append(channel)
    if len(off) >= max(2, len(adjusted.channels) / 3):
        notes.warn(
            f"The signals {named(off)} have left the trend that the earlier run fitted, which can make them "
            "look linked. Track from the start, or with difference=True, which needs no fit."
        )


def _drift(recording: Recording, options: Mapping[str, Any]) -> _Finding | None:
    """Far more power in the slowest cosines than in the next ones, after Müller and Watson's tests."""
    series = [_standardised(values[~np.isnan(values)]) for values in recording.values.T]
    excess = np.array([_slow_excess(values) for values in series])
    drifting = excess > _DRIFT
    if not _enough(drifting, excess > _PLAIN_DRIFT):
        return None
    walks = _memory_of_steps(recording.values[:, drifting]) > _WALK
    order = options.get("difference") or 0
    if not options.get("detrend") and (not walks.any() or order == "log"):
        return _Finding("follow trends", drifting, {"detrend": True})
    if isinstance(order, str):
        return None
    remedy = int(order) + 1 if order else "log" if _multiplicative(recording.values, drifting) else True
    return _Finding("wander like random walks", drifting, {"difference": remedy})


def _walk(raw: Recording, adjusted: Recording, options: Mapping[str, Any]) -> _Finding | None:
    """A spline takes the slow part of a random walk, which hides it from `_drift`, but leaves its steps."""
    if not options.get("detrend") or options.get("difference") or not (found := _drift(raw, options)):
        return None
    return found if np.median(_memory_of_steps(adjusted.values[:, found.nodes])) > _PURE_WALK else None


def _memory_of_steps(values: Float[np.ndarray, "samples nodes"]) -> Float[np.ndarray, " nodes"]:
    """The correlation of each node's successive differences."""
    steps = [_standardised(np.diff(series[~np.isnan(series)])) for series in values.T]
    return np.array([np.mean(step[1:] * step[:-1]) for step in steps])


def _enough(likely: Bool[np.ndarray, " nodes"], plain: Bool[np.ndarray, " nodes"]) -> bool:
    """A false link takes two nodes, and among many nodes two are likely to pass a weak test by chance."""
    return plain.sum() >= 2 or likely.sum() >= max(2, len(likely) / 3)


def _slow_excess(series: Float[np.ndarray, " samples"]) -> float:
    excess = [0.0]
    if len(series) >= _FEWEST_SAMPLES:
        shares = fft.dct(series, norm="ortho")[1:] ** 2 / len(series)
        for slow in _SLOW_COSINES:
            enough = slow == _SLOW_COSINES[0] or len(series) >= 32 * slow
            if enough and shares[:slow].sum() > _SLOW_SHARE:
                excess.append(shares[:slow].mean() / (shares[2 * slow : 8 * slow].mean() + 1e-30))
    return max(excess)


def _multiplicative(values: Float[np.ndarray, "samples nodes"], among: Bool[np.ndarray, " nodes"]) -> bool:
    """Whether steps grow with the level, as those of prices do: Box and Cox's likelihood favours the log."""
    if (values <= 0).any():
        return False
    gain = 0.0
    for series in values.T[among]:
        series = series[~np.isnan(series)] / np.nanmax(series)
        spread, log_spread = (np.abs(np.diff(form)).mean() for form in (series, np.log(series)))
        gain += np.log(spread / log_spread) - np.log(series).mean()
    return gain > 0


def _cycle(recording: Recording, options: Mapping[str, Any]) -> _Finding | None:
    """The slowest sharp line in the spectra of two or more nodes."""
    even, spacing = _evenly_spaced(recording)
    size, taper = len(even), np.hanning(len(even))[:, None]
    tapered = even * taper
    power = np.abs(fft.rfft(tapered, axis=0)) ** 2
    shares = 1.5 * power / np.maximum(power.sum(axis=0), 1e-30)  # the taper spreads a line over 1.5 bins
    strong = shares > _LINE_SHARE
    strong[: FEWEST_CYCLES + 1] = strong[int(size / _SHORTEST) :] = False
    for line in np.flatnonzero(strong.sum(axis=1) >= 2).tolist():
        bands = [line + sign * band for sign in (-1, 1) for band in _BESIDE]
        bands = [band[(band > 0) & (band < len(power))] for band in bands]
        beside = np.max([np.median(power[band], axis=0) for band in bands if len(band)], axis=0)
        nodes = strong[line] & (power[line] > _LINE * beside)
        if _enough(nodes, nodes & (shares[line] > _PLAIN_SHARE)):
            period = _as_option(_refined(tapered[:, nodes], line), size, spacing, recording, options)
            earlier = [str(one).removesuffix(".0") for one in as_cycles(options.get("cycle"))]
            if period not in earlier:
                cause = f"repeat every {period}{' samples' * period[-1].isdigit()}"
                return _Finding(cause, nodes, {"cycle": ",".join([*earlier, period])})
    return None


def _evenly_spaced(recording: Recording) -> tuple[Float[np.ndarray, "samples nodes"], Any]:
    """The signals on a grid of the usual spacing. That is None where rows are the better clock."""
    times, rows = recording.times, np.arange(len(recording.times))
    steps = np.diff(times)
    spacing = np.sort(steps)[len(steps) // 2]
    counts = steps / spacing
    usual = np.abs(counts - 1) < 0.5
    spacing, places = steps[usual].mean(), (times - times[0]) / steps[usual].mean()
    # Months differ in length, and a grid that is mostly gaps would cost more than the table.
    monthly = times.dtype.kind == "M" and spacing > np.timedelta64(27, "D")
    if not recording.timed or monthly or places[-1] > 4 * len(times):
        spacing, places = None, rows
    grid, even = np.arange(round(places[-1]) + 1), []
    for values in recording.values.T:
        heard = ~np.isnan(values)
        even.append(np.interp(grid, places[heard], _standardised(values[heard])) if heard.any() else 0 * grid)
    return np.column_stack(even), spacing


def _refined(tapered: Float[np.ndarray, "samples nodes"], line: int) -> float:
    """The number of cycles in the recording, from a parabola through the peak of a padded spectrum."""
    padding = 4
    power = np.zeros(padding * len(tapered))
    for series in tapered.T:
        power += np.abs(fft.fft(series, len(power))) ** 2
    near = padding * line + np.arange(-padding, 2 * padding + 1)
    peak = near[power[near].argmax()]
    left, top, right = np.log(power[peak - 1 : peak + 2])
    return (peak + np.clip((left - right) / (2 * (left - 2 * top + right)), -1, 1)) / padding


def _as_option(
    cycles: float, size: int, spacing: Any, recording: Recording, options: Mapping[str, Any]
) -> str:
    """The period as a person would give it: by the calendar, or in whole samples, where one of those fits."""
    samples = size / cycles
    if abs(size / round(samples) - cycles) < _DRIFT_OF_PHASE:
        samples = round(samples)
    if spacing is None:
        return f"{samples:.7g}"
    dated = recording.times.dtype.kind == "M"
    seconds = (
        spacing / np.timedelta64(1, "s") if dated else spacing * SECONDS[options.get("time_unit") or "s"]
    )
    for name, period in _CALENDAR.items():
        repeats = size * seconds / period
        harmonic = max(round(cycles / repeats), 1)
        fits = abs(cycles / harmonic - repeats) < _DRIFT_OF_PHASE and harmonic <= _HARMONICS
        if fits and repeats >= FEWEST_CYCLES:
            return name
    if size == len(recording.times):
        return f"{samples:.7g}"
    return np.format_float_positional(samples * seconds, 7, fractional=False, trim="-") + "s"


def _standardised(series: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    if not len(series) or series.min() == series.max():
        return np.zeros(len(series))
    series = series / np.abs(series).max()
    return (series - series.mean()) / series.std()
