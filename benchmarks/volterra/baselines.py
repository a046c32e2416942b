"""What one would do for each window without this package, given the true counts."""

import itertools

import numpy as np
from hoi.metrics import Oinfo
from scipy.stats import rankdata

import simtrack_jax as st

_BINS = 3


def top(scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The `counts[k]` highest of `scores[k]`."""
    return rankdata(-scores, method="ordinal", axis=1) <= counts[:, None]


def cliques(candidates: st.Candidates, edges: np.ndarray) -> np.ndarray:
    return edges[:, candidates.triangle_edges].all(-1)


def pairwise_scores(candidates: st.Candidates, signals: np.ndarray, lag: int) -> np.ndarray:
    """Squared partial correlations, or the squared coefficients of an autoregression in both directions."""
    tails, heads = candidates.edge_nodes.T
    scores = []
    for samples in signals:
        samples = (samples - samples.mean(1, keepdims=True)) / samples.std(1, keepdims=True)
        if lag:
            strength = np.linalg.lstsq(samples[:, :-lag].T, samples[:, lag:].T)[0] ** 2
        else:
            precision = np.linalg.inv(np.cov(samples))
            strength = precision**2 / np.outer(np.diag(precision), np.diag(precision))
        scores.append(strength[tails, heads] + strength[heads, tails])
    return np.array(scores)


def o_information(candidates: st.Candidates, signals: np.ndarray, lag: int, estimator: str) -> np.ndarray:
    """`hoi`'s O-information of each triple, (K, T); negative means synergy.

    With a lag it is summed over the three triples of one node's present and the other two's past.
    """
    nodes, triples, signals = candidates.num_nodes, candidates.triangle_nodes, signals.astype(float)
    if lag:
        signals = np.concatenate([signals[..., :-lag], signals[..., lag:]], axis=1)
        triples = np.concatenate([np.sort(triples + nodes * present) for present in np.eye(3, dtype=int)])
    if estimator == "binning":
        signals = ((rankdata(signals, axis=-1) - 0.5) * _BINS // signals.shape[-1]).astype(int)
    model = Oinfo(signals.transpose(2, 1, 0), multiplets=list(map(tuple, triples.tolist())), verbose=False)
    values = model.fit(minsize=3, maxsize=3, method=estimator)
    return values.reshape(-1, candidates.num_triangles, len(signals)).sum(0).T


def baseline_f1(truth: st.Complex, signals: np.ndarray, lag: int) -> dict[str, float]:
    """Each baseline's mean F1. The O-information gets its best estimator and sign, chosen on the truth."""
    candidates = st.Candidates.complete(signals.shape[1])
    edges = top(pairwise_scores(candidates, signals, lag), truth.edges.sum(1))
    closed = cliques(candidates, edges)
    values = [o_information(candidates, signals, lag, estimator) for estimator in ("gc", "binning")]

    def f1(triangles: np.ndarray) -> float:
        return float(st.metrics.f1(triangles, truth.triangles).mean())

    def best(allowed: np.ndarray | bool) -> float:
        choices = itertools.product(values, (np.negative, np.abs))
        ranked = (np.where(allowed, sign(value), -np.inf) for value, sign in choices)
        return max(f1(top(scores, truth.triangles.sum(1))) for scores in ranked)

    return {
        "pairwise edges": float(st.metrics.f1(edges, truth.edges).mean()),
        "3-cliques": f1(closed),
        "O-information": best(True),
        "O-information in 3-cliques": best(closed),
    }
