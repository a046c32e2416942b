"""Numbers as people write them."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Shaped

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import quoted
from simtrack_jax.io.read.table import Column

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "missing", "\\n", *"-–—?."]
)
_SPELLINGS = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "})
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for point, other in (".,", ",.")
}
_EVIDENCE_ROWS = 1000


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.translate(_PLAIN)) for pattern in _NUMBER.values())


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a usual spelling of "missing"."""
    return cell.lower() not in MISSING and not is_number(cell)


def read_numbers(
    columns: Sequence[Column], *, missing: Sequence[str] = (), decimal: str | None = None
) -> Float[np.ndarray, "rows columns"]:
    """The columns as finite numbers, with NaN for what is missing."""
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ','; got {decimal!r}.")
    point = decimal or _decimal_mark([column for column in columns if column.is_text])
    codes = [_parse(word, ".") for word in missing if _NUMBER["."].fullmatch(word)]
    values = np.empty((len(columns[0].cells), len(columns)))
    for place, column in enumerate(columns):
        if column.cells.dtype.kind not in "Tbiuf":
            raise InputError(
                f"Column {quoted(column.name)} holds {column.cells.dtype}, not real numbers. "
                "Leave it out with exclude=."
            )
        values[:, place] = _from_text(column, missing, point) if column.is_text else column.cells
        if (infinite := np.isinf(values[:, place])).any():
            raise column.error(infinite, "is infinite. Correct it, or leave the cell empty if it is missing.")
    values[np.isin(values, codes)] = np.nan
    return values


def _from_text(column: Column, missing: Sequence[str], point: str) -> Float[np.ndarray, " rows"]:
    values = np.full(len(column.cells), np.nan)
    castable = point == "." and not _holds(column.cells, "_").any()  # float() reads 1_0 as 10
    for words in (
        ["", *missing],
        [*_SPELLINGS, *missing],
    ):  # the longer list takes time, and is seldom needed
        present = np.ones(len(values), bool)
        for word in words:
            present &= column.cells != word
        if castable:
            with contextlib.suppress(ValueError):
                np.copyto(values, column.cells, casting="unsafe", where=present)
                return values
    values[:] = np.nan
    for row in np.flatnonzero(present):
        cell = column.cells[row]
        if _NUMBER[point].fullmatch(plain := cell.translate(_PLAIN)):
            values[row] = _parse(plain, point)
        elif cell.lower() in MISSING:
            values[row] = np.nan
        else:
            advice = (
                f"If it marks a missing value, give missing={quoted(cell)}; or skip the column with exclude=."
            )
            if is_number(cell):
                advice = f"The rest of the table has {point!r} as its decimal mark. Use one mark throughout."
            raise column.error(np.arange(len(present)) == row, f"is not a number. {advice}")
    return values


def _parse(cell: str, point: str) -> float:
    return float(cell.replace(" ", "").replace("," if point == "." else ".", "").replace(",", "."))


def _decimal_mark(columns: Sequence[Column]) -> str:
    """The mark that some cell proves. A cell such as 1,234 or 1.234 proves nothing."""
    doubtful = {}
    for mark in ",.":
        for column in columns:
            for row in np.flatnonzero(_holds(column.cells, mark))[:_EVIDENCE_ROWS]:
                cell = column.cells[row].translate(_PLAIN)
                fits = [point for point in ".," if _NUMBER[point].fullmatch(cell)]
                if len(fits) == 1:
                    return fits[0]
                if fits:
                    doubtful[mark] = column[row : row + 1]
    # Three decimals throughout are common. 1.234 beside a bare 987 is how thousands look.
    bare = (re.fullmatch(r"-?\d{3}", cell) for column in columns for cell in column.cells[:_EVIDENCE_ROWS])
    if "," in doubtful or (doubtful and any(bare)):
        problem = "may have decimals or thousands. Name the decimal mark: decimal=',' or decimal='.'."
        raise next(iter(doubtful.values())).error(np.ones(1, bool), problem)
    return "."


def _holds(cells: Shaped[np.ndarray, " rows"], text: str) -> Bool[np.ndarray, " rows"]:
    return np.strings.find(cells, text) >= 0
