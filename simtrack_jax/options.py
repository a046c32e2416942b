"""The options of `track`, each declared once. Its signature, the flags and the rules for resuming follow.

`simtrack --help` reads this module, so it imports nothing heavy.
"""

import argparse
import contextlib
import csv
import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

if TYPE_CHECKING:
    from simtrack_jax.atomic import PathLike
    from simtrack_jax.data import Result
    from simtrack_jax.filters import Method
    from simtrack_jax.model import Measurement, Params

MEASUREMENTS = "terms, a preset of it such as strengths or volterra-lag, curl or similarity"
TWO_WAY = ("net", "mean")


class Rule(enum.Enum):
    """What a resumed run does about an option of the earlier one."""

    HELD = enum.auto()  # it shaped the state, so it may be repeated but not changed
    INHERITED = enum.auto()  # it applies again unless another value is given
    PER_STEP = enum.auto()  # True and False are inherited; data describes the earlier steps alone
    PER_RUN = enum.auto()  # it does not carry over
    UNRECORDED = enum.auto()  # nor is it among a result's settings


class Option:
    """An option's flag, and how it is recorded and resumed.

    Args:
        help: the flag's line in `--help`.
        by_name: whether it may be an object or a table, of which a result records only the name.
        implied: what leaving it out amounts to, given the run's other settings.
        rival: an option that says the same in another way. Giving either ends the other's inheritance.
        words: what the flag takes in place of a file or a value, and the value of each.
        flag: keywords of argparse's `add_argument`.
    """

    def __init__(
        self,
        help: str,
        rule: Rule = Rule.PER_RUN,
        *,
        by_name: bool = False,
        implied: Callable[[Mapping[str, Any]], Any] = lambda settings: None,
        rival: str | None = None,
        words: Mapping[str, int] | None = None,
        **flag: Any,
    ) -> None:
        self.rule, self.by_name, self.implied, self.rival = rule, by_name, implied, rival
        self.words, self.flag = dict(words or {}), {"help": help, **flag}
        self.default = False if flag.get("action") == "store_true" else None
        if words:
            self.flag.setdefault("type", lambda text: self.words.get(text, Path(text)))


def names(text: str) -> list[str]:
    return next(csv.reader([text], skipinitialspace=True)) or [""]


def _keys(text: str) -> list[str]:
    return [] if text == "none" else names(text)


