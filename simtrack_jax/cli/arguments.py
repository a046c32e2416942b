"""The commands and their flags. Each flag's name is the keyword that its command takes."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simtrack_jax import __version__
from simtrack_jax.options import MEASUREMENTS, MODEL, READING, RUN, STUDY, Option, length, names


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


def flag_of(name: str) -> str:
    return f"--{name.replace('_', '-')}"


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
    add("--measurement", default="curl", metavar="NAME", help=f"{MEASUREMENTS} (default: curl)")


def _contacts(parser: argparse.ArgumentParser) -> None:
    """turn contacts or timed groups into a complex for each window"""
    add = parser.add_argument
    add("source", type=Path, metavar="FILE", help="a (time, node, node) table, AHORN, HIF or a ScHoLP file")
    _output(parser, "DATA.npz")
    _add(add, CONTACT_OPTIONS)
    parser.set_defaults(time_unit="s")


def _track(parser: argparse.ArgumentParser) -> None:
    """estimate the complex behind some signals"""
    add = parser.add_argument
    add("data", type=Path, nargs="+", metavar="INPUT", help="a table of signals or flows, or a data file")
    _output(parser, "RESULT.npz")
    add("--edge-signals", type=Path, metavar="FILE", help="a table of flows to go with a node table")
    _add(add, RUN)
    _add(parser.add_argument_group("a study: several inputs, or one split by columns").add_argument, STUDY)
    _model(parser)


def _contrast(parser: argparse.ArgumentParser) -> None:
    """test which simplices differ between two groups of a study"""
    add = parser.add_argument
    add("source", type=Path, metavar="STUDY.npz|STATES.npz")
    add("pair", nargs="*", metavar="GROUP", help="the first and the second, if there are more than two")
    add("-o", "--output", type=Path, metavar="OUT.csv|OUT.png", help="write the whole table, or a figure")
    add("--covariates", type=names, metavar="A,B", help="the columns to adjust for")
    add("--variable", metavar="NAME", help="test this column, in place of two groups")
    add("--table", type=Path, metavar="FILE", help="with those columns, and the recordings or subjects first")
    add("--measure", metavar="NAME", help="presence, strength, ... (default: all but presence)")
    add(
        "--paired", action=argparse.BooleanOptionalAction, help="default: if most subjects are in both groups"
    )
    add("--permutations", type=_at_least(1), metavar="N", help="default: 9,999 or more")
    add("--seed", type=_at_least(0), default=0, metavar="S", help="default: 0")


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
    _add(add, {name: RUN[name] for name in ("params", "progress")})
    _model(parser)


def _compare(parser: argparse.ArgumentParser) -> None:
    """score the models for node signals on hidden samples, beside a static graph and none"""
    add = parser.add_argument
    add("data", type=Path, metavar="INPUT", help="a table of node signals, or a data file")
    add("--models", type=names, metavar="A,B", help="default: curl and the strengths models")
    add("--json", action="store_true", help="print JSON instead of a table")
    _add(add, {"candidates": MODEL["candidates"], "progress": RUN["progress"]})
    _add(parser.add_argument_group("reading a table").add_argument, READING)


def _changes(parser: argparse.ArgumentParser) -> None:
    """test whether the relations between signals changed, and find the dates"""
    add = parser.add_argument
    add("data", type=Path, metavar="INPUT", help="a table of signals or flows, or a data file")
    add(
        "-o", "--output", type=Path, metavar="OUT.npz|OUT.csv|OUT.png", help="the test, its table or a figure"
    )
    add("--edge-signals", type=Path, metavar="FILE", help="a table of flows to go with a node table")
    _add(add, {"by": STUDY["by"]})
    add(
        "--factors",
        type=length,
        default="auto",
        metavar="N|auto",
        help="hidden common causes (default: auto)",
    )
    add("--shifts", action="store_true", help="list each simplex behind a change, before and after")
    add("--alpha", type=float, default=0.05, metavar="X", help="the level (default: 0.05)")
    add("--resamples", type=_at_least(1), default=999, metavar="N", help="default: 999")
    add("--seed", type=_at_least(0), default=0, metavar="S", help="default: 0")
    _add(parser.add_argument_group("reading a table").add_argument, READING)


def _states(parser: argparse.ArgumentParser) -> None:
    """find a few complexes that recur, and the path among them"""
    add = parser.add_argument
    add("data", type=Path, nargs="+", metavar="INPUT", help="tables of signals or flows, or data files")
    add(
        "-o", "--output", type=Path, metavar="OUT.npz|OUT.csv|OUT.png", help="the states, a table or a figure"
    )
    add("--edge-signals", type=Path, metavar="FILE", help="a table of flows to go with a node table")
    add("--n-states", type=length, metavar="N|auto", help="default: auto")
    add("--like", type=Path, metavar="STATES.npz", help="label the input with these states")
    tables = ("occupancy", "steps", "transitions", "terms")
    add("--table", choices=tables, default="occupancy", help="what a CSV holds (default: occupancy)")
    add("--factors", type=length, metavar="N|auto", help="hidden common causes (default: auto)")
    add("--seed", type=_at_least(0), metavar="S", help="default: 0")
    _add(parser.add_argument_group("a study: several inputs, or one split by columns").add_argument, STUDY)
    _add(parser.add_argument_group("reading a table").add_argument, READING)


def _forecast(parser: argparse.ArgumentParser) -> None:
    """give the probabilities of the steps after a result's last"""
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.npz")
    add(
        "-o", "--output", type=Path, metavar="OUT.npz|OUT.csv|OUT.png", help="a result, its table or a figure"
    )
    add("--steps", type=_at_least(1), default=1, metavar="H", help="default: 1")


