"""What the default call finds on planted complexes."""

import numpy as np
import pandas as pd

import simtrack_jax as st
from benchmarks.table import header, row
from benchmarks.volterra.baselines import baseline_f1, cliques
from benchmarks.volterra.planted import by_hand, simulated, variance_share

TRIALS = 3
LAGS = {"volterra-lag": 1, "volterra": 0}
SOURCES = ("volterra-lag", "simulate"), ("volterra-lag", "NumPy"), ("volterra", "simulate")
NOISES = ("Gaussian", "Student-t", "Student-t, shared scale")


def f1_scores(result: st.Result, truth: st.Complex) -> dict[str, float]:
    return {
        "edge F1": float(st.metrics.f1(result.edges, truth.edges).mean()),
        "triangle F1": float(st.metrics.f1(result.triangles, truth.triangles).mean()),
    }


def recovery() -> None:
    """20 nodes and 30 steps of 200 samples, beside the baselines."""
    columns = {}
    for model, source in SOURCES:
        trials = []
        for seed in range(TRIALS):
            truth, signals = simulated(seed, model)
            if source == "NumPy":
                signals = by_hand(seed, truth, lag=1, share=0.055)
            gaps = np.where(np.random.default_rng(seed).random(signals.shape) < 0.2, np.nan, signals)
            with_gaps = f1_scores(st.track(gaps), truth)
            trials.append(
                {"variance share of a term": variance_share(truth, signals, LAGS[model])}
                | f1_scores(st.track(signals), truth)
                | {f"{name}, 20 % missing": value for name, value in with_gaps.items()}
                | baseline_f1(truth, signals, LAGS[model])
            )
        columns[f"{model}, from {source}"] = pd.DataFrame(trials).mean()
    header("", *columns)
    for name, values in pd.DataFrame(columns).iterrows():
        row(name, *values)


def alarms() -> None:
    """The same edges with no three-way term: triangles reported, over the number of true 3-cliques."""
    header("signals", "noise", "edge F1", "3-cliques reported filled")
    for model, lag in LAGS.items():
        for kind in NOISES:
            trials = []
            for seed in range(TRIALS):
                truth, _ = simulated(seed, "volterra-lag")
                signals = by_hand(seed, truth, lag=lag, kind=kind)
                result = st.track(signals)
                closed = cliques(st.Candidates.complete(20), truth.edges).sum()
                trials.append([f1_scores(result, truth)["edge F1"], (result.triangles >= 0.5).sum() / closed])
            edges, share = np.mean(trials, axis=0)
            row(model, kind, edges, f"{share:.2%}")
