"""Signals that break the belief filter's assumptions, each in one way, drawn in NumPy on a given complex."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import lfilter

import simtrack_jax as st
from benchmarks.exact import boundaries

CASES = (
    "white noise at 50 % power",
    "heavy tails",
    "unequal node variances",
    "unequal weights",
    "autocorrelated samples",
)
_COUPLING, _MEMORY, _FREEDOM = 10.0, 0.8, 3


def draw(case: str, seed: int, candidates: st.Candidates, truth: st.Complex, features: int) -> st.Signals:
    rng = np.random.default_rng(seed)
    nodes, edges = (
        _level(case, rng, *level, features) for level in zip(boundaries(candidates), truth, strict=True)
    )
    if case == "unequal node variances":
        nodes = nodes * 2 ** rng.uniform(-1, 1, (candidates.num_nodes, 1))
    return st.Signals(nodes, edges, counts=np.column_stack([level.sum(1) for level in truth]))


def _level(
    case: str,
    rng: np.random.Generator,
    boundary: Float[np.ndarray, "D S"],
    present: Bool[np.ndarray, "K S"],
    features: int,
) -> Float[np.ndarray, "K D M"]:
    weights = _COUPLING * (4 ** rng.uniform(-1, 1, present.shape[1]) if case == "unequal weights" else 1)
    values, axes = np.linalg.eigh(
        np.eye(len(boundary)) + boundary * (weights * present)[:, None] @ boundary.T
    )
    shocks = rng.normal(size=(len(present), len(boundary), features))
    if case == "heavy tails":
        shocks = rng.standard_t(_FREEDOM, shocks.shape) * np.sqrt(1 - 2 / _FREEDOM)
    elif case == "autocorrelated samples":
        shocks[..., 1:] *= np.sqrt(1 - _MEMORY**2)
        shocks = lfilter([1], [1, -_MEMORY], shocks)
    samples = axes / np.sqrt(values)[:, None] @ axes.swapaxes(1, 2) @ shocks
    if case == "white noise at 50 % power":
        samples += np.sqrt(0.5 * np.mean(samples**2)) * rng.normal(size=samples.shape)
    return samples
