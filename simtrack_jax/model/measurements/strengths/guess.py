"""How long the relations between nodes last, and how many samples count, read off a whole recording."""

import numpy as np
import scipy.signal
import scipy.special
import scipy.stats
from jaxtyping import Float

_MOST_VALUES = 4_000_000  # in the stack of Gram matrices; a longer recording is judged by its start
_RIDGE = 20.0  # the inverse variance of a gain of 0.22, a typical partial correlation
_LEAST_SAMPLES = 32  # that a memory must span, for a variance to within a quarter
_MOST_LAGS = 30  # of the autocorrelation; windows are seldom longer, and later lags add only noise


def normal_scores(samples: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "K N M"]:
    """Each node made Gaussian by rank over the whole recording, with NaN left as it is."""
    series = np.asarray(samples, float).swapaxes(0, 1).reshape(samples.shape[1], -1)
    ranks = scipy.stats.rankdata(series, axis=1, nan_policy="omit")
    scores = scipy.special.ndtri(ranks / (np.isfinite(series).sum(1, keepdims=True) + 1))
    return scores.reshape(samples.shape[1], len(samples), -1).swapaxes(0, 1)


def faded_sums(values: Float[np.ndarray, "K ..."], memory: float) -> Float[np.ndarray, "K ..."]:
    """At each step, the other steps' values, summed with `memory` to the power of their distance."""
    before, after = (
        scipy.signal.lfilter([0, memory], [1, -memory], one, axis=0) for one in (values, values[::-1])
    )
    return before + after[::-1]


def memory_and_independence(samples: Float[np.ndarray, "K N M"], lag: int) -> tuple[float, float]:
    """The memory under which the other windows best predict each one, and the residuals' Bartlett factor."""
    nodes = samples.shape[1]
    values = np.nan_to_num(normal_scores(samples[: max(_MOST_VALUES // (nodes * (1 + bool(lag))) ** 2, 8)]))
    if lag:
        values = np.concatenate([values[..., lag:], values[..., :-lag]], axis=1)
    length = values.shape[-1]
    # Shrunk towards 1, so that a short window keeps its size.
    values = values / np.sqrt((length * (values**2).mean((1, 2), keepdims=True) + 4) / (length + 4))
    grams = values @ values.swapaxes(1, 2)
    independence = _bartlett(_residuals(values, grams.sum(0, keepdims=True), length * len(values), nodes))

    def loss(memory: float) -> float:
        counts = faded_sums(np.full(len(values), independence * length), memory)
        left = _residuals(values, independence * faded_sums(grams, memory), counts[:, None, None], nodes)
        return float(
            np.log((length * (left**2).mean(2) + 4 * (left**2).mean((0, 2)) + 1e-12) / (length + 4)).mean()
        )

    # Time constants that double from two steps to the whole recording.
    memories = [1.0, *(1 - 0.5 ** np.arange(np.ceil(np.log2(len(values))), 0, -1))]
    memories = [memory for memory in memories if (1 - memory) * _LEAST_SAMPLES <= length]
    return float(min(memories, key=loss)), independence


def _residuals(
    values: Float[np.ndarray, "K P M"],
    grams: Float[np.ndarray, "#K P P"],
    counts: np.ndarray | float,
    nodes: int,
) -> Float[np.ndarray, "K N M"]:
    """Of each node's ridge regression on the others, or on the variables after the nodes if there are any."""
    inputs = slice(nodes, None) if values.shape[1] > nodes else slice(None)
    inner, identity = grams[:, inputs, inputs], np.eye(nodes)
    unexplained = 1 / np.einsum("kii->ki", np.linalg.inv(inner + 2 * identity))[:, None] / (counts + 2)
    inverse = np.linalg.inv(inner + _RIDGE * unexplained * identity)
    if values.shape[1] > nodes:
        return values[:, :nodes] - grams[:, :nodes, inputs] @ inverse @ values[:, inputs]
    return inverse @ values / np.einsum("kii->ki", inverse)[..., None]


def _bartlett(residuals: Float[np.ndarray, "K N M"]) -> float:
    """1 / (1 + 2 Σ ρ²), over each node's autocorrelations ρ, less what chance adds to their squares."""
    series = residuals.swapaxes(0, 1).reshape(residuals.shape[1], -1)
    heard = series.std(1) > 0
    if not heard.any():
        return 1.0
    series = scipy.stats.zscore(series[heard], axis=1)
    lags = range(1, min(_MOST_LAGS, series.shape[1] // 4))
    excess = sum(
        ((series[:, lag:] * series[:, :-lag]).mean(1) ** 2).mean() - 1 / series.shape[1] for lag in lags
    )
    return float(1 / (1 + 2 * max(excess, 0)))
