"""Which column is the node, the source, the target and the value, and which names a recording."""

import itertools
from collections.abc import Sequence

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import USUAL_NAMES, names_a_recording, words_of
from simtrack_jax.io.read.numbers import is_word
from simtrack_jax.io.read.table import Column, as_names
from simtrack_jax.notes import some

_END_WORDS = {"source": {"source", "src", "from", "origin"}, "target": {"target", "dst", "to", "destination"}}
_LETTERS = {"source": "u", "target": "v"}  # of graph theory; they count only together
_ROW_NUMBER_NAMES = ("", "t", "index", "unnamed0")
_SHORTEST_RECORDING = 4


def without(columns: Sequence[Column], *taken: Column | None) -> list[Column]:
    return [column for column in columns if not any(column is other for other in taken)]


def named(columns: Sequence[Column], role: str) -> Column | None:
    """The column that has one of the role's usual names, or for a link's end a name like "from_bus"."""
    keys = {column.key: column for column in reversed(columns)}
    words = _END_WORDS.get(role, set())
    partly = (c for c in columns if words & words_of(c.name))
    return next(itertools.chain((keys[name] for name in USUAL_NAMES[role] if name in keys), partly), None)


def named_ends(columns: Sequence[Column]) -> list[Column]:
    """The source and the target if both have usual names, and otherwise nothing."""
    source, target = (named(columns, role) for role in _LETTERS)
    if source is not None and target is not None:
        return [source, target]
    letters = [column for letter in _LETTERS.values() for column in columns if column.key == letter]
    return letters if len(letters) == 2 and all(c.holds_labels for c in letters) and overlap(*letters) else []


def is_row_numbers(column: Column) -> bool:
    """Whether a column is the count of rows that pandas and R write."""
    if column.key not in _ROW_NUMBER_NAMES or column.numbers is None:
        return False
    return np.array_equal(column.numbers, float(column.numbers[0]) + np.arange(len(column.cells)))


def repeats(column: Column | None) -> bool:
    return column is not None and len(column.distinct()[1].cells) < len(column.cells)


def stretches(column: Column) -> int:
    """How many runs of equal cells the column has."""
    return 1 + int(np.count_nonzero(np.diff(column.distinct()[0])))


def tells_recordings_apart(column: Column, time: Column | None) -> bool:
    """Whether it has a name such as "subject", and holds labels that last or that share their times."""
    if not names_a_recording(column.name) or not column.holds_labels:
        return False
    lasting = _SHORTEST_RECORDING * stretches(column) <= len(column.cells)
    return column.is_index or lasting or repeats(time) or all(map(is_word, map(str, column.cells[[0, -1]])))


def overlap(first: Column, second: Column) -> float:
    """The share of labels that two columns have in common. It is high for the two ends of links."""
    ours, theirs = (set(as_names(column.distinct()[1].cells.tolist())) for column in (first, second))
    return len(ours & theirs) / max(len(ours), len(theirs))


def assign(columns: Sequence[Column], roles: Sequence[str], **chosen: Column | None) -> list[Column]:
    """A column for each role: the one `chosen`, else the one with a usual name, else the first left over."""
    found = {role: column for role, column in chosen.items() if column is not None}
    if len(columns) < len(roles):
        raise InputError(
            f"The table needs a column for each of {', '.join(roles)}; "
            f"it has only {some(column.name for column in columns)}."
        )
    for role in roles:
        if role not in found and (column := named(without(columns, *found.values()), role)) is not None:
            found[role] = column
    left = iter(without(columns, *found.values()))
    return [found[role] if role in found else next(left) for role in roles]
