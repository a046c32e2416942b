"""Rows of text, and named columns of cells that know where they came from."""

import dataclasses
import functools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Real, Shaped

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.names import is_sheet_error, name_key
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, quoted, some

TEXT = np.dtypes.StringDType()
_CELLS_AT_ONCE = 200_000
_BYTES_PER_COLUMN = 2500

SAMPLE_ROWS = 200  # among which the header is sought

Row = tuple[int, list[str]]  # a line's number and its cells


class Rows(NamedTuple):
    """The rows of a text file or a sheet, among which the table has yet to be found.

    Attributes:
        most: no fewer than there are.
        separator: None for a sheet, whose rows end at their last cell.
    """

    name: str
    rows: Iterator[Row]
    most: int
    separator: str | None


@dataclasses.dataclass(frozen=True)
class Column:
    """One column, as text, numbers or dates.

    Attributes:
        name: its header, or its position from 0 if the table has none.
        cells: "" stands for an empty cell of text.
        origin: what a message puts before a line's number.
        lines: each cell's line.
        timezone: the zone of dates that came with one; they are held in UTC.
        is_index: whether it is a level of a DataFrame's index, which is never a signal.
        empty_lines: those of the table that hold no cell, and so have no row here.
        break_line: that of the first title or header between two rows, or 0.
        numbers: the cells once typed, with NaN for the missing ones. None if some cell is not a number.
        fault: the message that says which.
        doubt: the message that asks for the decimal mark, if nothing in the table proves it.
        caveat: a warning for whoever uses the numbers.
    """

    name: str
    cells: Shaped[np.ndarray, " rows"]
    origin: str
    lines: Int[np.ndarray, " rows"]
    timezone: str | None = None
    is_index: bool = False
    empty_lines: tuple[int, ...] = ()
    break_line: int = 0
    numbers: Real[np.ndarray, " rows"] | None = None
    fault: str = ""
    doubt: str = ""
    caveat: str = ""

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    @functools.cached_property
    def key(self) -> str:
        """The name without case, a unit or punctuation, to compare with usual names."""
        return name_key(self.name)

    @property
    def holds_labels(self) -> bool:
        """Whether the cells are words or whole numbers, as names are and most readings are not."""
        if self.numbers is None:
            return self.is_text
        return self.numbers.dtype.kind != "f" or not (self.numbers > np.floor(self.numbers)).any()

    def __getitem__(self, rows: Any) -> Self:
        numbers = None if self.numbers is None else self.numbers[rows]
        return dataclasses.replace(self, cells=self.cells[rows], lines=self.lines[rows], numbers=numbers)

    def cell_at(self, row: int) -> str:
        """A cell and where it stands, to begin a message."""
        return f"{self.origin} {self.lines[row]}, column {quoted(self.name)}: {quoted(self.cells[row])}"

    def error(self, bad: Bool[np.ndarray, " rows"], problem: str) -> InputError:
        """The error for the first of the `bad` cells."""
        return InputError(f"{self.cell_at(int(np.argmax(bad)))} {problem}")

    def distinct(self) -> tuple[Int[np.ndarray, " rows"], Self]:
        """Each row's place among the distinct cells, and those cells where they first occur."""
        codes = np.empty(len(self.cells), np.int32)
        if self.is_text:
            seen: dict[str, int] = {}
            for start in range(0, len(codes), _CELLS_AT_ONCE):  # Python strings are large
                block = slice(start, start + _CELLS_AT_ONCE)
                codes[block] = [seen.setdefault(cell, len(seen)) for cell in self.cells[block].tolist()]
        else:
            codes[:] = pd.factorize(self.cells, use_na_sentinel=False)[0]
        return codes, self[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]


def require_room(name: str, columns: int, bytes_in_each: int) -> None:
    """Refuse a table before its cells are split or typed."""
    work = f"Reading {name}, with {columns:,} columns,"
    require_memory(columns * (_BYTES_PER_COLUMN + bytes_in_each), work, "Split it by rows or by columns.")


def as_dates(dates: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " rows"]:
    """In microseconds, which reach from the year 1, unless the dates lie so close that nanoseconds matter."""
    rounded = dates.astype("datetime64[us]")
    if dates.dtype != "datetime64[ns]" or np.isnat(dates).any() or (rounded == dates).all():
        return rounded
    return dates if np.ptp(rounded) < np.timedelta64(len(dates), "ms") else rounded


def filled(cells: list[str]) -> list[str]:
    """The cells up to the last that holds something."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_column(columns: Sequence[Column], name: object) -> Column:
    matches = [column for column in columns if column.name == as_label(name)]
    if not matches:
        raise unknown_name("column", str(name), [column.name for column in columns])
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are named {quoted(name)}. Give each its own name.")
    return matches[0]


def read_labels(*columns: Column) -> tuple[list[str], Int[np.ndarray, "rows columns"]]:
    """The nodes that the columns name, in natural order, and each cell's place among them."""
    found = []
    for column in columns:
        codes, distinct = column.distinct()
        names = ["" if pd.isna(cell) else as_label(cell) for cell in distinct.cells.tolist()]
        if (bad := np.array([not name or is_sheet_error(name) for name in names])).any():
            raise distinct.error(bad, "does not name a node. Fill it in or delete the row.")
        found.append((codes, names))
    if all(re.fullmatch(r"[0-9]+\.0", name) for _, names in found for name in names):  # saved as floats
        found = [(codes, [name[:-2] for name in names]) for codes, names in found]
    labels = in_natural_order({name for _, names in found for name in names})
    place = {label: index for index, label in enumerate(labels)}
    places = [np.array([place[name] for name in names], np.int32)[codes] for codes, names in found]
    return labels, np.column_stack(places)


def warn_of_lookalikes(labels: Iterable[str], notes: Notes) -> None:
    """A slip in one row, or a column that was saved as floats, would split a node in two."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        plain = re.sub(r"\.0?$", "", unicodedata.normalize("NFKC", label).casefold())
        spellings.setdefault(plain, []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        notes.warn(f"These labels look alike, but count as different nodes: {some(alike)}.")


def as_label(value: object) -> str:
    """A node's name. Text stays as it is, so "007" is not "7"; the number 7.0 is "7"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = str(value).strip().encode(errors="backslashreplace").decode()  # JSON can hold half a character
    return unicodedata.normalize("NFC", text)


def typed_labels(labels: Sequence[str]) -> list[str] | list[int]:
    """Integers if every label is written just as an integer is, and the text otherwise."""
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", label) for label in labels)
    return [int(label) for label in labels] if whole else list(labels)


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted with "n2" before "n10"."""
    return sorted(labels, key=lambda label: (re.sub(r"\d+", lambda run: run[0].zfill(24), label), label))


def as_names(names: Any) -> list[str]:
    """An option that takes none, one or several names."""
    if names is None:
        return []
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [as_label(name) for name in (names if several else [names])]
