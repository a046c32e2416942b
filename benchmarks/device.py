"""Batches on whatever device is present, and the wait for whole commands, beside the first release.

python -m benchmarks.device [batches] [fits] [lowered] [first_runs] [school] [volterra] [thousand]

Run it on an idle machine. `lowered` reads the programs for CUDA, and needs no GPU.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import simtrack_jax as st
from benchmarks import paper_school
from benchmarks.command import OUT, ROOT, Cost, cold
from benchmarks.own_files import SIGNALS
from benchmarks.release import release
from benchmarks.table import header, row, run_jobs
from benchmarks.volterra.planted import simulated

FIRST = "08fac2f"  # the first release

_SHARE_ON_A_CPU = 1 / 64  # of the trials: there a batch saves little, and the full ones take an hour
_CHOSEN_PLATFORMS = os.environ.get("JAX_PLATFORMS", "")


def _python(*arguments: object, home: Path = ROOT) -> str:
    settings = {"PYTHONPATH": str(home), "JAX_PLATFORMS": _CHOSEN_PLATFORMS}
    return subprocess.check_output(
        [sys.executable, *map(str, arguments)], cwd=home, env=os.environ | settings, text=True
    )


def _case(mode: str, name: str, share: float, home: Path = ROOT) -> Any:
    return json.loads(_python(ROOT / "benchmarks/device_cases.py", mode, name, share, home=home))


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
    header("work", "unit", "now", "first release")
    times = {
        name: np.array([_case("time", name, share, home) for home in (ROOT, release(FIRST))])
        for name in ("laplace", "gradient", "belief", "volterra")
    }
    yardstick = _case("time", "cholesky", share)
    for work, unit, values in (
        (
            f"a laplace step, N = 15, {256 * share:.0f} trials",
            "batched factorisations",
            times["laplace"] / yardstick,
        ),
        ("its loss and gradient", "runs of the loss alone", times["gradient"] / times["laplace"]),
        (f"a belief step, N = 15, float32, {4096 * share:,.0f} trials", "µs", 1e6 * times["belief"]),
        ("a volterra-lag step, 100 nodes", "ms", 1e3 * times["volterra"]),
    ):
        row(work, unit, *(f"{value:,.1f}" for value in values))


def fits() -> None:
    """Label-free fits under vmap, N = 15 and K = 100."""
    share = _device()
    header("fits at once", "time, in single fits")
    row(f"{256 * share:.0f}", f"{_case('time', 'fits', share) / _case('time', 'fits', 0):.1f}")


def lowered() -> None:
    """Each Cholesky factorisation in the CUDA program, and whether every pass through its loop runs it."""
    header("work", "code", "shape", "loops round it", "runs", "places")
    for name in ("laplace", "belief", "volterra"):
        for code, home in (("first release", release(FIRST)), ("now", ROOT)):
            for place, count in _case("lowered", name, 1, home).items():
                shape, loops, in_a_branch = json.loads(place)
                row(name, code, shape, loops, "in a branch" if in_a_branch else "always", count)


def _compare(work: str, now: Cost, other: Cost) -> None:
    pairs = list(zip(now, other, strict=True))[:2]
    row(work, *(f"{a:.0f} / {b:.0f} = {a / b:.2f}" for a, b in pairs), f"{now.gigabytes:.1f}")


def _beside_the_release(work: str, *arguments: object) -> None:
    released = cold(*arguments, home=release(FIRST))
    _compare(work, cold(*arguments), released)


def first_runs() -> None:
    header("command, over the first release's", "seconds", "processor seconds", "peak GB")
    _beside_the_release("demo", "demo", "-o", OUT / "demo")
    if SIGNALS.is_dir():
        _beside_the_release("track, fMRI", "track", SIGNALS / "fmri_timeseries.csv", "-o", OUT / "fmri.npz")


def school() -> None:
    """The whole school on day 2: the command with its fit, over the command with day 1's rates."""
    if not paper_school.CONTACTS.is_dir():
        return print("Skipped the school: it is not in ../shared. docs/data.md says where to get it.")
    (second, data, rates), result = paper_school.simulate_day_two(None), OUT / "school_run.npz"
    command = "track", data, "--counts", "none", "-o", result
    header("command", "seconds", "processor seconds", "peak GB")
    given = cold(*command, "--params", rates)
    _compare("the school", cold(*command), given)
    return print("\nEdge and triangle F1 with the fit:", *st.load(result).score(second)["f1"].round(3))


def volterra() -> None:
    """100 nodes and 20 steps of 100 samples, with the fit."""
    data, output = OUT / "volterra_data.npz", OUT / "volterra_result.npz"
    truth, signals = simulated(0, "volterra-lag", nodes=100, steps=20, samples=100)
    np.savez(data, node_signals=signals)
    header("command, over the first release's", "seconds", "processor seconds", "peak GB")
    _beside_the_release(
        "volterra-lag", "track", data, "--measurement", "volterra-lag", "--floor", 0, "-o", output
    )
    found = st.load(output)
    scores = (
        st.metrics.f1(*level).mean() for level in zip((found.edges, found.triangles), truth, strict=True)
    )
    print("\nEdge and triangle F1:", *(f"{score:.3f}" for score in scores))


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
    row(
        score,
        found.num_candidate_triangles,
        f"{cost.seconds:.0f}",
        f"{cost.processor_seconds:.0f}",
        f"{cost.gigabytes:.1f}",
    )


if __name__ == "__main__":
    import jax

    jax.config.update("jax_platforms", "cpu")  # this process leaves the device's memory to the cases
    jax.config.update("jax_enable_x64", True)
    run_jobs(batches, fits, lowered, first_runs, school, volterra, thousand)