def _sample(parser: argparse.ArgumentParser) -> None:
    """give intervals of counts, Betti numbers or lifetimes, from trajectories of the posterior"""
    add = _with_its_data(parser)
    add("--of", choices=("counts", "betti-numbers", "lifetimes"), default="counts", help="default: counts")
    add("--level", type=float, default=0.9, metavar="X", help="of the intervals (default: 0.9)")
    add("--draws", type=_at_least(1), default=200, metavar="N", help="default: 200")
    add("--seed", type=_at_least(0), default=0, metavar="S", help="default: 0")
    _add(add, {name: MODEL[name] for name in ("known_edges", "counts")})


def _flows(parser: argparse.ArgumentParser) -> None:
    """split flows into gradient, curl and harmonic parts on the estimated complex"""
    add = _with_its_data(parser)
    add("--curls", action="store_true", help="write each triangle's curl, instead of the parts' shares")
    _threshold(parser)


def _with_its_data(parser: argparse.ArgumentParser) -> Callable[..., Any]:
    add = parser.add_argument
    add("result", type=Path, metavar="RESULT.npz")
    add("data", type=Path, metavar="INPUT", help="what was tracked; it is read as it was then")
    add("-o", "--output", type=Path, metavar="OUT.csv|OUT.png", help="the table or a figure")
    add("--edge-signals", type=Path, metavar="FILE", help="the flows that went with a node table")
    return add


def _plot(parser: argparse.ArgumentParser) -> None:
    """draw one figure of a result, a study or a true complex"""
    add = parser.add_argument
    add("figure", choices=("matrix", "raster", "counts", "snapshot"))
    add("source", type=Path, metavar="RESULT.npz|DATA.npz|STUDY.npz")
    _output(parser, "OUT.pdf|OUT.png|OUT.svg")
    add("--step", type=_steps, metavar="K|DATE", help="default: the last; a matrix takes A:B or DATE..DATE")
    add("--group", metavar="NAME", help="of a study, whose mean is drawn (default: all)")
    add("--strengths", action="store_true", help="matrix, raster: signed strengths instead of probabilities")
    add("--order", type=names, metavar="A,B", help="matrix: the nodes to show, in this order")
    add("--level", choices=("edges", "triangles"), help="raster (default: edges)")
    add("--limit", type=_at_least(1), metavar="N", help="raster: the most rows (default: 40)")
    add("--changes", type=Path, metavar="TEST.npz", help="raster, counts: mark the dates of simtrack changes")
    add("--positions", type=Path, metavar="FILE", help="snapshot: a table of node, x and y")
    add("--dpi", type=int, choices=(72, 150, 300, 600), default=300, help="default: 300")
    _threshold(parser)


def _steps(text: str) -> int | str | slice:
    """What is neither a whole number nor a range of them is left for the result to read as its times."""
    try:
        return slice(*(int(end) if end else None for end in text.split(":", 1))) if ":" in text else int(text)
    except ValueError:
        return slice(*(end or None for end in text.split("..", 1))) if ".." in text else text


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
    parser.add_argument("source", type=Path, metavar="RESULT.npz|DATA.npz|STUDY.npz|STATES.npz")
    _output(parser, "OUT.html")
    parser.add_argument("--name", help="the recording's, for the title (default: the file's)")
    parser.add_argument("--states", type=Path, metavar="STATES.npz", help="show those of simtrack states")
    parser.add_argument("--truth", type=Path, metavar="DATA.npz", help="show this true complex as well")
    parser.add_argument("--changes", type=Path, metavar="TEST.npz", help="mark the dates of simtrack changes")
    parser.add_argument(
        "--contrast", nargs=2, metavar="GROUP", help="a study's two groups (default: all pairs)"
    )


def _model(parser: argparse.ArgumentParser) -> None:
    _add(parser.add_argument_group("the model").add_argument, MODEL)
    _add(parser.add_argument_group("reading a table").add_argument, READING)


def _add(add: Callable[..., Any], options: Mapping[str, Option]) -> None:
    for name, option in options.items():
        add(flag_of(name), **option.flag)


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


CONTACT_OPTIONS = {
    "window": Option("such as 20min, or a number on the file's clock (default: each stamp)", metavar="W"),
    "start": Option("on the file's clock (default: the first contact)", metavar="T"),
    "steps": Option("default: up to the last contact", type=_at_least(1), metavar="K"),
    "metadata": Option("a (node, group) table", type=Path, metavar="FILE"),
    "group": Option("keep only this group, or several: A,B", type=names, metavar="NAME"),
    "pairs": Option("the candidate edges (default: all, unless very many)", choices=("all", "seen")),
    "columns": Option("the time and node columns", type=names, metavar="T,A,B"),
    **{
        name: READING[name]
        for name in ("time_format", "time_unit", "timezone", "decimal", "header", "sheet", "variable")
    },
}
_COMMANDS = {
    declare.__name__.lstrip("_"): declare
    for declare in (
        _demo,
        _simulate,
        _contacts,
        _track,
        _fit,
        _compare,
        _changes,
        _states,
        _contrast,
        _forecast,
        _sample,
        _flows,
        _score,
        _plot,
        _export,
        _report,
    )
}
