"""Fitted models beside each other and beside two baselines, by what they predict of hidden samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from simtrack_jax.learning.prediction import FOLDS, Predictor, held_samples, log_densities
from simtrack_jax.model import Params, Signals
from simtrack_jax.tracking import Tracker

NO_GRAPH, STATIC_GRAPH = "no graph", "one static graph"

_ENOUGH_VALUES = 20_000  # held out: a standard error of a few thousandths of a nat
_TYPICAL_POWER = 0.1  # the mean square strength of a present simplex, for a model that reports none
_BACKGROUND_POWER = 5e-4  # that of an absent edge: a partial correlation of 0.02
_LEAST_BLOCKS = 20  # for a standard error; a recording of fewer steps is cut within them


class Score(NamedTuple):
    """The summed log density, and the number of values, in nearly independent blocks of a recording."""

    sums: Float[np.ndarray, " B"]
    counts: Float[np.ndarray, " B"]

    @property
    def mean(self) -> float:
        return float(self.sums.sum() / max(self.counts.sum(), 1))

    def over(self, other: "Score") -> tuple[float, float]:
        """The gain a value over another score of the same values, and its standard error."""
        gain = self.mean - other.mean
        spread = (self.sums - other.sums - gain * self.counts) ** 2
        return gain, float(np.sqrt(spread.sum()) / max(self.counts.sum(), 1))


def held_out_scores(
    tracker: Tracker, params: Params, sequences: Sequence[Signals], overlap: float
) -> dict[str, Score]:
    """Hide a fifth of the samples, smooth the rest, and predict them; other fifths too, if they are few.

    The model's own score is under "". Its few parameters have seen every sample, and its complex has not.
    """
    parts: dict[str, list[np.ndarray]] = {}
    values = sum(np.isfinite(np.asarray(one.nodes)).sum() for one in sequences)
    folds = int(np.clip(np.ceil(FOLDS * _ENOUGH_VALUES / max(values, 1)), 1, FOLDS))
    for signals in sequences:
        nodes = np.asarray(signals.nodes)
        found: dict[str, np.ndarray] = {}
        for fold in range(folds):
            held = held_samples(len(nodes), nodes.shape[-1], fold, overlap)
            hidden = signals.replace(nodes=np.where(held[:, None], np.nan, nodes).astype(nodes.dtype))
            for name, predictor in predictors(tracker, params, hidden).items():
                densities = log_densities(tracker.candidates, nodes, held, predictor)
                found[name] = np.fmax(found.get(name, np.nan), densities)
        for name, densities in found.items():
            parts.setdefault(name, []).append(_in_blocks(densities))
    return {name: Score(*np.concatenate(blocks, axis=1)) for name, blocks in parts.items()}


def predictors(tracker: Tracker, params: Params, hidden: Signals) -> dict[str, Predictor]:
    candidates, measurement = tracker.candidates, tracker.measurement
    track, lag = tracker.smooth(params, hidden), getattr(measurement, "lag", 0)
    present, edges = np.asarray(track.edges), _power(track.edges, track.edge_strengths) + _BACKGROUND_POWER
    usual = measurement.gains(candidates, params, present.mean(0, keepdims=True))
    found = {
        NO_GRAPH: Predictor(np.zeros_like(edges), None, lag),
        STATIC_GRAPH: Predictor(np.broadcast_to(edges.mean(0), edges.shape), None, lag, gains=usual),
    }
    if usual is not None:
        own = Predictor(edges, gains=measurement.gains(candidates, params, present))
    elif lag:  # the strength is then that of one direction, which the result does not name
        own = Predictor(edges, None, lag, float(1 - params.persistence.renewal))
    else:  # gains from nearby windows would learn the autocorrelated noise, and that would pass for change
        courses = present if track.edge_strengths is None else np.asarray(track.edge_strengths)
        own = Predictor(edges, strengths=courses)
    if usual is not None or not measurement.informs_triangles(hidden):
        return found | {"": own}
    triangles = _power(track.triangles, track.triangle_strengths)
    return found | {"": own._replace(triangles=triangles)}


def _power(
    present: Float[ArrayLike, "K S"], strengths: Float[ArrayLike, "K S"] | None
) -> Float[np.ndarray, "K S"]:
    probability = np.asarray(present, float)
    return (
        _TYPICAL_POWER * probability
        if strengths is None
        else np.asarray(strengths) ** 2 / (probability + 1e-9)
    )


def _in_blocks(densities: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "2 B"]:
    by_sample = np.stack([np.nansum(densities, 1), np.isfinite(densities).sum(1)]).reshape(2, -1)
    blocks = min(int(np.clip(len(densities), _LEAST_BLOCKS, 10 * _LEAST_BLOCKS)), by_sample.shape[1])
    return np.stack([block.sum(1) for block in np.array_split(by_sample, blocks, axis=1)], axis=1)
