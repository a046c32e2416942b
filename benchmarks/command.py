"""The command line in a process of its own, so that its peak memory can be read."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "benchmarks/out"
OUT.mkdir(exist_ok=True)

# A child's peak starts from its parent's size, so a small process stands between the two.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "simtrack_jax", *sys.argv[1:]], stdout=sys.stderr, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    gigabytes: float


def cold(*arguments: object) -> Cost:
    """Run one command of this checkout, with no compilation cache."""
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_FLAGS": ""}
    start = time.perf_counter()
    used = subprocess.check_output(
        [sys.executable, "-c", _WATCH, *map(str, arguments)], cwd=ROOT, env=os.environ | settings
    ).split()
    return Cost(time.perf_counter() - start, float(used[0]), int(used[1]) / 1e9)


def simtrack(*arguments: object) -> tuple[float, float]:
    """The seconds of one command, and its peak memory in GB."""
    cost = cold(*arguments)
    return cost.seconds, cost.gigabytes
