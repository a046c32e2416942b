"""The commands and their flags. Each flag's name is the keyword that its command takes."""

import argparse
import contextlib
import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simtrack_jax import __version__

_MEASUREMENT = "curl, similarity, sem, volterra, sem-lag or volterra-lag"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="simtrack",
        description="Track the edges and triangles of a changing simplicial complex from signals.",
        epilog="Exit status: 0, 2 for bad input, 1 for a failed computation. Start with: simtrack demo",
    )
    parser.add_argument("--version", action="version", version=f"simtrack {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, declare in _COMMANDS.items():
        declare(
            commands.add_parser(name, help=declare.__doc__, description=declare.__doc__, allow_abbrev=False)
        )
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    """track a simulated example, and draw it beside the truth"""
    add = parser.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("demo"),
        metavar="DIR",
        help="the folder to fill (default: demo)",
    )


def _simulate(parser: argparse.ArgumentParser) -> None:
    """draw a changing complex and signals on it"""
    add = parser.add_argument
    _output(parser, "DATA.npz")
    add("--nodes", type=_at_least(2), metavar="N", help="default: 15")
    add("--steps", type=_at_least(1), metavar="K", help="default: 30")
    add("--topology", type=Path, metavar="DATA.npz", help="draw signals on this file's true complex instead")
    add("--features", type=_at_least(1), default=1, metavar="M", help="samples a step (default: 1)")
    add("--seed", type=_at_least(0), default=0, metavar="S", help="default: 0")
    add("--params", type=Path, metavar="P.toml", help="what it leaves out keeps its default")
    add("--measurement", default="curl", metavar="NAME", help=f"{_MEASUREMENT} (default: curl)")


def _contacts(parser: argparse.ArgumentParser) -> None:
    """turn contacts or timed groups into a complex for each window"""
    add = parser.add_argument
    add("source", type=Path, metavar="FILE", help="a (time, node, node) table, AHORN, HIF or a ScHoLP file")
    _output(parser, "DATA.npz")
    add("--window", metavar="W", help="such as 20min, or a number on the file's clock (default: each stamp)")
    add("--start", metavar="T", help="on the file's clock (default: the first contact)")
    add("--steps", type=_at_least(1), metavar="K", help="default: up to the last contact")
    add("--metadata", type=Path, metavar="FILE", help="a (node, group) table")
    add("--group", type=_names, metavar="NAME", help="keep only this group, or several: A,B")
    add("--pairs", choices=("all", "seen"), help="the candidate edges (default: all, unless very many)")
    add("--columns", type=_names, metavar="T,A,B", help="the time and node columns")
    _clock(add, default_unit="s")


def _track(parser: argparse.ArgumentParser) -> None:
    """estimate the complex behind some signals"""
    add = parser.add_argument
    add("data", type=Path, metavar="INPUT", help="a table of signals or flows, or a data file")
    _output(parser, "RESULT.npz")
    add("--edge-signals", type=Path, metavar="FILE", help="a table of flows to go with a node table")
    add("--smooth", action="store_true", help="use the whole recording for each step (belief only)")
    add("--resume", type=Path, metavar="RESULT.npz", help="carry on from this result")
    add("--floor", type=float, metavar="X", help="leave out the triangles that never reach this value")
    _model(parser)


def _fit(parser: argparse.ArgumentParser) -> None:
    """learn the parameters from one or more recordings"""
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="INPUT", help="tables or data files on the same nodes")
    _output(parser, "P.toml")
    add("--edge-signals", type=Path, action="append", metavar="FILE", help="flows; once for each input")
    add(
        "--from",
        dest="evidence",
        choices=("signals", "truth", "transitions"),
        default="signals",
        help="the signals alone (default); the signals against the true complex; or its births and deaths",
    )
    _model(parser)


