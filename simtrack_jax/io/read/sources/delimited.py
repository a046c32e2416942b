"""Delimited text as rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.table import SAMPLE_ROWS, Row, Rows, require_room

_SEPARATORS = "\t;|, "  # the first that a row holds wins: commas and spaces also occur inside cells
_SAMPLE_LINES = 1000
_BYTES_PER_STRING = 120  # with the lists that hold it


def read_delimited(text: str, name: str) -> Rows:
    if re.match(r'\s*(\{["\r\n]|\[[{[\r\n])', text):
        raise InputError(
            f"{name} is JSON, not a table. Read HIF and AHORN files as contacts; load any other with "
            "pandas.read_json, and pass the DataFrame."
        )
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")
    sample = itertools.islice(filter(re.compile(r"(?![#%]|//).*\w").match, lines), _SAMPLE_LINES)
    # Titles and names are few, so the line with the median number of digits is a row of data.
    ranked = sorted(sample, key=lambda line: sum(map(line[:1000].count, "0123456789"))) or [""]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    typical = re.sub('"[^"]*"', "0", ranked[len(ranked) // 2])[-1000:].strip()
    try:
        separator = sniffer.sniff(typical, _SEPARATORS).delimiter
    except csv.Error:  # one column
        separator = " "
    lines.seek(0)
    most = 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
    require_room(
        name, 1 + max(line.count(separator) for line in ranked), min(most, SAMPLE_ROWS) * _BYTES_PER_STRING
    )
    joined = "\ufeff" in text or "\x1a" in text  # marks left by joining files
    unmarked = (line.lstrip("\ufeff").rstrip("\x1a") for line in lines) if joined else lines
    return Rows(name, _rows(unmarked, separator, name), most, separator)


def _rows(lines: Iterable[str], separator: str, name: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            yield line + 1, cells
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line + 1}: {error}. Look for a quote that is not closed.") from error
