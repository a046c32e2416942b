"""How well a tracked complex predicts samples that the tracker never saw.

Each node is a Bayesian regression, pooled over nearby windows, in which a term's prior variance comes from
its simplex. A model that fixes its own gains predicts with those. Every prediction gets the same kind of
error distribution, so the scores compare what was tracked and nothing else.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.signal
import scipy.stats
from jaxtyping import Bool, Float

from simtrack_jax.topology import Candidates

FOLDS = 5
SHORT_WINDOW = 8  # samples; a shorter one has no level of its own
Samples = Float[np.ndarray, "K N M"]

_VAGUE = 10.0  # the prior variance of the gain of a node's own past
_NEGLIGIBLE = 1e-4  # a prior variance that gives a gain of 0.01
_MOST_TERMS = 64  # of each kind in one equation, which bounds the work on a large network
_POOLED_SAMPLES = 20  # that the recording's error variance is worth beside a window's own
_WILDEST = 8.0  # standard deviations, past which a value would decide a comparison alone


class Predictor(NamedTuple):
    """A complex over time, as the mean square strength of each simplex, and how it is to predict.

    Attributes:
        memory: the weight that a window keeps, each step, in the estimate of the gains.
        gains: those of a model that fixes them, in place of the regressions.
        strengths: the edges' signed courses. One that moves is also a term, whose gain scales it.
    """

    edges: Float[np.ndarray, "K E"]
    triangles: Float[np.ndarray, "K T"] | None = None
    lag: int = 0
    memory: float = 1.0
    gains: Float[np.ndarray, "K N N"] | None = None
    strengths: Float[np.ndarray, "K E"] | None = None


def held_samples(steps: int, length: int, fold: int, overlap: float = 1.0) -> Bool[np.ndarray, "K M"]:
    """A fifth of the samples, in every window that has them, in runs that autocorrelation cannot bridge."""
    position = np.round(np.arange(steps) * overlap * length)[:, None] + np.arange(length)
    period = max(length, FOLDS)
    return position % period * FOLDS // period == FOLDS - 1 - fold


def log_densities(
    candidates: Candidates, samples: Samples, held: Bool[np.ndarray, "K M"], predictor: Predictor
) -> Samples:
    """The log density of each `held` value given the other nodes, or the sample before, and NaN elsewhere."""
    lag, units = predictor.lag, np.sqrt(mean(centred(samples, ~held) ** 2, (0, 2))) + 1e-300
    errors, training = _errors(candidates, samples, units, held, predictor)
    squares, counts = np.where(training, errors**2, np.nan), training.sum(2, keepdims=True)
    freedom = counts + _POOLED_SAMPLES
    variance = (counts * mean(squares, 2) + _POOLED_SAMPLES * mean(squares, (0, 2))) / freedom + 1e-12

    # A training sample's neighbours in time, and its window's mean, make its error look smaller than that of
    # a hidden run. Hiding the next run as well shows by how much.
    following = np.roll(held, int(np.ceil(held.mean() * max(held.shape[1], FOLDS))))
    rehearsed, _ = _errors(candidates, samples, units, held | following, predictor)
    among = training & following[:, None, lag:]
    unseen, seen = (((one**2 / variance)[among]).sum() + _POOLED_SAMPLES for one in (rehearsed, errors))
    densities = scipy.stats.t.logpdf(errors, _POOLED_SAMPLES, scale=np.sqrt(0.9 * variance * unseen / seen))
    scored = held[:, None, lag:] & (units > 1e-299)
    return np.pad(
        np.where(scored, densities - np.log(units), np.nan),
        [(0, 0), (0, 0), (lag, 0)],
        constant_values=np.nan,
    )


def _errors(
    candidates: Candidates,
    samples: Samples,
    units: Float[np.ndarray, "1 N 1"],
    held: Bool[np.ndarray, "K M"],
    predictor: Predictor,
) -> tuple[Samples, Bool[np.ndarray, "K N M"]]:
    """The error of each value past the lag, in `units`, and whether the predictor learnt from that value."""
    values, lag = np.clip(centred(samples, ~held) / units, -_WILDEST, _WILDEST), predictor.lag
    inputs, targets = np.nan_to_num(values[..., : values.shape[-1] - lag]), values[..., lag:]
    training = ~(held[:, lag:] | held[:, : held.shape[1] - lag])[:, None] & np.isfinite(targets)
    if predictor.gains is not None:
        return targets - predictor.gains @ (inputs * units) / units, training
    about_one_level = np.clip((samples - mean(samples, (0, 2))) / units, -_WILDEST, _WILDEST)
    squares = np.nan_to_num(centred(about_one_level**2, ~held))[..., : inputs.shape[-1]]
    return _regression_errors(candidates, targets, (inputs, squares), training, predictor), training


def centred(samples: Samples, used: Bool[np.ndarray, "K M"]) -> Samples:
    """Less the mean of the `used` samples: each window's own, unless it is short."""
    samples = np.asarray(samples, float)
    axes = 2 if samples.shape[-1] >= SHORT_WINDOW else (0, 2)
    return samples - mean(np.where(used[:, None], samples, np.nan), axes)


