"""`st.find_states`: how often a still recording has one state, and wirings that recur.

python -m benchmarks.states [still] [recurring] [peers]

`recurring` and `peers` need ../shared beside the checkout, as benchmarks.recordings does.
"""

import contextlib
import io
import runpy
import warnings
from collections.abc import Iterator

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


def splices() -> Iterator[tuple[str, int, list[tuple[np.ndarray, np.ndarray]]]]:
    """Each case's name, its window, and five draws."""
    cases = runpy.run_path(str(CASES))
    for name, window, draw in (
        ("NetSim, 12 subjects", 40, lambda seed: cases["netsim"](9 * seed, 12)[0]),
        ("Danube", 60, lambda seed: cases["danube"]()[0]),
    ):
        yield name, window, [spliced(draw(seed), np.random.default_rng(seed)) for seed in range(5)]


def recurring() -> None:
    header("case", "states found, by seed", "steps right", "the least")
    for name, window, draws in splices():
        found = [st.find_states(series, window=window) for series, _ in draws]
        right = [
            accuracy(one.path, truth[window // 2 :: window][: len(one.path)])
            for one, (_, truth) in zip(found, draws, strict=True)
        ]
        row(name, [one.n_states for one in found], f"{np.mean(right):.0%}", f"{min(right):.0%}")


def _glhmm(series: np.ndarray, stickiness: float) -> np.ndarray:
    from glhmm.glhmm import glhmm

    model = glhmm(K=3, covtype="full", model_mean="no", model_beta="no", dirichlet_diag=stickiness)
    return model.train(None, series, np.array([[0, len(series)]]), options={"verbose": False})[0].argmax(1)


def _ticc(series: np.ndarray, stickiness: float) -> np.ndarray:
    from fast_ticc import ticc_labels

    found = ticc_labels(series, 1, 3, label_switching_cost=stickiness, iteration_limit=50)
    return np.array(found.point_labels)


def peers() -> None:
    """Each is told that there are three states, and has the best of three settings on the truth."""
    header("case", "peer", "steps right")
    for name, window, draws in splices():
        for peer, label, settings in (("glhmm", _glhmm, (10, 1e3, 1e5)), ("TICC", _ticc, (10, 40, 160))):
            np.random.seed(0)  # both draw from it
            middles = slice(window // 2, None, window)
            with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
                best = max(
                    np.mean(
                        [accuracy(label(series, one)[middles], truth[middles]) for series, truth in draws]
                    )
                    for one in settings
                )
            row(name, peer, f"{best:.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(still, recurring, peers)
