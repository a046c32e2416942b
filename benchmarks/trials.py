"""Simulated trials on 15 nodes, and their scores."""

import functools
from collections.abc import Sequence

import jax
import numpy as np

import simtrack_jax as st
from simtrack_jax.learning import calibrate

CANDIDATES = st.Candidates.complete(15)
TRIALS = 20
SCORES = ("edge F1", "triangle F1", "edge error", "triangle error")
QUICK_RATES = {"edge_birth": 0.05, "edge_survival": 0.9, "triangle_birth": 0.1, "triangle_survival": 0.8}

Trial = tuple[st.Complex, st.Signals]


def draw(
    features: int,
    params: st.Params | None = None,
    *,
    candidates: st.Candidates = CANDIDATES,
    steps: int = 30,
    count: int = TRIALS,
) -> list[Trial]:
    """Trial i comes from seed i, so every benchmark sees the same complexes."""
    simulate = functools.partial(st.simulate, steps=steps, features=features)
    params = params or st.Params()
    return [jax.device_get(simulate(jax.random.key(seed), candidates, params)) for seed in range(count)]


def uncounted(signals: st.Signals) -> st.Signals:
    return signals.replace(counts=None)


def fitted(tracker: st.Tracker, signals: st.Signals) -> st.Params:
    """What `st.track` would find with nothing given."""
    return calibrate(tracker, signals, standard_errors=False).params


def stack(runs: Sequence[st.Track | st.Complex]) -> st.Complex:
    return st.Complex(np.stack([run.edges for run in runs]), np.stack([run.triangles for run in runs]))


def scores(estimate: st.Complex, truth: st.Complex, threshold: float = 0.5) -> list[float]:
    """The four `SCORES`, as means over steps and then over trials."""
    levels = list(zip(estimate, truth, strict=True))
    f1 = [st.metrics.f1(*level, threshold=threshold).mean() for level in levels]
    return [*map(float, f1), *(float(np.nanmean(st.metrics.mean_relative_error(*level))) for level in levels)]


def brier(estimate: st.Complex, truth: st.Complex) -> float:
    return float(st.metrics.brier(np.concatenate(estimate, -1), np.concatenate(truth, -1)).mean())
