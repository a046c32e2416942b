"""What the Volterra models find on planted complexes. Every run fits its parameters without labels."""

from functools import partial

import jax
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import simtrack_jax as st
from benchmarks.table import header, row
from benchmarks.volterra.baselines import baseline_f1, cliques
from benchmarks.volterra.planted import by_hand, noise, planted_params, simulated, variance_share

TRIALS = 3
LAGS = {"volterra-lag": 1, "volterra": 0}
SOURCES = ("volterra-lag", "simulate"), ("volterra-lag", "NumPy"), ("volterra", "simulate")
NOISES = ("Gaussian", "Student-t", "Student-t, shared scale")
_LEVEL_SURROGATES = 19
_LEVEL_TRIALS = {
    "Gaussian": 100,
    "Student-t": 200,
    "Student-t, shared scale": 100,
    "Student-t, autocorrelated": 100,
    "autocorrelated": 100,
    "loud stretches": 100,
    "log-normal": 200,
    "20 % missing": 100,
    "one triangle": 200,
}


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
            with_gaps = f1_scores(st.track(gaps, measurement=model), truth)
            trials.append(
                {"variance share of a term": variance_share(truth, signals, LAGS[model])}
                | f1_scores(st.track(signals, measurement=model), truth)
                | {f"{name}, 20 % missing": value for name, value in with_gaps.items()}
                | baseline_f1(truth, signals, LAGS[model])
            )
        columns[f"{model}, from {source}"] = pd.DataFrame(trials).mean()
    header("", *columns)
    for name, values in pd.DataFrame(columns).iterrows():
        row(name, *values)


def alarms() -> None:
    """The same edges with no three-way term: triangles reported, over the number of true 3-cliques."""
    header("model", "noise", "edge F1", "3-cliques reported filled", "with the planted parameters")
    tracker = partial(st.Tracker, st.Candidates.complete(20))
    for model, lag in LAGS.items():
        for kind in NOISES:
            trials = []
            for seed in range(TRIALS):
                truth, _ = simulated(seed, "volterra-lag")
                signals = by_hand(seed, truth, lag=lag, kind=kind)
                result = st.track(signals, measurement=model)
                with jax.enable_x64():
                    told = tracker(measurement=model).filter(planted_params(20, 0.3), st.Signals(signals))
                closed = cliques(st.Candidates.complete(20), truth.edges).sum()
                filled = [(np.asarray(run.triangles) >= 0.5).sum() / closed for run in (result, told)]
                trials.append([f1_scores(result, truth)["edge F1"], *filled])
            edges, *shares = np.mean(trials, axis=0)
            row(model, kind, edges, *(f"{share:.2%}" for share in shares))


def _level_signals(seed: int, model: str, case: str) -> np.ndarray:
    """Four windows of 100 samples on 6 nodes, linked through a random mixture."""
    rng, kind = np.random.default_rng(seed), case.removesuffix(", autocorrelated")
    shocks = noise(rng, kind if kind in NOISES else "Gaussian", (6, 401))
    if case == "loud stretches":
        shocks *= np.exp(lfilter([0.2], [1, -0.95], rng.normal(size=401)))
    mixing = 0.15 * rng.choice([-1, 1], (6, 6))
    inputs = np.roll(shocks, LAGS[model], axis=1)
    series = shocks + (mixing + mixing.T) * (1 - np.eye(6)) @ inputs
    if case.endswith("autocorrelated"):
        series = lfilter([1], [1, -0.8], series)
    elif case == "log-normal":
        series = np.exp(series / 2)
    elif case == "20 % missing":
        series[rng.random(series.shape) < 0.2] = np.nan
    elif case == "one triangle":
        for node in range(3 if LAGS[model] else 1):
            series[node] += 0.25 * inputs[(node + 1) % 3] * inputs[(node + 2) % 3]
    return series[:, 1:].reshape(6, 4, 100).swapaxes(0, 1)


def level() -> None:
    """How often `st.surrogate_test` gives p ≤ 0.05: about 5 % of the time, except in the last row."""
    header("signals", "trials", *LAGS)
    for case, trials in _LEVEL_TRIALS.items():
        rates = []
        for model in LAGS:
            test = partial(st.surrogate_test, measurement=model, surrogates=_LEVEL_SURROGATES)
            tests = [test(_level_signals(seed, model, case), seed=seed) for seed in range(trials)]
            rates.append(f"{np.mean([test.p_value <= 0.05 for test in tests]):.1%}")
        row(case, str(trials), *rates)
