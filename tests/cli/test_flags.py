"""What a message tells the user to type gives the option the value that the message meant."""

import shlex

import pytest

from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.cli.flags import with_flags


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
    words = shlex.split(with_flags(f"Give {name}={value!r}.").removeprefix("Give ").removesuffix("."))
    assert getattr(build_parser().parse_args(["track", "in.csv", "-o", "out.npz", *words]), name) == value


def test_every_commands_flags_are_known():
    assert with_flags("Give paired=False, or threshold=.") == "Give --no-paired, or --threshold."


@pytest.mark.parametrize(
    "message",
    [
        "The node's label is 'no window= here', and \"it's time='3'\" is another.",
        "Cannot read runs/time=3/a.csv or seed=1a.csv.",
        "Use st.track_many(table, by='subject').",
        "Give unheard_of=True.",
    ],
)
def test_other_text_stays(message):
    assert with_flags(message) == message
