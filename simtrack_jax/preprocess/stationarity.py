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
from simtrack_jax.preprocess.adjustment import adjust
from simtrack_jax.preprocess.recording import Recording, named

_FEWEST_SAMPLES = 64  # twice the cosines that the test for drift needs
_ROUNDS = 4  # of finding a cause and removing it: enough for a walk, a trend and two cycles

_SLOW_COSINES = (4, 16)  # for a drift over the whole recording, and for one with several turns
_SLOW_SHARE = 0.1  # of the variance: two such nodes correlate by 0.1, which a long recording shows
_DRIFT = 25.0  # slow power over its neighbours': 100 in a random walk, 7 in 100 samples of AR(0.8)
_PLAIN_DRIFT = 100.0  # enough in any two nodes, where `_DRIFT` must hold in a third of them
_WALK = -0.25  # successive differences correlate by 0 in a walk, and by −0.5 in noise on a trend
_PURE_WALK = -0.06  # and by −0.1 in AR(0.8) noise, which is fit to track once its trend is gone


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
        if (found := _drift(adjusted, tried) or _walk(raw, adjusted, tried)) is None:
            break
        try:
            after, _ = adjust(raw, tried | found.remedy, Notes())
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


def _standardised(series: Float[np.ndarray, " samples"]) -> Float[np.ndarray, " samples"]:
    if not len(series) or series.min() == series.max():
        return np.zeros(len(series))
    series = series / np.abs(series).max()
    return (series - series.mean()) / series.std()
