"""An output that cannot be replaced, and a program that is ended while it writes."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from simtrack_jax import atomic, cli


@pytest.fixture
def lock(monkeypatch):
    """Refuse to replace a file so many times, as Windows does while it is open."""

    def lock(times):
        refusals, replace = iter(range(times)), Path.replace

        def refuse(self, target):
            if next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied")
            return replace(self, target)

        monkeypatch.setattr(Path, "replace", refuse)
        monkeypatch.setattr(atomic, "_PAUSES", (0, 0))

    return lock


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("suffix", [".csv", ".hif.json"])
def test_a_locked_output_is_kept_under_a_free_name(tmp_path, lock, suffix):
    earlier = {f"r{suffix}": b"open", f"r-2{suffix}": b"taken"}
    for name, text in earlier.items():
        (tmp_path / name).write_bytes(text)
    lock(99)
    with (
        pytest.raises(PermissionError, match=f"r-3{suffix}"),
        atomic.replacing(tmp_path / f"r{suffix}") as new,
    ):
        new.write_bytes(b"new")
    assert contents(tmp_path) == earlier | {f"r-3{suffix}": b"new"}


def test_a_brief_lock_is_waited_for(tmp_path, lock):
    lock(2)
    with atomic.replacing(tmp_path / "r.csv") as new:
        new.write_bytes(b"new")
    assert contents(tmp_path) == {"r.csv": b"new"}


def test_the_command_says_where_the_result_went(tmp_path, lock, capsys, monkeypatch):
    (tmp_path / "met.txt").write_text("0 1 2\n0 2 3\n0 1 3\n")
    lock(99)
    assert cli.main(["contacts", str(tmp_path / "met.txt"), "-o", str(tmp_path / "d.npz")]) == 1
    assert f"kept as {tmp_path / 'd-2.npz'}" in capsys.readouterr().err


WRITER = """
import signal
from simtrack_jax.atomic import replacing
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
with replacing("r.csv") as new:
    new.write_bytes(b"half")
    signal.raise_signal({})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_program_ended_while_it_writes_leaves_only_the_earlier_file(tmp_path, number):
    (tmp_path / "r.csv").write_bytes(b"earlier")
    run = subprocess.run([sys.executable, "-c", WRITER.format(int(number))], cwd=tmp_path)
    assert run.returncode == -number
    assert contents(tmp_path) == {"r.csv": b"earlier"}
