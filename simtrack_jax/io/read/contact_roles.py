"""Which columns of a contact list are the time, the two nodes and the end of a spell."""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import is_usual
from simtrack_jax.io.read.roles import assign, is_row_numbers, named, named_ends, overlap, without
from simtrack_jax.io.read.table import Column
from simtrack_jax.io.read.times import read_times
from simtrack_jax.io.read.timing import find_time
from simtrack_jax.notes import quoted, some
from simtrack_jax.spelling import spelt

_FEWEST_ROWS = 10  # to judge the order of the columns by
_MOST_ROWS = 20_000
_CLEARLY_BETTER = 0.15


class ContactColumns(NamedTuple):
    time: Column
    until: Column | None
    ends: list[Column]
    unused: list[str]


def contact_columns(table: list[Column], form: str | None, *, chosen: bool) -> ContactColumns:
    """By their names, and else in their order. A doubtful order is an error unless it was `chosen`."""
    until = named(table, "end") or named(table, "duration") if len(table) > 3 else None
    others, parts = without(table, until), list[Column]()
    time = named(others, "start") or next((column for column in others if column.key == "t"), None)
    if time is None:
        time, parts = find_time(others, form)
    left = without(others, time, *parts)
    if len(others) > 3 and left and not chosen and is_row_numbers(left[0]):
        left = left[1:]
    stated = time is not None
    time, *ends = assign([time, *left] if time else left, ("time", "source", "target"), time=time)
    unused = without(left, time, *ends)
    if chosen:
        until = until or (unused.pop() if len(table) == 4 and unused else None)
        return ContactColumns(time, until, ends, [column.name for column in unused])
    if time.key == "weight" or is_usual(time.name, "value"):
        raise InputError(
            f"Contacts need times, and the table has only {some(column.name for column in table)}. If one "
            f"of these is the time, name it and the two nodes with {spelt('columns')}."
        )
    if len(time.cells) >= _FEWEST_ROWS and not (stated and named_ends(ends)):
        _check_order([time, *ends], unused, stated=stated)
    if until is None and (later := _end_among(unused, time)):
        names = [column.name for column in (time, *ends)]
        raise InputError(
            f"Column {quoted(later.name)} may be the time at which each contact ends. If it is, give "
            f"{spelt('columns', [*names, later.name])}, and otherwise {spelt('columns', names)}."
        )
    return ContactColumns(time, until, ends, [column.name for column in unused])


def _check_order(taken: list[Column], unused: list[Column], *, stated: bool) -> None:
    """Lists of (node, node, time) are common too, and every cell of one would pass as a time or a label."""
    columns = [*taken, *unused[:2]]
    sample = [column[:: 1 + len(column.cells) // _MOST_ROWS] for column in columns]

    def as_nodes(first: int, second: int) -> float:
        """The two ends of contacts share their labels, but seldom within one row."""
        same = np.mean(sample[first].cells.astype(object) == sample[second].cells.astype(object))
        return overlap(sample[first], sample[second]) * (0.4 if same > 0.005 else 1)

    def as_time(at: int) -> float:
        numbers = sample[at].numbers
        if numbers is None:
            return 0.3 if at == 0 else -np.inf
        return 0.3 * bool((numbers[1:] >= numbers[:-1]).all() and numbers[-1] > numbers[0])

    times = {at: as_time(at) for at in range(1 if stated else len(columns))}
    pairs = {pair: as_nodes(*pair) for pair in itertools.combinations(range(len(columns)), 2)}
    scores = {(at, *pair): times[at] + pairs[pair] for at in times for pair in pairs if at not in pair}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > scores[0, 1, 2] + _CLEARLY_BETTER:
        found = [columns[at] for at in best]
        names = [column.name for column in (*found, _end_among(without(columns, *found), found[0])) if column]
        raise InputError(
            f"The nodes seem to be in columns {some(names[1:3])} and the time in {quoted(names[0])}, but "
            f"the usual order is time, node, node. Name them in that order, as in {spelt('columns', names)}."
        )


def _end_among(columns: list[Column], time: Column) -> Column | None:
    """A column of times like `time`: none of them earlier, some later, and some close to it."""
    for column in columns:
        with contextlib.suppress(InputError):  # no times
            starts, stops = (read_times(one[:_MOST_ROWS]) for one in (time, column))
            if (starts.dtype.kind == "M") != (stops.dtype.kind == "M"):
                continue
            lengths = stops - starts
            if (stops >= starts).all() and (stops > starts).any() and 2 * lengths.min() <= np.ptp(starts):
                return column
    return None
