"""What a message tells the user to type gives the option the value that the message meant."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import simtrack_jax
from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.cli.flags import as_flag
from simtrack_jax.spelling import spelling, spelt


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("window", 30),
        ("window", "6h"),
        ("difference", True),
        ("difference", "log"),
        ("difference", 2),
        ("header", False),
        ("header", True),
        ("known_edges", False),
        ("counts", False),
        ("time", "it's $HOME"),
        ("time_format", "%d/%m/%Y"),
        ("missing", ["-1e30"]),
        ("exclude", ["a, b", "c"]),
        ("by", ["subject", "trial"]),
        ("floor", 0.01),
    ],
)
def test_the_flag_in_a_message_parses_back(name, value):
    words = shlex.split(as_flag(name, value))
    assert getattr(build_parser().parse_args(["track", "in.csv", "-o", "out.npz", *words]), name) == value


def test_only_the_command_line_spells_options_as_flags():
    with spelling(as_flag):
        assert [spelt("paired", False), spelt("threshold")] == ["--no-paired", "--threshold"]
    assert [spelt("paired", False), spelt("threshold")] == ["paired=False", "threshold="]


def test_no_message_spells_an_option_by_hand():
    """Whole Python calls and docstrings may."""
    found = []
    for path in Path(simtrack_jax.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                names = re.findall(r"(?<!\S)(\w+)=", re.sub(r"st\.[\w.]+\([^)]*", "", node.value))
                found += [(path.name, name) for name in names if as_flag(name).startswith("--")]
    assert not found
