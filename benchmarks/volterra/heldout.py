"""One predictor for every graph, so that the scores compare graphs and nothing else.

Each node is a Bayesian regression, in which a regressor's prior variance is its simplex's probability times
a size that the training evidence chooses. The score is the Student-t predictive log density of a value.
"""

import numpy as np
from scipy.stats import t as student

import simtrack_jax as st

_SIZES = 10.0 ** np.arange(-2.5, 2.1, 0.5)
_VAGUE = 10.0  # the prior variance of the intercept, and of the gain of a node's own past
_NEGLIGIBLE = 1e-3


def held_out_score(
    signals: np.ndarray, held: np.ndarray, graph: st.Complex, *, lag: int, pooled: bool = False
) -> float:
    """The mean log density of the `held` (M,) samples of every window.

    Args:
        pooled: estimate the gains from all windows at once, on the first step's graph.
    """
    centred = np.ma.masked_invalid(signals)
    centred = (centred - centred[..., ~held].mean(-1, keepdims=True)).filled(np.nan)
    targets, inputs = centred[..., lag:], np.nan_to_num(centred[..., : len(held) - lag])
    held = held[lag:]
    if pooled:
        held = np.tile(held, len(targets))
        targets, inputs = np.hstack(targets)[None], np.hstack(inputs)[None]
    candidates = st.Candidates.complete(signals.shape[1])
    evidence, densities = np.zeros(len(_SIZES)), []
    for window, regressors, edges, triangles in zip(targets, inputs, *graph, strict=False):
        for node, target in enumerate(window):
            seen = np.isfinite(target)
            if np.unique(target[seen & ~held]).size > 2:
                always, linked = _terms(
                    candidates, st.Complex(edges, triangles), regressors[:, seen], node, lag
                )
                fits = [
                    _predict(np.vstack([always, size**0.5 * linked]), target[seen], held[seen])
                    for size in _SIZES
                ]
                evidence += [fit[0] for fit in fits]
                densities.append([fit[1] for fit in fits])
    return float(np.hstack(densities)[evidence.argmax()].mean())


def _terms(
    candidates: st.Candidates, graph: st.Complex, inputs: np.ndarray, node: int, lag: int
) -> tuple[np.ndarray, np.ndarray]:
    """The terms that are always present, and the graph's, each times its gain's prior deviation."""
    always, linked = np.stack([np.ones(inputs.shape[1]), bool(lag) * inputs[node]]), []
    for simplices, presence in zip((candidates.edge_nodes, candidates.triangle_nodes), graph, strict=True):
        near = (simplices == node).any(1) & (presence > _NEGLIGIBLE)
        others = simplices[near][simplices[near] != node].reshape(-1, simplices.shape[1] - 1)
        linked.append(inputs[others].prod(1) * np.sqrt(presence[near])[:, None])
    return _VAGUE**0.5 * always, np.vstack(linked)


def _predict(terms: np.ndarray, target: np.ndarray, held: np.ndarray) -> tuple[float, np.ndarray]:
    """The log evidence of the training samples, and the log density of each held one."""
    train, tested, known = terms[:, ~held], terms[:, held], target[~held]
    precision = np.eye(len(terms)) + train @ train.T
    solved = np.linalg.solve(precision, np.column_stack([train @ known, tested]))
    count, misfit = len(known), known @ (known - solved[:, 0] @ train)
    spread = np.sqrt((1 + (tested * solved[:, 1:]).sum(0)) * misfit / count)
    evidence = -(np.linalg.slogdet(precision)[1] + count * np.log(misfit)) / 2
    return evidence, student.logpdf(target[held], count, solved[:, 0] @ tested, spread)
