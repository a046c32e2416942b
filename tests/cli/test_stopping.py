"""A signal during the imports, inside a call that never returns to Python, and during the write."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")

COMMAND = """
import signal, sys
signal.signal(signal.SIGINT, signal.{interrupt})
from simtrack_jax import atomic, cli
from simtrack_jax.cli import dispatch

def run(command, options):
    with atomic.replacing("r.npz") as new:
        new.write_bytes(b"half")
        {work}

dispatch._run = run
sys.argv[1:] = "track data.npz -o r.npz".split()
sys.exit(cli.main())
"""
SWALLOWING = """
        try:
            print(flush=True), sys.stdin.read()
        except BaseException:
            pass
"""
IN_C = "import hashlib; print(flush=True); hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"


def signalled(folder, number, work, interrupt="default_int_handler"):
    (folder / "r.npz").write_bytes(b"earlier")
    command = [sys.executable, "-c", COMMAND.format(work=work.strip(), interrupt=interrupt)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(number)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    return process.returncode, said, {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("work", [SWALLOWING, IN_C], ids=["swallowing", "in C"])
@pytest.mark.parametrize(
    ("number", "status", "word"), [(signal.SIGINT, 130, "Interrupted"), (signal.SIGTERM, 143, "Terminated")]
)
def test_a_signal_ends_the_command_and_leaves_the_earlier_file(tmp_path, work, number, status, word):
    assert signalled(tmp_path, number, work) == (status, f"error: {word}.\n", {"r.npz": b"earlier"})


def test_a_signal_that_the_caller_ignores_stays_ignored(tmp_path):
    assert signalled(tmp_path, signal.SIGINT, SWALLOWING, "SIG_IGN") == (0, "", {"r.npz": b"half"})


@pytest.mark.slow
def test_signals_spread_over_a_real_run():
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-m", "benchmarks.stopping", "4"], cwd=root, check=True)
