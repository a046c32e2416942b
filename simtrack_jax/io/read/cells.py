"""From the rows of a text file or a sheet to named columns of text."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.headers import Head, find_head, is_comment, is_value
from simtrack_jax.io.read.numbers import MISSING, is_word
from simtrack_jax.io.read.table import SAMPLE_ROWS, TEXT, Column, Row, Rows, filled, require_room
from simtrack_jax.notes import Notes, counted, quoted

_CELLS_AT_ONCE = 50_000
_BYTES_PER_CELL = 48
_FEWEST_ROWS = 5  # of numbers above the header; fewer may be settings
_DIGITS = frozenset("0123456789-")


def read_cells(source: Rows, notes: Notes, *, header: bool | None, missing: Sequence[str]) -> list[Column]:
    """The table's columns, without its title, comments and empty rows."""
    name, empty = source.name, list[int]()
    rows = _not_blank(source, empty)
    if not (top := list(itertools.islice(rows, SAMPLE_ROWS))):
        raise InputError(f"{name} is empty.")
    head = find_head(top, name, notes, header=header, missing=missing)
    origin = f"{name}, {'line' if source.separator else 'row'}"
    if sum(len(row) > 1 and all(map(is_value, filled(row))) for _, row in head.skipped) >= _FEWEST_ROWS:
        raise second_table(origin, head.last_line or head.data[0][0])
    names = head.names or [str(place) for place in range(max(len(filled(cells)) for _, cells in head.data))]
    require_room(name, len(names), source.most * _BYTES_PER_CELL)
    cells, lines, count = np.empty((source.most, len(names)), TEXT), np.empty(source.most, np.int32), 0
    body = _body(itertools.chain(head.data, rows), origin, source.separator is None, head, len(names))
    while block := list(itertools.islice(body, 1 + _CELLS_AT_ONCE // len(names))):
        place = slice(count, count := count + len(block))
        lines[place] = [line for line, _ in block]
        cells[place] = np.strings.strip(np.array([row for _, row in block], TEXT))
    if head.skipped:
        line, row = head.skipped[0]
        notes.warn(
            f"{name}: skipped {counted(len(head.skipped), 'line')} with no data, such as titles and further "
            f"headers. The first is line {line}: {quoted((source.separator or ' ').join(filled(row)))}."
        )
    numbered = head.names is None and source.separator is None  # a sheet's table starts at any column
    kept = [
        at for at, title in enumerate(names) if (title and not numbered) or (cells[:count, at] != "").any()
    ]
    # Above a table without a header, empty rows are a margin only in a sheet or below a title.
    margin = source.separator is None or any(line < lines[0] for line, _ in head.skipped)
    first, last = head.last_line if head.names else lines[0] * margin, lines[:count].max(initial=0)
    gaps: Any = {
        "empty_lines": tuple(line for line in empty if first < line < last),
        "break_line": next(
            (at for at, row in head.skipped if first < at < last and not is_comment(row[0])), 0
        ),
    }
    return [
        Column(names[place if numbered else at], cells[:count, at], origin, lines[:count], **gaps)
        for place, at in enumerate(kept)
    ]


def second_table(place: str, line: int) -> InputError:
    return InputError(
        f"{place} {line} starts a second table. Save each table in a file of its own. "
        "If the first one goes on there, delete the lines between their rows."
    )


def _not_blank(source: Rows, empty: list[int]) -> Iterator[Row]:
    """The rows that hold something. Rows of empty cells go to `empty`; a blank line or two only make room."""
    blank: list[int] = []
    for line, cells in source.rows:
        if (cells and cells[0].strip()) or "".join(cells).strip():
            if blank:
                empty += blank * (len(blank) > 2 and blank[0] > 1)
                blank = []
            yield line, cells
        else:
            (empty if len(cells) > 1 or source.separator is None else blank).append(line)


def _body(rows: Iterable[Row], place: str, sheet: bool, head: Head, width: int) -> Iterator[Row]:
    """The rows of data, all of one width. Lines that hold no data join those that `head` skipped."""
    starts = {"#", "%", *(cells[0] for cells in head.headers)}
    titles = [["EOF"], *(filled(cells) for _, cells in head.skipped)]  # joined files repeat these
    first = itertools.zip_longest(
        *([cell.strip() for cell in row[:width]] for _, row in head.data[:9]), fillvalue=""
    )
    # A column of labels may hold a number or two.
    valued = {
        at for at, cells in enumerate(first) if sum(is_value(one) or -is_word(one) for one in cells) > 0
    }
    probe, titled, heading = max(valued, default=1 % width), False, 0
    for line, cells in rows:
        # Most rows show at a glance that they hold data.
        if not (len(cells) == width and cells[probe][:1] in _DIGITS and cells[0].strip() not in starts):
            found = filled(cells)
            words = [cell for cell in found if cell.lower() not in MISSING]
            comment = found[0] in ("#", "%") or (len(cells) != width and is_comment(found[0]))
            prose = len(found) == 1 or (" " in found[0] and 0 in valued and not heading)
            remark = prose and len(words) == len(found) < width and not is_value(found[0])
            names = len(set(words)) == len(words) and not any(map(is_value, words))
            names = names and sum(found[at] in words for at in valued if at < len(found)) > 1
            names = names or (found[0] in starts - {""} and bool(valued))
            if comment or remark or names or found in head.headers:
                head.skipped.append((line, cells))
                if titled if found in head.headers else names and not (comment or remark):
                    heading = heading or line  # of a second table, unless it is a note below the last row
                titled |= remark and not comment and found not in titles
                continue
            if len(found) > width or (len(cells) < width and not sheet):
                raise second_table(place, heading) if heading else _misfit(place, (line, cells), width, sheet)
            cells = (cells + [""] * width)[:width]
        if heading:
            raise second_table(place, heading)
        titled = False
        yield line, cells


def _misfit(place: str, row: Row, width: int, sheet: bool) -> InputError:
    if sheet:
        return InputError(
            f"{place} {row[0]}: {quoted(filled(row[1])[-1])} stands beside the table, under no name. "
            "Name its column or clear the cell."
        )
    return InputError(
        f"{place} {row[0]} has {len(row[1])} cells where the table has {width}. "
        "Complete the line, or put quotes round any cell that holds the separator."
    )
