"""`st.find_states`: how often a still recording has one state, and wirings that recur.

python -m benchmarks.states [still] [recurring]

`recurring` needs ../shared beside the checkout, as benchmarks.recordings does.
"""

import runpy
import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linear_sum_assignment

import simtrack_jax as st
from benchmarks.changes import CASES, HARDER, PLAIN, WINDOW
from benchmarks.table import header, row, run_jobs

TRIALS, VISITS = 100, 12


def still() -> None:
    header("still recordings", f"with one state, of {TRIALS}")
    for name, (draw, options) in (PLAIN | HARDER).items():
        count = 0
        for seed in range(TRIALS):
            if isinstance(data := draw(np.random.default_rng(seed)), np.ndarray):
                window = options.get("window", WINDOW)
                data = sliding_window_view(data, window, axis=0)[:: options.get("stride", window)]
            count += st.find_states(data).n_states == 1
        row(name, count)


def spliced(series: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Three wirings, which differ by two swaps of nodes, in visits of unequal length. Also each sample's."""
    samples, nodes = series.shape
    orders = np.tile(np.arange(nodes), (3, 1))
    for order in orders[1:]:
        first, second = random.permutation(nodes)[:4].reshape(2, 2)
        order[first], order[second] = second, first
    visits = np.r_[0, 1, 2, 2 + np.cumsum(random.integers(1, 3, VISITS - 3))] % 3
    ends = np.cumsum(random.uniform(0.5, 1.5, VISITS))
    truth = visits[np.searchsorted(ends / ends[-1], np.arange(samples) / samples)]
    return np.take_along_axis((series - series.mean(0)) / series.std(0), orders[truth], axis=1), truth


def accuracy(path: np.ndarray, truth: np.ndarray) -> float:
    """The share of steps that are right, under the best matching of the states."""
    both = np.zeros((path.max() + 1, truth.max() + 1))
    np.add.at(both, (path, truth), 1)
    return float(both[linear_sum_assignment(-both)].sum() / len(path))


def recurring() -> None:
    cases = runpy.run_path(str(CASES))
    header("case", "states found, by seed", "steps right", "the least")
    for name, window, draw in (
        ("NetSim, 12 subjects", 40, lambda seed: cases["netsim"](9 * seed, 12)[0]),
        ("Danube", 60, lambda seed: cases["danube"]()[0]),
    ):
        counts, right = [], []
        for seed in range(5):
            series, truth = spliced(draw(seed), np.random.default_rng(seed))
            states = st.find_states(series, window=window)
            counts.append(states.n_states)
            right.append(accuracy(states.path, truth[window // 2 :: window][: len(states.path)]))
        row(name, counts, f"{np.mean(right):.0%}", f"{min(right):.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(still, recurring)