def _score(parser: argparse.ArgumentParser) -> None:
    """compare a result with the true complex"""
    parser.add_argument("result", type=Path, metavar="RESULT.npz")
    parser.add_argument("data", type=Path, metavar="DATA.npz")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    _threshold(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    """write a result or a true complex as CSV or HIF"""
    parser.add_argument("source", type=Path, metavar="RESULT.npz|DATA.npz")
    _output(parser, "OUT.csv|OUT.hif.json")
    parser.add_argument("--events", action="store_true", help="a CSV row for each spell of presence")
    _threshold(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    """write one HTML page that works offline"""
    parser.add_argument("source", type=Path, metavar="RESULT.npz|DATA.npz")
    _output(parser, "OUT.html")
    parser.add_argument("--truth", type=Path, metavar="DATA.npz", help="show this true complex as well")


def _model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add = parser.add_argument_group("the model").add_argument
    add("--method", metavar="NAME", help="belief (default), rls, cm, ekf, iekf or laplace")
    add("--measurement", metavar="NAME", help=f"{_MEASUREMENT} (default: to suit the signals)")
    add("--fusion", metavar="NAME", help="build edge signals from the node signals")
    add("--params", type=Path, metavar="P.toml", help="the belief filter fits what it leaves out")
    add(
        "--learn",
        type=_keys,
        metavar="KEYS",
        help="the parameters to fit instead: 'dynamics.*,initial.edge' or none",
    )
    add("--candidates", type=Path, metavar="FILE", help="an edge list of the only edges to consider")
    add(
        "--known-edges",
        type=_file_or(all=True, none=False),
        metavar="all|none|DATA.npz",
        help="edges known to be present",
    )
    add(
        "--counts",
        type=_file_or(none=False),
        metavar="DATA.npz|none",
        help="default: the input's own, if any",
    )
    add(
        "--density", type=_shares, metavar="E[,T]", help="instead of counts, the shares of candidates present"
    )
    add = parser.add_argument_group("reading a table").add_argument
    add("--window", type=_length, metavar="W", help="a number of samples, or a duration such as 6h")
    add(
        "--stride",
        type=_length,
        metavar="S",
        help="from one window's start to the next (default: the window)",
    )
    add("--columns", type=_names, metavar="A,B", help="the columns to use; in long form: time,node,value")
    add("--exclude", type=_names, metavar="A,B", help="columns or nodes to leave out")
    add("--standardise", action=argparse.BooleanOptionalAction, help="each node's signal (default: yes)")
    add("--time", metavar="NAME", help="the column of times")
    add("--layout", choices=("wide", "long", "flows"), help="if it is not recognised")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first line holds names")
    add("--missing", type=_names, metavar="A,B", help="further words or numbers that mean missing")
    add("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark, where it is ambiguous")
    add("--labels", type=_names, metavar="A,B", help="names for the nodes of an array")
    _clock(add, default_unit=None)


def _clock(add: Callable[..., Any], *, default_unit: str | None) -> None:
    add("--time-format", metavar="FORM", help="such as %%d/%%m/%%Y, where the dates are ambiguous")
    add(
        "--time-unit",
        default=default_unit,
        metavar="UNIT",
        help="of numeric times: s (default), ms, min, h, ...",
    )


def _output(parser: argparse.ArgumentParser, kind: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=kind, help="the file to write")


def _threshold(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threshold", type=float, metavar="X", help="default: the result's own")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not least <= int(text) < 2**63:
            raise argparse.ArgumentTypeError(f"must be a whole number from {least}; got {text}")
        return int(text)

    return whole_number


def _file_or(**words: bool) -> Callable[[str], Path | bool]:
    return lambda text: words.get(text, Path(text))


def _names(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True)) or [""]


def _keys(text: str) -> list[str]:
    return [] if text == "none" else _names(text)


def _shares(text: str) -> list[float]:
    try:
        return [float(share) for share in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be one or two shares such as 0.3,0.02; got {text}") from None


def _length(text: str) -> int | float | str:
    """A bare number counts samples, and anything else is a duration."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


_COMMANDS = {
    declare.__name__.lstrip("_"): declare
    for declare in (_demo, _simulate, _contacts, _track, _fit, _score, _export, _report)
}
