"""A table that has a row for each node and a column for each time."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from simtrack_jax.io.read.dates import is_date
from simtrack_jax.io.read.names import DATED_NAME, is_usual
from simtrack_jax.io.read.numbers import is_number, read_numbers, with_numbers
from simtrack_jax.io.read.roles import is_row_numbers, repeats
from simtrack_jax.io.read.table import TEXT, Column, as_label
from simtrack_jax.notes import Notes, quoted

_MANY_YEARS = 10  # so many do not number the nodes by chance


def is_transposed(table: Sequence[Column]) -> bool:
    """Whether dates or years head the columns, and no column holds the time."""
    dates = sum(is_date(column.name) for column in table)
    years = sum(DATED_NAME.fullmatch(column.name) is not None for column in table)
    others = [c for c in table if not is_date(c.name) and not DATED_NAME.fullmatch(c.name)]
    timed = any(is_usual(c.name, "time") and re.search(r"\d\d\d\d|^\d", str(c.cells[0])) for c in others)
    if timed or any(is_date(str(c.cells[0])) or is_number(c.name) for c in others):
        return False
    labelled = any(c.numbers is None or (years >= _MANY_YEARS and c.holds_labels) for c in others)
    return dates > 1 or (years > 2 and labelled)


def _names_each_row(column: Column) -> bool:
    return column.holds_labels and not repeats(column) and "" not in column.cells.tolist()


def transposed(table: Sequence[Column], notes: Notes, missing: Sequence[str]) -> list[Column]:
    """The same table with a column for each node, after one of times if the header has them."""
    stamps = {at: year[1] if (year := DATED_NAME.fullmatch(c.name)) else c.name for at, c in enumerate(table)}
    if table[0].name == "0":  # no header
        stamps = {}
    stamps = {at: stamp for at, stamp in stamps.items() if is_date(stamp) or is_number(stamp)}
    start = next((at for at, c in enumerate(table) if c.numbers is not None and not is_row_numbers(c)), 0)
    places = list(stamps) or list(range(start, len(table)))
    about = [column for column in table[: places[0]] if not is_row_numbers(column)]
    words = [column for column in about if column.numbers is None]
    naming = [column for column in (*words, *about) if _names_each_row(column)]
    naming = words if words and not any(column.numbers is None for column in naming) else naming[:1]
    cells = zip(*(column.cells.tolist() for column in naming), strict=True)
    labels = [" ".join(map(as_label, row)).strip() for row in cells] or range(len(table[0].cells))
    notes.append(f"Each row was read as a node{''.join(f', named by {quoted(c.name)}' for c in naming[:1])}.")
    values = read_numbers([table[at] for at in places], notes, missing=missing)
    origin, lines = f"{table[0].origin.rpartition(',')[0]}, column", np.array(places) + 1
    nodes = [
        Column(str(label), row, origin, lines, numbers=row) for label, row in zip(labels, values, strict=True)
    ]
    if not stamps:
        return nodes
    time = dataclasses.replace(nodes[0], name="time", cells=np.array(list(stamps.values()), TEXT))
    return [*with_numbers([time], missing=(), decimal=None), *nodes]
