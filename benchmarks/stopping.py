"""Ctrl-C and SIGTERM at moments spread over `simtrack track`, from its imports to its write.

`python -m benchmarks.stopping [MOMENTS]` exits with 1 unless each run ends with 130 or 143, says only that it
was stopped, and leaves the earlier output and nothing else.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# As the installed script, but with Ctrl-C on even in a background job, and with a disk that takes a while.
SCRIPT = """
import os, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
os.fsync = lambda _: time.sleep(1)
from simtrack_jax.cli import main
sys.exit(main())
"""
LINE = "track data.npz -o result.npz --method cm --measurement curl --density 0.5"
WORDS = {signal.SIGINT: "Interrupted", signal.SIGTERM: "Terminated"}
FIRST_MOMENT = 0.5  # seconds; Python itself must have started


def start(folder: Path) -> subprocess.Popen[str]:
    (folder / "result.npz").write_bytes(b"earlier")
    variables = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", SCRIPT, *LINE.split()]
    return subprocess.Popen(command, cwd=folder, env=variables, stderr=subprocess.PIPE, text=True)


def wait(process: subprocess.Popen[str], folder: Path, moment: float) -> float:
    """Until `moment` or the start of the write, whichever comes first. Returns the seconds that passed."""
    begun = time.monotonic()
    while process.poll() is None and time.monotonic() - begun < moment and not any(folder.glob(".*")):
        time.sleep(0.005)
    return time.monotonic() - begun


def main(moments: int = 20) -> int:
    with tempfile.TemporaryDirectory() as name:
        folder, failures = Path(name), 0
        np.savez(folder / "data.npz", node_signals=np.random.default_rng(0).normal(size=(3, 4, 5)))
        length = np.inf  # the first run is stopped in its write, and gives the others their moments
        print("| moment, s | signal | status | ended after, s | clean |\n|---|---|---|---|---|")
        for index in range(moments):
            number = list(WORDS)[(index + 1) % 2]
            moment = np.linspace(FIRST_MOMENT, length, moments)[index - 1] if index else length
            with start(folder) as process:
                moment = wait(process, folder, moment)
                length = length if index else moment
                process.send_signal(number)
                sent, said = time.monotonic(), process.communicate()[1]
            clean = (
                process.returncode == 128 + number
                and [line for line in said.splitlines() if not line.startswith("warning: ")]
                == [f"error: {WORDS[number]}."]
                and sorted(path.name for path in folder.iterdir()) == ["data.npz", "result.npz"]
                and (folder / "result.npz").read_bytes() == b"earlier"
            )
            failures += not clean
            delay = time.monotonic() - sent
            print(
                f"| {moment:.1f} | {number.name} | {process.returncode} | {delay:.2f} | {clean} |", flush=True
            )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
