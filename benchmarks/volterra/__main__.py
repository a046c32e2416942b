"""Run `python -m benchmarks.volterra [recovery] [alarms] [real]`."""

from benchmarks.table import run_jobs
from benchmarks.volterra.real import real
from benchmarks.volterra.synthetic import alarms, recovery

if __name__ == "__main__":
    run_jobs(recovery, alarms, real)
