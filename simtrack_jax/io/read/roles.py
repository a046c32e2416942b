"""Which column is the time, the node, the source, the target and the value."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import some
from simtrack_jax.io.read.numbers import read_numbers
from simtrack_jax.io.read.table import Column, as_names, name_key
from simtrack_jax.io.read.times import is_date, is_time_of_day

USUAL_NAMES = {
    "time": ("timestamp", "datetime", "date", "time", "times"),
    "source": ("source", "src", "from", "origin", "tail", "node1", "id1", "i"),
    "target": ("target", "dst", "to", "destination", "head", "node2", "id2", "j"),
    "node": ("node", "sensor", "station", "channel", "variable", "region", "id", "name", "label"),
    "value": ("value", "flow", "reading", "signal"),
    "group": ("group", "class", "department"),
}
_END_WORDS = {"source": {"source", "src", "from", "origin"}, "target": {"target", "dst", "to", "destination"}}
_ROW_NUMBER_NAMES = ("", "t", "index", "unnamed0")


def named(columns: Sequence[Column], role: str) -> Column | None:
    """The column that has one of the role's usual names, or for a link's end a name like "from_bus"."""
    keys = {column.key: column for column in reversed(columns)}
    words = _END_WORDS.get(role, set())
    partly = (c for c in columns if words and words & set(map(str.lower, re.findall("[A-Z]*[a-z]*", c.name))))
    return next(itertools.chain((keys[name] for name in USUAL_NAMES[role] if name in keys), partly), None)


def find_time(table: Sequence[Column]) -> tuple[Column | None, list[Column]]:
    """The column of dates or with a time's name, and the two that it was joined from, if it was."""
    dated = [c for c in table if c.cells.dtype.kind in "mM" or (c.is_text and is_date(c.cells[0]))]
    if len(dated) > 1 and dated[0].is_text and dated[1].is_text:
        day, hour = dated[:2]
        if ":" not in day.cells[0] and (hour.key == "time" or is_time_of_day(hour.cells[0])):
            return dataclasses.replace(day, cells=day.cells + " " + hour.cells), [day, hour]
    return named(dated, "time") or next(iter(dated), None) or named(table, "time"), []


def differences(column: Column) -> np.ndarray | None:
    """Between successive cells, if all are numbers."""
    try:
        return np.diff(read_numbers([column])[:, 0])
    except InputError:
        return None


def is_row_numbers(column: Column) -> bool:
    """Whether a column is the count of rows that pandas and R write."""
    steps = differences(column) if column.key in _ROW_NUMBER_NAMES else None
    return steps is not None and bool((steps == 1).all())


def overlap(first: Column, second: Column) -> float:
    """The share of labels that two columns have in common. It is high for the two ends of links."""
    ours, theirs = (set(as_names(column.distinct()[1].cells.tolist())) for column in (first, second))
    return len(ours & theirs) / max(len(ours), len(theirs))


def is_usual(name: str, role: str) -> bool:
    return name_key(name) in USUAL_NAMES[role]


def assign(columns: Sequence[Column], roles: Sequence[str], **chosen: Column | None) -> list[Column]:
    """A column for each role: the one `chosen`, else the one with a usual name, else the first left over."""
    found = {role: column for role, column in chosen.items() if column is not None}
    if len(columns) < len(roles):
        raise InputError(
            f"The table needs a column for each of {', '.join(roles)}; "
            f"it has only {some(column.name for column in columns)}."
        )

    def left() -> list[Column]:
        return [column for column in columns if not any(column is taken for taken in found.values())]

    for role in roles:
        if role not in found and (column := named(left(), role)) is not None:
            found[role] = column
    return [found[role] if role in found else found.setdefault(role, left()[0]) for role in roles]
