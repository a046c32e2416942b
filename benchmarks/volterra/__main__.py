"""Run `python -m benchmarks.volterra [JOB ...]`, with the names in JOBS. It needs the `benchmarks` extra."""

import sys

from benchmarks.volterra.real import default, real
from benchmarks.volterra.synthetic import alarms, level, recovery, size

JOBS = {job.__name__: job for job in (size, recovery, alarms, level, default, real)}

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        JOBS[name]()
        print()
