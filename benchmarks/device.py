"""Batches on whatever device is present, and the wait for large commands.

python -m benchmarks.device [batches] [fits] [school] [thousand]

Run it on an idle machine.
"""

import os
import subprocess
import sys

import numpy as np

import simtrack_jax as st
from benchmarks import paper_school
from benchmarks.command import OUT, ROOT, Cost, cold
from benchmarks.table import header, row, run_jobs

_SHARE_ON_A_CPU = 1 / 64  # of the trials: there a batch saves little, and the full ones take an hour
_CHOSEN_PLATFORMS = os.environ.get("JAX_PLATFORMS", "")


def _python(*arguments: object) -> str:
    settings = {"JAX_PLATFORMS": _CHOSEN_PLATFORMS}
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], cwd=ROOT, env=os.environ | settings, text=True
    )


def _seconds(name: str, share: float) -> float:
    return float(_python("-m", "benchmarks.device_cases", name, share))


def _device() -> float:
    """Print the device's name, and give the share of the trials to run on it."""
    about = _python(
        "-c", "import jax; d = jax.devices()[0]; print(d.platform, jax.__version__, d.device_kind)"
    )
    platform, version, name = about.split(maxsplit=2)
    print(f"JAX {version} on {name}")
    return _SHARE_ON_A_CPU if platform == "cpu" else 1.0


def batches() -> None:
    """Warm times of one step of one trial, keeping edges and triangles only."""
    share = _device()
    header("work", "unit", "time")
    times = {name: _seconds(name, share) for name in ("laplace", "gradient", "belief", "terms", "cholesky")}
    for work, unit, value in (
        (
            f"a laplace step, N = 15, {256 * share:.0f} trials",
            "batched factorisations",
            times["laplace"] / times["cholesky"],
        ),
        ("its loss and gradient", "runs of the loss alone", times["gradient"] / times["laplace"]),
        (f"a belief step, N = 15, float32, {4096 * share:,.0f} trials", "µs", 1e6 * times["belief"]),
        ("a smoothed step of terms, 100 nodes, M = 100", "ms", 1e3 * times["terms"]),
    ):
        row(work, unit, f"{value:,.1f}")


def fits() -> None:
    """Label-free fits under vmap, N = 15 and K = 100."""
    share = _device()
    header("fits at once", "time, in single fits")
    row(f"{256 * share:.0f}", f"{_seconds('fits', share) / _seconds('fits', 0):.1f}")


def _cells(cost: Cost) -> tuple[str, ...]:
    return f"{cost.seconds:.0f}", f"{cost.processor_seconds:.0f}", f"{cost.gigabytes:.1f}"


def school() -> None:
    """The whole school on day 2: the command with day 1's rates, and with its own fit."""
    if not paper_school.CONTACTS.is_dir():
        return print("Skipped the school: it is not in ../shared. docs/data.md says where to get it.")
    (second, data, rates), result = paper_school.simulate_day_two(None), OUT / "school_run.npz"
    command = "track", data, "--counts", "none", "-o", result
    header("command", "seconds", "processor seconds", "peak GB")
    row("with day 1's parameters", *_cells(cold(*command, "--params", rates)))
    row("with its own fit", *_cells(cold(*command)))
    return print("\nEdge and triangle F1 with the fit:", *st.load(result).score(second)["f1"].round(3))


def thousand() -> None:
    """1,000 nodes in 500 pairs with a correlation of 0.5, and 10 windows of 200 samples: the default call."""
    rng = np.random.default_rng(0)
    series = rng.normal(size=(2000, 1000)) + rng.normal(size=(2000, 500)).repeat(2, axis=1)
    np.save(data := OUT / "thousand.npy", series)
    cost = cold("track", data, "--window", 200, "-o", output := OUT / "thousand.npz")
    found = st.load(output)
    linked = found.edge_nodes[:, 0] // 2 == found.edge_nodes[:, 1] // 2
    header("edge F1", "candidate triangles", "seconds", "processor seconds", "peak GB")
    score = float(st.metrics.f1(found.edges, np.broadcast_to(linked, found.edges.shape)).mean())
    row(score, found.num_candidate_triangles, *_cells(cost))


if __name__ == "__main__":
    import jax

    jax.config.update("jax_platforms", "cpu")  # this process leaves the device's memory to the cases
    jax.config.update("jax_enable_x64", True)
    run_jobs(batches, fits, school, thousand)
