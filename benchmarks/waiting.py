"""How long a user waits, with no compilation cache.

python -m benchmarks.waiting
"""

import os
import subprocess
import sys

import numpy as np

from benchmarks.command import OUT, ROOT, cold
from benchmarks.nuisances import white
from benchmarks.table import header, row

FMRI = ROOT.parent / "shared/data/signals/fmri_timeseries.csv"
_CALLS = """
import sys, time, pandas, simtrack_jax as st
table = pandas.read_csv(sys.argv[1]).iloc[:, 3:]
for rows in (250, 250, 200):
    start = time.perf_counter()
    st.track(table[:rows], window=25, smooth=True)
    print(time.perf_counter() - start)
"""


def _command(work: str, *arguments: object) -> None:
    cost = cold(*arguments)
    row(work, f"{cost.seconds:.0f}", f"{cost.gigabytes:.1f}")


def main() -> None:
    header("work", "seconds", "peak GB")
    fmri = "track", FMRI, "--exclude=WM,Vent,Brain", "--window=25", "--smooth", "-o", OUT / "fmri.npz"
    _command("`simtrack track` on the fMRI table, 250 samples of 28 nodes", *fmri)

    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    calls = subprocess.check_output([sys.executable, "-c", _CALLS, FMRI], cwd=ROOT, env=settings).split()
    for work, seconds in zip(
        ("`st.track` on it", "a second call", "one of another length"), calls, strict=True
    ):
        row(work, f"{float(seconds):.1f}", "")

    for samples in (5_000, 50_000):
        np.save(table := OUT / "sized.npy", white(np.random.default_rng(0), True, (samples, 30)))
        sized = "track", table, "--window=100", "-o", OUT / "sized.npz"
        _command(f"`simtrack track` on {samples:,} samples of 30 nodes", *sized)
    _command("`simtrack demo`, which fits flows", "demo", "-o", OUT / "demo")


if __name__ == "__main__":
    main()
