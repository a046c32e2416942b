"""Exit statuses, files left whole, a quick start, and nothing but our own words on the terminal."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.cli.environment import say


@pytest.fixture
def files(simtrack):
    np.savez("data.npz", node_signals=np.random.default_rng(0).normal(size=(3, 4, 5)))
    st.Result(edges=np.zeros((3, 6)), triangles=np.zeros((3, 4))).save("result.npz")
    Path("cut.npz").write_bytes(Path("result.npz").read_bytes()[:-40])
    Path("contacts.txt").write_text("0 1 2\n0 2 3\n0 1 3\n")
    Path("typo.toml").write_text("[dynamics]\nedge_brith = 0.1")
    Path("gaps.csv").write_text("a,b\n1,2\nmq,3\n")
    Path("link.npz").symlink_to("data.npz")
    return {path: path.read_bytes() for path in Path().iterdir()}


def unchanged(files):
    return {path: path.read_bytes() for path in Path().iterdir()} == files


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("track data.npz", "--output"),
        ("track nothing.csv -o r.npz", "No such file"),
        ("track . -o r.npz", "directory"),
        ("track gaps.csv -o r.npz", "give --missing 'mq'"),
        ("track data.npz -o data.npz", "also an input"),
        ("track data.npz -o link.npz", "also an input"),
        ("track data.npz --resume result.npz -o result.npz", "also an input"),
        ("fit data.npz --params typo.toml -o typo.toml", "also an input"),
        ("track data.npz -o nowhere/r.npz", "folder that exists"),
        ("track data.npz --method laplase -o r.npz", "Did you mean 'laplace'"),
        ("track data.npz --method laplace --measurement curl -o r.npz", "--counts or --density"),
        ("track data.npz --params typo.toml -o r.npz", "Did you mean 'dynamics.edge_birth'"),
        ("track data.npz --learn dynamic -o r.npz", "Unknown parameter"),
        ("track data.npz --resume result.npz -o r.npz", "filter's state"),
        ("track result.npz -o r.npz", "is a result"),
        ("track cut.npz -o r.npz", "cut short"),
        ("report cut.npz -o r.html", "truncated"),
        ("export result.npz -o r.xlsx", ".csv"),
        ("score data.npz result.npz", "The order is"),
        ("score result.npz data.npz", "no true complex"),
        ("fit data.npz --from transitions -o p.toml", "no true complex"),
        ("simulate --nodes 1 -o d.npz", "from 2"),
        ("simulate --nodes 5000 -o d.npz", "over the limit"),
        ("simulate --topology data.npz -o d.npz", "no true complex"),
        ("contacts contacts.txt --window soon -o d.npz", "not a duration"),
        ("demo -o data.npz", "is a file"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(simtrack, files, line, message):
    printed = simtrack(line, status=2)
    assert message in printed.err
    assert not printed.out
    assert unchanged(files)


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "Cannot write result.npz: No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "Out of memory"),
        (st.ComputationError("It overflowed."), 1, "It overflowed."),
    ],
)
def test_a_failure_while_writing_leaves_the_earlier_file(
    simtrack, files, monkeypatch, failure, status, message
):
    def fail(stream, *_, **__):
        stream.write(b"half")
        raise failure

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    assert message in simtrack("contacts contacts.txt -o result.npz", status=status).err
    assert unchanged(files)


def test_messages_hold_no_control_codes(capsys):
    say("The node '\x1b[2J' is constant.")
    assert capsys.readouterr().err == "The node '?[2J' is constant.\n"


def test_a_message_names_flags_and_leaves_the_users_text_alone(simtrack, tmp_path):
    (tmp_path / "window= x.csv").write_text("a,b\n1,2\n3,gone\n" + "4,5\n" * 9)
    message = simtrack("track 'window= x.csv' -o result.npz", status=2).err
    assert "window= x.csv" in message and "--missing 'gone'" in message


def python(*arguments, folder, **variables):
    environment = {name: value for name, value in os.environ.items() if "COMPILATION_CACHE" not in name}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment | variables,
        capture_output=True,
        text=True,
        check=True,
    )


def test_help_imports_nothing_heavy(tmp_path):
    run = python("-X", "importtime", "-m", "simtrack_jax", "track", "--help", folder=tmp_path)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "numpy", "pandas", "matplotlib"}
    assert "--window" in run.stdout


@pytest.mark.parametrize("writable", [True, False])
@pytest.mark.slow
def test_the_cache_is_used_if_it_can_be_and_never_heard_of(tmp_path, writable):
    cache = tmp_path / "cache"
    cache.mkdir() if writable else cache.touch()
    np.savez(tmp_path / "data.npz", node_signals=np.random.default_rng(0).normal(size=(3, 4, 5)))
    line = "track data.npz -o result.npz --method laplace --density 0.5"
    run = python("-m", "simtrack_jax", *line.split(), folder=tmp_path, XDG_CACHE_HOME=str(cache))
    assert run.stderr.startswith("Result of laplace")
    assert run.stderr.endswith("Wrote result.npz.\n")
    assert bool(list(tmp_path.glob("cache/simtrack/*"))) == writable