def _shares(text: str) -> list[float]:
    try:
        return [float(share) for share in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be one or two shares such as 0.3,0.02; got {text}") from None


def length(text: str) -> int | float | str:
    """A bare number counts samples, and anything else is a duration."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


_YES_OR_NO = argparse.BooleanOptionalAction


class ModelOptions(TypedDict, total=False):
    """What is tracked, and by which model. `track` describes each."""

    method: Annotated[
        "str | Method | None",
        Option("belief (default), rls, cm, ekf, iekf or laplace", Rule.HELD, by_name=True, metavar="NAME"),
    ]
    measurement: Annotated[
        "str | Measurement | None",
        Option(
            f"auto, {MEASUREMENTS} (default: to suit the signals)", Rule.HELD, by_name=True, metavar="NAME"
        ),
    ]
    fusion: Annotated[
        Any, Option("build edge signals from the node signals", Rule.HELD, by_name=True, metavar="NAME")
    ]
    lags: Annotated[
        int | None,
        Option("the longest lag to look at, in samples (default: 5)", Rule.HELD, type=int, metavar="N"),
    ]
    factors: Annotated[
        int | str | None,
        Option(
            "the most hidden causes that all nodes share (default: auto)", Rule.HELD, type=length, metavar="N"
        ),
    ]
    learn: Annotated[
        str | Iterable[str] | None,
        Option(
            "the parameters to fit instead: 'dynamics.*,initial.edge' or none",
            Rule.HELD,
            type=_keys,
            metavar="KEYS",
        ),
    ]
    candidates: Annotated[
        Any, Option("an edge list of the only edges to consider", by_name=True, type=Path, metavar="FILE")
    ]
    known_edges: Annotated[
        Any,
        Option(
            "edges known to be present",
            Rule.PER_STEP,
            by_name=True,
            words={"all": True, "none": False},
            metavar="all|none|DATA.npz",
        ),
    ]
    counts: Annotated[
        Any,
        Option(
            "default: the input's own, if any",
            Rule.PER_STEP,
            by_name=True,
            rival="density",
            words={"none": False},
            metavar="DATA.npz|none",
        ),
    ]
    density: Annotated[
        float | tuple[float, float] | None,
        Option(
            "instead of counts, the shares of candidates present",
            Rule.INHERITED,
            rival="counts",
            type=_shares,
            metavar="E[,T]",
        ),
    ]


class ReadOptions(TypedDict, total=False):
    """How to read a table and cut it into steps. `read_signals` describes each."""

    window: Annotated[
        Any,
        Option("a number of samples, a duration such as 6h, or auto", Rule.HELD, type=length, metavar="W"),
    ]
    stride: Annotated[
        Any,
        Option(
            "from one window's start to the next (default: the window)",
            Rule.HELD,
            implied=lambda settings: settings.get("window"),
            type=length,
            metavar="S",
        ),
    ]
    columns: Annotated[
        Sequence[Any] | None,
        Option(
            "the columns to use; in long form: time,node,value", Rule.INHERITED, type=names, metavar="A,B"
        ),
    ]
    exclude: Annotated[
        Sequence[Any] | None,
        Option("columns or nodes to leave out", Rule.INHERITED, type=names, metavar="A,B"),
    ]
    confounds: Annotated[
        Any,
        Option(
            "known causes to take out of every node: columns, or a table of their own",
            by_name=True,
            type=lambda text: Path(text) if Path(text).is_file() else names(text),
            metavar="A,B|FILE",
        ),
    ]
    standardise: Annotated[
        bool | None,
        Option("each node's signal (default: yes)", Rule.HELD, implied=lambda _: True, action=_YES_OR_NO),
    ]
    difference: Annotated[
        bool | int | str | None,
        Option(
            "track the changes of signals that wander: once, ORDER times, or log for log returns",
            Rule.HELD,
            implied=lambda _: False,
            words={"1": True, "2": 2},
            type=length,
            nargs="?",
            const=True,
            metavar="ORDER|log",
        ),
    ]
    detrend: Annotated[
        bool | None,
        Option("remove each signal's smooth trend", Rule.HELD, implied=lambda _: False, action=_YES_OR_NO),
    ]
    cycle: Annotated[
        Any,
        Option(
            "remove each signal's cycle of this length: 12, 24h, 24h,7d or none (default: any shared)",
            Rule.HELD,
            type=length,
            metavar="PERIOD",
        ),
    ]
    time: Annotated[Any, Option("the column of times", Rule.INHERITED, metavar="NAME")]
    layout: Annotated[
        str | None,
        Option("if it is not recognised", Rule.INHERITED, choices=("wide", "transposed", "long", "flows")),
    ]
    header: Annotated[
        bool | None, Option("whether the first line holds names", Rule.INHERITED, action=_YES_OR_NO)
    ]
    missing: Annotated[
        Any, Option("further words or numbers that mean missing", Rule.INHERITED, type=names, metavar="A,B")
    ]
    decimal: Annotated[
        str | None,
        Option("the decimal mark, where it is ambiguous", Rule.INHERITED, choices=(".", ","), metavar=".|,"),
    ]
    labels: Annotated[
        Any, Option("names for the nodes of an array", Rule.INHERITED, type=names, metavar="A,B")
    ]
    time_format: Annotated[
        str | None,
        Option(
            "where it is ambiguous: such as %%d/%%m/%%Y, or mm:ss, hh:mm, excel, matlab",
            Rule.INHERITED,
            metavar="FORM",
        ),
    ]
    time_unit: Annotated[
        str | None, Option("of numeric times: s (default), ms, min, h, ...", Rule.HELD, metavar="UNIT")
    ]
    timezone: Annotated[
        Any,
        Option(
            "show dates in this zone, and read Unix time as dates: UTC, Asia/Tokyo", Rule.HELD, metavar="ZONE"
        ),
    ]
    sheet: Annotated[Any, Option("the sheet of a workbook that has several", Rule.INHERITED, metavar="NAME")]
    variable: Annotated[
        str | None,
        Option("the array of a .mat or .npz file that has several", Rule.INHERITED, metavar="NAME"),
    ]
    two_way: Annotated[
        str | None,
        Option("flows given both ways: two to net, or quotes of one", Rule.INHERITED, choices=TWO_WAY),
    ]


class RunOptions(TypedDict, total=False):
    """Where a run starts from, and what it returns. `track` describes each."""

    params: Annotated[
        "Params | PathLike | Mapping[str, Any] | None",
        Option("the belief filter fits what it leaves out", Rule.UNRECORDED, type=Path, metavar="P.toml"),
    ]
    smooth: Annotated[
        bool | None,
        Option(
            "judge each step from the whole recording (default, where the method can)",
            Rule.INHERITED,
            action=_YES_OR_NO,
        ),
    ]
    resume: Annotated[
        "Result | PathLike | None",
        Option("carry on from this result", Rule.UNRECORDED, type=Path, metavar="RESULT.npz"),
    ]
    floor: Annotated[
        float | None, Option("leave out the triangles that never reach this value", type=float, metavar="X")
    ]
    progress: Annotated[bool | None, Option("default: on a terminal", Rule.UNRECORDED, action=_YES_OR_NO)]


class TrackOptions(ModelOptions, RunOptions, ReadOptions):
    """Every option of `track`."""


def _declared(group: type) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


MODEL, READING, RUN, OPTIONS = map(_declared, (ModelOptions, ReadOptions, RunOptions, TrackOptions))

# What `track_many` takes besides, as the command line spells it.
STUDY = {
    "by": Option("the columns that tell a table's recordings apart", type=names, metavar="A,B"),
    "groups": Option(
        "a column, or a label for each input. Two groups are contrasted", type=names, metavar="NAME|A,B"
    ),
    "subjects": Option("likewise (default: the subject among --by)", type=names, metavar="NAME|A,B"),
}
