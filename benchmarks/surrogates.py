"""How often `st.surrogate_test` gives p ≤ 0.05: at most about 5 % of the time, except in the last rows.

python -m benchmarks.surrogates
"""

import warnings

import numpy as np
from scipy.signal import butter, filtfilt, lfilter

import simtrack_jax as st
from benchmarks.table import header, row

TRIALS, SURROGATES, NODES, SAMPLES, RUN_IN = 200, 19, 6, 400, 100
MODELS = {"volterra-lag": 1, "volterra": 0, "auto": 0}  # and the lag at which the nodes are linked
CASES = (
    "Gaussian",
    "Student-t",
    "Student-t, shared scale",
    "Student-t, autocorrelated",
    "autocorrelated",
    "band-passed",
    "a factor with a crisis",
    "loud stretches",
    "log-normal",
    "skewed shocks",
    "20 % missing",
    "one triangle",
    "one triangle, log-normal",
)


def signals(seed: int, lag: int, case: str) -> np.ndarray:
    """Four windows of 100 samples on 6 nodes, linked through a random mixture."""
    random, shape = np.random.default_rng(seed), (NODES, SAMPLES + 2 * RUN_IN)
    shocks = random.exponential(size=shape) - 1 if case == "skewed shocks" else random.normal(size=shape)
    if case.startswith("Student-t"):
        shocks /= np.sqrt(random.chisquare(5, shape[1:] if "shared" in case else shape))
    if case == "loud stretches":
        shocks *= np.exp(lfilter([0.2], [1, -0.95], random.normal(size=shape[1])))
    mixing, inputs = 0.15 * random.choice([-1, 1], (NODES, NODES)), np.roll(shocks, lag, axis=1)
    series = shocks + (mixing + mixing.T) * (1 - np.eye(NODES)) @ inputs
    for node in range(3 if lag else 1) if case.startswith("one triangle") else ():
        series[node] += 0.25 * inputs[(node + 1) % 3] * inputs[(node + 2) % 3]
    if case.endswith("autocorrelated"):
        series = lfilter([1], [1, -0.8], series)
    elif case == "band-passed":
        series = filtfilt(*butter(4, (8, 12), "bandpass", fs=128), series)
    elif case == "a factor with a crisis":
        loudness = np.where(np.abs(np.arange(shape[1]) - 300) < 50, 3, 1)
        series += np.outer(random.uniform(0.4, 1.2, NODES), loudness * random.normal(size=shape[1]))
    elif case.endswith("log-normal"):
        series = np.exp(series / 2)
    elif case == "20 % missing":
        series[random.random(series.shape) < 0.2] = np.nan
    return series[:, RUN_IN:-RUN_IN].reshape(NODES, 4, -1).swapaxes(0, 1)


def main() -> None:
    header("signals", *MODELS)
    for case in CASES:
        found = [
            [
                st.surrogate_test(
                    signals(seed, lag, case), measurement=model, surrogates=SURROGATES, seed=seed
                )
                for seed in range(TRIALS)
            ]
            for model, lag in MODELS.items()
        ]
        row(case, *(f"{np.mean([test.p_value <= 0.05 for test in tests]):.1%}" for tests in found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    main()
