"""regain's time-varying graphical lasso: the usual way to track edges from node signals."""

import itertools
import warnings
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from regain.covariance import TimeGraphicalLasso

import simtrack_jax as st
from benchmarks.trials import Trial

_TUNING_TRIALS = 4
_GRID = tuple(itertools.product((0.001, 0.01, 0.1), (0.03, 0.1, 0.3, 1.0, 3.0, 10.0), ("laplacian", "l1")))


def edge_scores(
    nodes: Float[np.ndarray, "K N M"], settings: tuple[float, float, str]
) -> Float[np.ndarray, "K E"]:
    """Partial correlations, with their sign: smooth signals give an edge a positive one."""
    steps, size, features = nodes.shape
    sparsity, smoothness, penalty = settings
    model = TimeGraphicalLasso(
        alpha=sparsity, beta=smoothness, psi=penalty, assume_centered=True, compute_objective=False
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # it stops at 100 iterations
        model.fit(nodes.swapaxes(1, 2).reshape(-1, size) / nodes.std(), np.repeat(np.arange(steps), features))
    scale = np.sqrt(np.diagonal(model.precision_, axis1=1, axis2=2))
    tails, heads = np.triu_indices(size, 1)
    return -model.precision_[:, tails, heads] / (scale[:, tails] * scale[:, heads])


def edge_auc(trials: Sequence[Trial], settings: tuple[float, float, str]) -> float:
    aucs = [st.metrics.auc(edge_scores(signals.nodes, settings), truth.edges) for truth, signals in trials]
    return float(np.nanmean(aucs))


def tune(trials: Sequence[Trial]) -> tuple[float, float, str]:
    """The settings with the best AUC against the truth of the first trials."""
    return max(_GRID, key=lambda settings: edge_auc(trials[:_TUNING_TRIALS], settings))
