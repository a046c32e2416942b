"""Scoring an estimate against a true complex that may order or list things differently."""

import dataclasses
import warnings

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.data.timeline import SimplexSeries, Timeline
from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.topology import Candidates, metrics


def align(truth: Timeline, estimate: Timeline) -> Timeline:
    """`truth` on the nodes and steps of `estimate`. The label 7 matches "7", but not "007"."""
    steps = _matching_steps(truth.times, estimate.times)
    places = pd.Index(estimate.labels.astype(str)).get_indexer(truth.labels.astype(str))
    if (unknown := np.setdiff1d(np.arange(len(estimate.labels)), places)).size:
        raise InputError(
            f"The result's node {estimate.labels[unknown[0]].item()!r} is not in the data, whose labels "
            f"begin {truth.labels[:5].tolist()}. Give the data that the result was tracked from."
        )
    if untracked := np.count_nonzero(places < 0):
        message = f"{untracked:,} of the data's nodes were not tracked, so their simplices are left out."
        warnings.warn(message, DataWarning, stacklevel=3)
    edge_nodes, triangle_nodes = (places[level.nodes] for level in truth.levels)
    edges, triangles = ((nodes >= 0).all(axis=1) for nodes in (edge_nodes, triangle_nodes))
    return dataclasses.replace(
        truth,
        candidates=Candidates.from_edges(
            edge_nodes[edges], num_nodes=len(estimate.labels), triangles=triangle_nodes[triangles]
        ),
        edges=truth.edges[steps][:, edges],
        triangles=truth.triangles[steps][:, triangles],
        labels=estimate.labels,
        times=truth.times[steps],
    )


def score(estimate: Timeline, truth: Timeline, *, dropped_triangles: int) -> pd.DataFrame:
    """A row for each level that `truth` knows."""
    truth = align(truth, estimate)
    tails, heads = (truth.candidates.triangle_nodes[:, corners] for corners in ([0, 1, 0], [1, 2, 2]))
    closed = estimate.candidates.edge_index(tails, heads).min(axis=1) >= 0
    tracked = np.zeros(truth.candidates.num_edges, bool), closed & bool(dropped_triangles)
    rows = {
        f"{ours.kind}s": _score_level(ours, theirs, was_tracked, dropped, estimate.threshold)
        for ours, theirs, was_tracked, dropped in zip(
            estimate.levels, truth.levels, tracked, (0, dropped_triangles), strict=True
        )
        if ours.kind == "edge" or not truth.caveat
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _score_level(
    estimate: SimplexSeries,
    truth: SimplexSeries,
    tracked: Bool[np.ndarray, " S"],
    dropped: int,
    threshold: float,
) -> dict[str, float]:
    """`tracked` marks the true simplices that, if not stored, are among the `dropped` candidates."""
    columns = _as_keys(estimate.nodes).get_indexer(_as_keys(truth.nodes))
    stored, missed = columns >= 0, (columns < 0) & truth.values.any(axis=0)
    values = np.pad(estimate.values, [(0, 0), (0, missed.sum())])
    present = np.zeros(values.shape, bool)
    present[:, columns[stored]] = truth.values[:, stored]
    present[:, len(estimate.nodes) :] = truth.values[:, missed]
    # The other dropped candidates are 0 on both sides: they change only the denominators.
    total = values.shape[1] + max(dropped - np.count_nonzero(missed & tracked), 0)
    share = values.shape[1] / max(total, 1)
    refuse_fork()
    with jax.enable_x64():
        f1, hamming, error, brier = map(float, _means(values, present, threshold))
    scores = {"f1": f1, "hamming": hamming * share, "relative_error": error, "brier": brier * share}
    return scores | _baseline(present.sum(axis=1), total)


@jax.jit
def _means(
    values: Float[Array, "K S"], present: Bool[Array, "K S"], threshold: float
) -> tuple[Float[Array, ""], ...]:
    return (
        metrics.f1(values, present, threshold=threshold).mean(),
        metrics.hamming(values, present, threshold=threshold).mean(),
        metrics.mean_relative_error(values, present),
        metrics.brier(values, present).mean(),
    )


def _baseline(true: Float[np.ndarray, " K"], total: int) -> dict[str, float]:
    """The scores of calling all `total` candidates present."""
    wrong, filled = float(np.mean(total - true)) / max(total, 1), true[true > 0]
    return {
        "baseline_f1": np.mean(2 * true / (total + true)) if total else 1.0,
        "baseline_hamming": wrong,
        "baseline_relative_error": np.sqrt(total / filled - 1).mean() if filled.size else np.nan,
        "baseline_brier": wrong,
    }


def _as_keys(nodes: Int[np.ndarray, "S width"]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(np.sort(nodes, axis=1).T)


def _matching_steps(true: pd.Index, tracked: pd.Index) -> Int[np.ndarray, " K"]:
    """By time where every tracked time is in the data, and otherwise by position."""
    if true.is_unique and ((steps := true.get_indexer(tracked)) >= 0).all():
        return steps
    if len(true) != len(tracked):
        raise InputError(
            f"The result has {len(tracked):,} steps from {tracked[0]}, and the data {len(true):,} from "
            f"{true[0]}. Give data that holds every time of the result."
        )
    by_position = pd.RangeIndex(len(true))
    if not (true.equals(tracked) or true.equals(by_position) or tracked.equals(by_position)):
        message = f"The result starts at {tracked[0]} and the data at {true[0]}: steps are paired in order."
        warnings.warn(message, DataWarning, stacklevel=4)
    return np.arange(len(true))
