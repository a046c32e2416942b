"""How long a user waits, with no compilation cache, beside the last release.

python -m benchmarks.waiting [commands] [calls] [sizes]
"""

import os
import subprocess
import sys

import numpy as np

from benchmarks import command
from benchmarks.nuisances import white
from benchmarks.release import release
from benchmarks.table import header, row, run_jobs

LAST = "bbf9b45"
FMRI = command.ROOT.parent / "shared/data/signals/fmri_timeseries.csv"
_CALLS = """
import sys, time, pandas, simtrack_jax as st
table = pandas.read_csv(sys.argv[1]).iloc[:, 3:]
for rows in (250, 250, 200):
    start = time.perf_counter()
    st.track(table[:rows], window=25, smooth=True)
    print(time.perf_counter() - start)
"""


def _compare(name: str, before: float, now: float) -> None:
    row(name, f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}")


def commands() -> None:
    header("seconds", LAST, "now", "ratio")
    fmri = "track", FMRI, "--exclude=WM,Vent,Brain", "--window=25", "--smooth", "-o", command.OUT / "fmri.npz"
    for name, arguments in (
        ("`simtrack track`, fMRI", fmri),
        ("`simtrack demo`", ("demo", "-o", command.OUT / "demo")),
    ):
        _compare(
            name, *(command.cold(*arguments, home=home).seconds for home in (release(LAST), command.ROOT))
        )


def calls() -> None:
    header("seconds", LAST, "now", "ratio")
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": "."}
    before, now = (
        np.array(
            subprocess.check_output([sys.executable, "-c", _CALLS, FMRI], cwd=home, env=settings).split(),
            float,
        )
        for home in (release(LAST), command.ROOT)
    )
    for name, *seconds in zip(
        ("`st.track`, fMRI", "a second call", "another length"), before, now, strict=True
    ):
        _compare(name, *seconds)


def sizes() -> None:
    header("nodes", "samples", "seconds", "GB")
    for shape in ((5_000, 30), (50_000, 30)):
        np.save(table := command.OUT / "sized.npy", white(np.random.default_rng(0), True, shape))
        cost = command.cold("track", table, "--window=100", "-o", command.OUT / "sized.npz")
        row(*shape[::-1], f"{cost.seconds:.0f}", f"{cost.gigabytes:.1f}")


if __name__ == "__main__":
    run_jobs(commands, calls, sizes)
