"""Delimited text, with its separator, title and header found by looking."""

import collections
import csv
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import IO

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import Notes, quoted
from simtrack_jax.io.read.numbers import MISSING, is_number, is_word
from simtrack_jax.io.read.roles import is_usual
from simtrack_jax.io.read.table import TEXT, Column, as_label
from simtrack_jax.io.read.times import is_date
from simtrack_jax.memory import require_memory

Row = tuple[int, list[str]]  # a line's number and its cells

_SEPARATORS = "\t;|, "  # of equally good ones the first wins: commas and spaces also occur inside cells
_SAMPLE_LINES = 200
_CELLS_AT_ONCE = 50_000
_BYTES_PER_CELL = 40


def read_delimited(
    text: IO[str], name: str, notes: Notes, *, header: bool | None, missing: Sequence[str] = ()
) -> list[Column]:
    """The columns of a table, as text."""
    sample = list(itertools.islice((line for line in text if line.strip()), _SAMPLE_LINES))
    separator = max(_SEPARATORS, key=lambda separator: _regularity(sample, separator))
    text.seek(0)
    most_rows = 1 + sum(block.count("\n") for block in iter(lambda: text.read(2**20), ""))
    text.seek(0)
    blank: list[int] = []
    rows = _rows(text, separator, name, blank)
    top = list(itertools.islice(rows, _SAMPLE_LINES))
    if not top:
        raise InputError(f"{name} is empty.")
    skipped, top = _split_title(top)
    first = _filled(top[0][1])
    if header is None:
        known = [["NA" if cell in missing else cell for cell in _filled(cells)] for _, cells in top]
        header = _is_header(known[0], known[1:], name, notes)
        if not header and len(set(first)) == len(first) and not any(map(is_date, first)):
            notes.append(f"{name}: the first line was read as data; header=True reads it as names.")
    width = max(len(_filled(cells)) for _, cells in top)
    names = [str(place) for place in range(width)]
    if header:
        top, names = top[1:], [as_label(cell) for cell in first]
        if top and all(len(_filled(cells)) == len(first) + 1 for _, cells in top):
            names.insert(0, "")  # R writes no header above its row names
    require_memory(most_rows * len(names) * _BYTES_PER_CELL, f"Reading {name}", "Split the file.")
    cells, lines, count = np.empty((most_rows, len(names)), TEXT), np.empty(most_rows, np.int32), 0
    body = _body(itertools.chain(top, rows), first if header else None, len(names), name, skipped)
    while block := list(itertools.islice(body, 1 + _CELLS_AT_ONCE // len(names))):
        place = slice(count, count := count + len(block))
        lines[place] = [line for line, _ in block]
        cells[place] = np.strings.strip(np.array([row for _, row in block], TEXT))
    if blank:
        notes.append(f"{name}: skipped {len(blank):,} row(s) of empty cells, the first at line {blank[0]}.")
    if skipped:
        line, row = skipped[0]
        notes.warn(
            f"{name}: skipped {len(skipped):,} line(s) that hold no data, such as titles and repeated "
            f"headers. The first is line {line}: {quoted(separator.join(_filled(row)))}."
        )
    return [
        Column(title, cells[:count, at], f"{name}, line", lines[:count]) for at, title in enumerate(names)
    ]


def _rows(lines: Iterable[str], separator: str, name: str, blank: list[int]) -> Iterator[Row]:
    """The rows that hold something. The lines that hold only separators go to `blank`."""
    lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in lines)  # marks left by joining files
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line + 1, cells
            elif len(cells) > 1:
                blank.append(line + 1)
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line + 1}: {error}. Look for a quote that is not closed.") from error


def _regularity(sample: list[str], separator: str) -> int:
    """How many lines the separator splits into the most common number of cells."""
    try:
        rows = [cells for _, cells in _rows(sample, separator, "", []) if len(cells) > 1]
    except InputError:
        return 0
    # One more is allowed, because some lines may end in a separator.
    widths = collections.Counter(len(cells) for cells in rows if not cells[0].startswith("#"))
    widths.update(len(cells) - 1 for cells in rows if not cells[-1])
    regular = max(widths.values(), default=0)
    return regular if separator != " " else regular // 2  # titles and dates hold spaces too


def _filled(cells: list[str]) -> list[str]:
    """The cells up to the last that holds something."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _split_title(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines above the table, and the rest."""
    width = statistics.median_high(len(_filled(cells)) for _, cells in rows)
    for place, (line, cells) in enumerate(rows):
        filled, below = _filled(cells), rows[place + 1 : place + 2]
        above_values = any(_is_value(cell.strip()) for _, row in below for cell in row)
        if filled[0].startswith(("#", "%")) and filled[0].lower() not in MISSING:
            names = [filled[0][1:].strip(), *filled[1:]]
            names = names[1:] if len(names) > width and not names[0] else names
            if len(names) == width and above_values:  # a header, as numpy.savetxt writes it
                return rows[:place], [(line, names), *rows[place + 1 :]]
        elif (
            len(filled) >= width
            or (len(cells) == width - 1 > 1 and above_values)
            or all(_is_value(cell) or cell.lower() in MISSING for cell in filled)
        ):
            return rows[:place], rows[place:]
    return [], rows


def _is_header(first: list[str], body: list[list[str]], name: str, notes: Notes) -> bool:
    if all(any(len(cell) > 1 and is_usual(cell, end) for cell in first) for end in ("source", "target")):
        return True
    body = [row for row in map(_filled, body) if row != first]
    below = [
        [row[at] for row in body if at < len(row) and row[at].lower() not in MISSING]
        for at in range(len(first))
    ]
    words = [is_word(cell) and not is_date(cell) for cell in first]
    for word, cell, cells in zip(words, first, below, strict=True):
        if word and cell not in cells and 2 * sum(map(_is_value, cells[:20])) > len(cells[:20]):
            return True
    numbered = all(re.fullmatch(r"\d*|NA", cell) for cell in first) and len(set(first)) == len(first) > 1
    fractions = (
        2 * sum(not cell.lstrip("-").isdigit() for cell in cells) > len(cells) for cells in below[1:]
    )
    if numbered and (all(fractions) or all(map(_is_far_above, first[1:], below[1:]))):
        notes.append(f"{name}: the first line was read as names; header=False reads it as data.")
        return True
    return not body and words[0]


def _is_far_above(cell: str, cells: list[str]) -> bool:
    """Whether a whole number is a label such as 5308 over readings that are much smaller."""
    sizes = [len(other.lstrip("-")) for other in cells]
    return len(sizes) >= 10 and cell.isdecimal() and len(cell) >= max(sizes) + 2


def _body(
    rows: Iterable[Row], header: list[str] | None, width: int, name: str, skipped: list[Row]
) -> Iterator[Row]:
    """The rows of data, all of one width. Lines that hold no data go to `skipped`."""
    for line, cells in rows:
        if len(cells) == width and cells[1 % width] and (header is None or cells[0].strip() != header[0]):
            yield line, cells
            continue
        filled = _filled(cells)
        remark = len(filled) == 1 < width and not _is_value(filled[0]) and filled[0].lower() not in MISSING
        if filled == header or remark or (len(cells) != width and filled[0].startswith("#")):
            skipped.append((line, cells))
        elif len(filled) <= width <= len(cells):
            yield line, cells[:width]
        else:
            raise InputError(
                f"{name}, line {line} has {len(cells)} cells where the table has {width}. "
                "Complete the line, or put quotes round any cell that holds the separator."
            )