def mean(values: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """Of what is not NaN, and 0 if that is nothing. The axes are kept."""
    return np.nansum(values, axes, keepdims=True) / np.maximum(
        np.isfinite(values).sum(axes, keepdims=True), 1
    )


def _regression_errors(
    candidates: Candidates,
    targets: Samples,
    inputs: tuple[Samples, Samples],
    training: Bool[np.ndarray, "K N M"],
    predictor: Predictor,
) -> Samples:
    """Out of sample everywhere: a training sample's error is its leave-one-out one."""
    nodes = targets.shape[1]
    used = np.asarray(training.any(1))
    series = inputs[0].swapaxes(0, 1)[:, used]
    unexplained = 1 / np.diag(np.linalg.inv(series @ series.T + 2 * np.eye(nodes))) / (used.sum() + 2)
    loudness = (used.sum(1) * mean(np.where(training, targets**2, np.nan), (1, 2)).ravel() + 4) / (
        used.sum(1) + 4
    )
    errors = targets.copy()
    terms = _terms(candidates, inputs, used, predictor, unexplained)
    for node, (columns, variances) in enumerate(terms):
        if not variances.size:
            continue
        weighted = columns * (training[:, node] / loudness[:, None])[:, None]
        own = weighted @ np.concatenate([columns, np.nan_to_num(targets[:, [node]])], axis=1).swapaxes(1, 2)
        pooled = own + _faded_sums(own, predictor.memory)
        solved = np.linalg.inv(pooled[..., :-1] + np.eye(columns.shape[1]) / variances[:, None]) @ columns
        leverage = (weighted * solved).sum(1)
        errors[:, node] = (targets[:, node] - (pooled[..., -1:] * solved).sum(1)) / np.maximum(
            1 - leverage, 0.05
        )
    return errors


def _faded_sums(values: Float[np.ndarray, "K ..."], memory: float) -> Float[np.ndarray, "K ..."]:
    """At each step, the other steps' values, summed with `memory` to the power of their distance."""
    before, after = (
        scipy.signal.lfilter([0, memory], [1, -memory], one, axis=0) for one in (values, values[::-1])
    )
    return before + after[::-1]


def _terms(
    candidates: Candidates,
    inputs: tuple[Samples, Samples],
    used: Bool[np.ndarray, "K M"],
    predictor: Predictor,
    unexplained: Float[np.ndarray, " N"],
) -> Iterator[tuple[Float[np.ndarray, "K D M"], Float[np.ndarray, "K D"]]]:
    """The regressors of each node in turn, and the prior variance of each one's gain over the noise's."""
    (values, squares), nodes = inputs, candidates.num_nodes
    neighbours = _likely(candidates.edge_nodes, predictor.edges.max(0), nodes)
    if predictor.strengths is not None:
        courses = predictor.strengths - predictor.strengths.mean(0)
        movers = _likely(candidates.edge_nodes, courses.var(0) / 10, nodes)  # by over 0.03
    if predictor.triangles is not None:
        faces = _likely(candidates.triangle_nodes, predictor.triangles.max(0), nodes)
    for node, (near, others) in enumerate(neighbours):
        others, power = others[:, 0], predictor.edges[:, near] + 1e-9
        if predictor.lag:
            others, power = np.append(others, node), np.pad(power, [(0, 0), (0, 1)], constant_values=_VAGUE)
        columns, variances = [values[:, others]], [power / unexplained[others]]
        if predictor.lag:
            columns.append(squares[:, others])
            variances.append(power / 2)
        if predictor.strengths is not None:
            near, moving = movers[node]
            columns.append(values[:, moving[:, 0]] * courses[:, near, None])
            variances.append(np.broadcast_to(1 / unexplained[moving[:, 0]], (len(values), len(near))))
        if predictor.triangles is not None:
            near, pairs = faces[node]
            columns.append(centred(values[:, pairs].prod(2), used))
            variances.append(predictor.triangles[:, near] + 1e-9)
        yield np.concatenate(columns, axis=1), np.concatenate(variances, axis=1)


def _likely(
    simplices: np.ndarray, peaks: Float[np.ndarray, " S"], nodes: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each node, its strongest simplices and their other nodes."""
    simplices, width = np.asarray(simplices), simplices.shape[1]
    strong = np.argsort(-peaks, kind="stable")[: (peaks > _NEGLIGIBLE).sum()]
    corners = simplices[strong].ravel()
    by_node = np.split(
        np.argsort(corners, kind="stable"), np.cumsum(np.bincount(corners, minlength=nodes))[:-1]
    )
    nearest = [strong[places[:_MOST_TERMS] // width] for places in by_node]
    return [
        (near, simplices[near][simplices[near] != node].reshape(-1, width - 1))
        for node, near in enumerate(nearest)
    ]
