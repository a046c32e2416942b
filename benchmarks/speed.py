"""Speed as ratios within one run, on whatever device is present. Run it on an idle machine.

python -m benchmarks.speed [gaussian] [belief] [sizes]
"""

from collections.abc import Iterable

import jax
import matplotlib.pyplot as plt

import simtrack_jax as st
from benchmarks import speed_belief, speed_gaussian
from benchmarks.command import OUT
from benchmarks.table import header, row, run_jobs
from benchmarks.timing import Row, compile_timed, peak_bytes, warm_seconds

SIZES = {"laplace": (5, 10, 15, 20, 25), "belief": (5, 15, 25, 50, 100, 242)}
_STEPS = 4


def gaussian() -> None:
    _ratios(speed_gaussian.rows())


def belief() -> None:
    _ratios(speed_belief.rows())


def sizes() -> None:
    """The time of a step, the time of compiling and the memory of a run, as a table and a figure."""
    header("method", "N", "ms a step", "seconds to compile", "peak MB")
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for method, counts in SIZES.items():
        costs = []
        for nodes in counts:
            milliseconds, compiling, megabytes = _cost(method, nodes)
            row(method, nodes, f"{milliseconds:,.1f}", f"{compiling:.0f}", f"{megabytes:,.1f}")
            costs.append((milliseconds, megabytes))
        for ax, values in zip(axes, zip(*costs, strict=True), strict=True):
            ax.loglog(counts, values, marker="o", label=method)
    for ax, name in zip(axes, ("ms a step", "peak MB"), strict=True):
        ax.set(xlabel="nodes", ylabel=name)
        ax.set_xticks(SIZES["belief"], map(str, SIZES["belief"]))
        ax.grid(alpha=0.3)
    axes[0].legend()
    figure.savefig(OUT / "scaling.png", dpi=100)


def _cost(method: str, nodes: int) -> tuple[float, float, float]:
    candidates, params = st.Candidates.complete(nodes), speed_belief.sparse_params(nodes)
    _, signals = st.simulate(jax.random.key(0), candidates, params, steps=_STEPS)
    signals = signals.replace(counts=None) if method == "belief" else signals
    run, compiling = compile_timed(st.Tracker(candidates, method=method).filter, params, signals)
    return 1e3 * warm_seconds(run, params, signals) / _STEPS, compiling, peak_bytes(run) / 1e6


def _ratios(rows: Iterable[Row]) -> None:
    header("work", "ratio")
    for work, ratio in rows:
        row(work, f"{ratio:.{1 + (ratio < 3)}f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}\n")
    run_jobs(gaussian, belief, sizes)
