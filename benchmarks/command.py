"""The command line in a process of its own, so that its peak memory can be read."""

import subprocess
import sys
import time
from pathlib import Path

OUT = Path(__file__).parent / "out"
OUT.mkdir(exist_ok=True)

# A child's peak starts from its parent's size, so a small process stands between the two.
_WATCH = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "simtrack_jax", *sys.argv[1:]], stdout=sys.stderr, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def simtrack(*arguments: object) -> tuple[float, float]:
    """Run one command, and return its seconds and its peak memory in GB."""
    start = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-c", _WATCH, *map(str, arguments)])
    return time.perf_counter() - start, int(peak) / 1e9
