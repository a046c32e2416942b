"""From the rows of a text file or a sheet to named columns of text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.headers import Head, find_head, is_comment, is_value
from simtrack_jax.io.read.numbers import MISSING
from simtrack_jax.io.read.table import TEXT, Column, Row, Rows, filled
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, quoted

_SAMPLE_ROWS = 200
_CELLS_AT_ONCE = 50_000
_BYTES_PER_CELL = 48


def read_cells(source: Rows, notes: Notes, *, header: bool | None, missing: Sequence[str]) -> list[Column]:
    """The table's columns, without its title, comments and blank rows."""
    name, blank = source.name, list[int]()
    rows = _not_blank(source.rows, blank)
    if not (top := list(itertools.islice(rows, _SAMPLE_ROWS))):
        raise InputError(f"{name} is empty.")
    head = find_head(top, name, notes, header=header, missing=missing)
    names = head.names or [str(place) for place in range(max(len(filled(cells)) for _, cells in head.data))]
    require_memory(source.most * len(names) * _BYTES_PER_CELL, f"Reading {name}", "Split the file.")
    cells, lines, count = np.empty((source.most, len(names)), TEXT), np.empty(source.most, np.int32), 0
    body = _body(itertools.chain(head.data, rows), source, head, len(names))
    while block := list(itertools.islice(body, 1 + _CELLS_AT_ONCE // len(names))):
        place = slice(count, count := count + len(block))
        lines[place] = [line for line, _ in block]
        cells[place] = np.strings.strip(np.array([row for _, row in block], TEXT))
    if blank:
        notes.append(f"{name}: skipped {len(blank):,} row(s) of empty cells, the first at line {blank[0]}.")
    if head.skipped:
        line, row = head.skipped[0]
        notes.warn(
            f"{name}: skipped {len(head.skipped):,} line(s) that hold no data, such as titles and further "
            f"headers. The first is line {line}: {quoted((source.separator or ' ').join(filled(row)))}."
        )
    origin = f"{name}, {'line' if source.separator else 'row'}"
    numbered = head.names is None and source.separator is None  # a sheet's table starts at any column
    kept = [
        at for at, title in enumerate(names) if (title and not numbered) or (cells[:count, at] != "").any()
    ]
    return [
        Column(names[place if numbered else at], cells[:count, at], origin, lines[:count])
        for place, at in enumerate(kept)
    ]


def _not_blank(rows: Iterable[Row], blank: list[int]) -> Iterator[Row]:
    """The rows that hold something. The lines that hold only separators go to `blank`."""
    for line, cells in rows:
        if "".join(cells).strip():
            yield line, cells
        elif len(cells) > 1:
            blank.append(line)


def _body(rows: Iterable[Row], source: Rows, head: Head, width: int) -> Iterator[Row]:
    """The rows of data, all of one width. Lines that hold no data join those that `head` skipped."""
    starts = {"#", "%", *(cells[0] for cells in head.headers)}
    for line, cells in rows:
        if len(cells) == width and cells[1 % width] and cells[0].strip() not in starts:
            yield line, cells
            continue
        found = filled(cells)
        remark = len(found) == 1 < width and not is_value(found[0]) and found[0].lower() not in MISSING
        comment = found[0] in ("#", "%") or (len(cells) != width and is_comment(found[0]))
        if found in head.headers or remark or comment:
            head.skipped.append((line, cells))
        elif len(found) <= width and (width <= len(cells) or source.separator is None):
            yield line, (cells + [""] * width)[:width]
        elif source.separator is None:
            raise InputError(
                f"{source.name}, row {line}: {quoted(found[-1])} stands beside the table, under no name. "
                "Name its column or clear the cell."
            )
        else:
            raise InputError(
                f"{source.name}, line {line} has {len(cells)} cells where the table has {width}. "
                "Complete the line, or put quotes round any cell that holds the separator."
            )
