"""Delimited text as rows of cells, with its separator found by looking."""

import collections
import csv
import itertools
from collections.abc import Iterable, Iterator
from typing import IO

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.table import Row, Rows

_SEPARATORS = "\t;|, "  # of equally good ones the first wins: commas and spaces also occur inside cells
_SAMPLE_LINES = 200


def read_delimited(text: IO[str], name: str) -> Rows:
    sample = list(itertools.islice((line for line in text if line.strip()), _SAMPLE_LINES))
    if sample and sample[0].lstrip().startswith(('{"', "[{", "{\n", "[\n", "[[")):
        raise InputError(
            f"{name} is JSON, not a table. Read HIF and AHORN files as contacts; load any other with "
            "pandas.read_json, and pass the DataFrame."
        )
    separator = max(_SEPARATORS, key=lambda separator: _regularity(sample, separator))
    text.seek(0)
    most = 1 + sum(block.count("\n") for block in iter(lambda: text.read(2**20), ""))
    text.seek(0)
    return Rows(name, _rows(text, separator, name), most, separator)


def _rows(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    lines = (line.lstrip("\ufeff").rstrip("\x1a") for line in lines)  # marks left by joining files
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line + 1}: {error}. Look for a quote that is not closed.") from error


def _regularity(sample: list[str], separator: str) -> int:
    """How many lines the separator splits into the most common number of cells."""
    try:
        rows = [
            cells for _, cells in _rows(sample, separator, "") if len(cells) > 1 and "".join(cells).strip()
        ]
    except InputError:
        return 0
    # One more is allowed, because some lines may end in a separator.
    widths = collections.Counter(len(cells) for cells in rows if not cells[0].startswith(("#", "%", "//")))
    widths.update(len(cells) - 1 for cells in rows if not cells[-1])
    regular = max(widths.values(), default=0)
    return regular if separator != " " else regular // 2  # titles and dates hold spaces too
