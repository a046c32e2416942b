"""A sheet of an .xlsx workbook, as rows of cells."""

import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from simtrack_jax.errors import InputError
from simtrack_jax.extras import import_extra
from simtrack_jax.io.read.sources.files import BLOCK, check_unpacked, choose, reading
from simtrack_jax.io.read.table import Row, Rows
from simtrack_jax.options import ReadOptions

_MOST_ROWS = 2**20  # of the format
_ROW = re.compile(rb"<(?:\w+:)?row[\s>]")
_UNCOMPUTED = re.compile(rb"</f>(?:<v ?/>|<v></v>|</c>)")


def read_workbook(content: bytes, name: str, options: ReadOptions) -> Rows:
    """The sheet that `options` name, or the only visible one that holds anything."""
    with reading(name):
        most, uncomputed = _survey(content, name)
    openpyxl = import_extra("openpyxl", extra="excel")

    def sheets(*, values: bool) -> dict[str, Any]:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
        return {sheet.title: sheet for sheet in book.worksheets}

    with reading(name):
        found = sheets(values=True)
        visible = [title for title, sheet in found.items() if sheet.sheet_state == "visible"]
        used = [title for title in visible if any(any(map(_text, row)) for row in _values(found[title]))]
        title = choose("sheet", dict.fromkeys(found, ""), used or visible[:1], options, name)
        rows = _values(found[title])
        if uncomputed:  # such a cell would pass for an empty one
            rows = map(_or_formulas, rows, _values(sheets(values=False)[title]))
    name = f"{name}, sheet {title!r}" if len(found) > 1 else name
    return Rows(name, _as_text(rows, name), most, None)


def _survey(content: bytes, name: str) -> tuple[int, bool]:
    """The most rows in a sheet, and whether some formula lacks its value. The stated sizes may be wrong."""
    most, uncomputed = 1, False
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), name)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{name} is an office document, but not an .xlsx workbook. Save it as one.")
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is not packed as a workbook is")  # bzip2 has no bounded read
            with archive.open(member) as stream:
                rows = 0
                while block := stream.read(BLOCK):
                    rows += 1 + sum(1 for _ in _ROW.finditer(block))  # one may lie across two blocks
                    uncomputed = uncomputed or _UNCOMPUTED.search(block) is not None
            most = max(most, rows)
    return min(most, _MOST_ROWS), uncomputed


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()
    return itertools.islice(sheet.iter_rows(values_only=True), _MOST_ROWS)


def _or_formulas(values: tuple[Any, ...], formulas: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(formula if value is None else value for value, formula in zip(values, formulas, strict=True))


def _as_text(rows: Iterator[tuple[Any, ...]], name: str) -> Iterator[Row]:
    numbered = enumerate(rows, 1)
    while True:
        with reading(name):
            block = [(line, [_text(cell) for cell in row]) for line, row in itertools.islice(numbered, 100)]
        if not block:
            return
        yield from block


def _text(cell: Any) -> str:
    """The cell as it would be written in a CSV file that leaves nothing in doubt."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 1.234 could be thousands
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if cell is None else str(cell)
