"""Numbers as people write them."""

import contextlib
import dataclasses
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Shaped

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import is_sheet_error
from simtrack_jax.io.read.table import Column
from simtrack_jax.notes import Notes, quoted
from simtrack_jax.spelling import spelt

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "missing", "\\n", *"-–—?."]
)
_SPELLINGS = sorted({form for word in MISSING for form in (word, word.upper(), word.title())} | {"NaN"})
_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = str.maketrans("−–－．\u00a0\u202f\u2009’'", "---.     ")
_NUMBER = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for point, other in (".,", ",.")
}
_SYMBOL = re.compile(r" ?[$€£¥%] ?")
_NEGATED = re.compile(r"\( ?([\d.,][^()]*?) ?\)|([\d.,].*?) ?-")
_EVIDENCE_ROWS = 1000
_INFINITE = "is infinite. Correct it, or leave the cell empty if it is missing."


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell.translate(_PLAIN)) for pattern in _NUMBER.values())


def is_amount(cell: str) -> bool:
    """Whether a cell is a number, perhaps as a spreadsheet shows it: (12.5), 12.5-, $12.50, 12 % or TRUE."""
    return bool(_NUMBER["."].fullmatch(cell)) or is_number(_without_symbols(cell)) or cell.lower() in _TRUTH


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a usual spelling of "missing"."""
    return cell.lower() not in MISSING and not is_number(cell)


def with_numbers(
    table: Sequence[Column], *, missing: Sequence[str], decimal: str | None, semicolons: bool = False
) -> list[Column]:
    """Each column with its `numbers`, or with the `fault` that it has none.

    A column whose cells leave the decimal mark open takes the one that the others prove.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"The decimal mark must be '.' or ','; got {decimal!r}.")
    words = [word for word in missing if not _NUMBER["."].fullmatch(word)]  # a code may be a time or a label
    evidence = [
        _evidence(column) if decimal is None and _may_be_numbers(column, words) else (None, None)
        for column in table
    ]
    proven = {mark for mark, _ in evidence if mark}
    shared = decimal or (proven.pop() if len(proven) == 1 else None)
    typed = []
    for column, (own, unclear) in zip(table, evidence, strict=True):
        try:
            column = _parsed(column, words, own or shared or ".")
            if unclear is not None and not own and not shared:
                column = _in_doubt(column, unclear, missing, semicolons)
        except InputError as fault:
            column = dataclasses.replace(column, numbers=None, fault=str(fault))
        typed.append(column)
    return typed


def read_numbers(
    columns: Sequence[Column], notes: Notes, *, missing: Sequence[str] = ()
) -> Float[np.ndarray, "rows columns"]:
    """The typed columns as finite numbers, with NaN for what is missing."""
    values = np.empty((len(columns[0].cells), len(columns)), order="F")  # later passes go by column
    for place, column in enumerate(columns):
        if column.numbers is None:
            raise InputError(column.fault)
        values[:, place] = column.numbers
        if (infinite := np.isinf(values[:, place])).any():
            raise column.error(infinite, _INFINITE)
    doubt = next((column.doubt for column in columns if column.doubt), None)
    if doubt and any(_has_whole(column, r"-?\d{3}", missing) for column in columns if column.is_text):
        raise InputError(doubt)
    if caveat := next((column.caveat for column in columns if column.caveat), None):
        notes.warn(caveat)
    values[np.isin(values, [_parse(word, ".") for word in missing if _NUMBER["."].fullmatch(word)])] = np.nan
    return values


def _may_be_numbers(column: Column, missing: Sequence[str]) -> bool:
    """A quick look at the first cell, which spares columns of labels and dates a pass over all."""
    first = column.cells[0]
    return column.is_text and (is_amount(first) or not is_word(first) or first in missing)


def _evidence(column: Column) -> tuple[str | None, int | None]:
    """The decimal mark that some cell proves, or else the row of a cell such as 1,234 that proves nothing."""
    unclear = None
    for mark in ",.":
        for row in np.flatnonzero(_holds(column.cells, mark))[:_EVIDENCE_ROWS]:
            fits = [point for point in ".," if _NUMBER[point].fullmatch(_without_symbols(column.cells[row]))]
            if len(fits) == 1:
                return fits[0], None
            if fits and unclear is None:
                unclear = int(row)
    return None, unclear


def which_mark(column: Column, row: int) -> str:
    marks = " or ".join(spelt("decimal", mark) for mark in ",.")
    return f"{column.cell_at(row)} may have decimals or thousands. Name the decimal mark: {marks}."


def _in_doubt(column: Column, row: int, missing: Sequence[str], semicolons: bool) -> Column:
    """Three decimals throughout are common. 1.234 beside a bare 987 is how thousands look."""
    doubt = which_mark(column, row)
    if "," in column.cells[row] or _has_whole(column, r"-?[1-9]\d{0,2}", missing):
        raise InputError(doubt)
    caveat = (
        f"{column.cell_at(row)} was read with decimals. If the point marks thousands, give "
        f"{spelt('decimal', ',')}."
    )
    return dataclasses.replace(column, doubt=doubt, caveat=caveat if semicolons else column.caveat)


def _has_whole(column: Column, form: str, missing: Sequence[str]) -> bool:
    return any(re.fullmatch(form, cell) and cell not in missing for cell in column.cells[:_EVIDENCE_ROWS])


def _parsed(column: Column, missing: Sequence[str], point: str) -> Column:
    cells = column.cells
    if cells.dtype.kind in "biuf":
        return dataclasses.replace(column, numbers=cells)
    if not column.is_text:
        raise InputError(
            f"Column {quoted(column.name)} holds {cells.dtype}, not real numbers. Leave it out with "
            f"{spelt('exclude')}."
        )
    if not _may_be_numbers(column, missing):
        raise _not_a_number(column, 0, point)
    values = np.full(len(cells), np.nan)
    castable = point == "." and not _holds(cells, "_").any()  # float() reads 1_0 as 10
    for words in (["", *missing], [*_SPELLINGS, *missing]):  # the longer list is slow, and seldom needed
        present = np.ones(len(values), bool)
        for word in words:
            present &= cells != word
        if castable:
            with contextlib.suppress(ValueError):
                np.copyto(values, cells, casting="unsafe", where=present)
                return dataclasses.replace(column, numbers=values)
    values[:], caveat = np.nan, ""
    for row in np.flatnonzero(present).tolist():
        cell = cells[row]
        if _NUMBER[point].fullmatch(plain := cell.translate(_PLAIN)):
            values[row] = _parse(plain, point)
        elif _NUMBER[point].fullmatch(plain := _without_symbols(cell)):
            values[row] = _parse(plain, point) / (100 if "%" in cell else 1)
            if not caveat and cell.endswith((")", "-")):
                caveat = f"{column.cell_at(row)} and the like were read as negative numbers, as in accounts."
        elif cell.lower() in _TRUTH:
            values[row] = _TRUTH[cell.lower()]
        elif cell.lower() not in MISSING:
            raise _not_a_number(column, row, point)
    return dataclasses.replace(column, numbers=values, caveat=caveat)


def _not_a_number(column: Column, row: int, point: str) -> InputError:
    """Only a cell that can hold no reading may be declared missing, and only a column of text left out."""
    cell, sample = column.cells[row], column.cells[:: 1 + len(column.cells) // 50].tolist()
    if re.fullmatch(r"(?i)[-+]?inf(inity)?", cell):
        return InputError(f"{column.cell_at(row)} {_INFINITE}")
    if cell.startswith("="):
        advice = "It is a formula without its value. Open the file in a spreadsheet program, and save it."
    elif is_amount(cell):
        advice = f"The other numbers have {point!r} as their decimal mark. Use one mark throughout."
    elif re.fullmatch("#+", cell):
        advice = "The column was too narrow to show it. Widen the column, and save the file again."
    elif re.match(r"\W*\d", cell):
        advice = "Write the number alone, without a unit, a bound or a remark."
    elif any(re.match(r"\d+[-/.:]\d", other) for other in sample) and not any(map(is_amount, sample)):
        advice = "The rest of the column looks like times. Correct it or delete the row."
    elif not any(map(is_amount, sample)) and not is_sheet_error(cell):
        advice = f"The column holds text. Choose the columns of readings with {spelt('columns')}."
    elif re.search(r"\d", cell) and not is_sheet_error(cell):
        advice = "Correct it, or leave the cell empty if it is missing."
    else:
        advice = f"If it marks a missing value, give {spelt('missing', str(cell)[:60])}."
    if row == 0 and column.name.isdecimal() and column.lines[0] == 1:
        advice += f" If the line holds names, give {spelt('header', True)}."
    return InputError(f"{column.cell_at(row)} is not a number. {advice}")


def _without_symbols(cell: str) -> str:
    plain = cell.translate(_PLAIN)
    if (symbol := _SYMBOL.search(plain)) and not (
        re.search(r"\d", plain[: symbol.start()]) and re.search(r"\d", plain[symbol.end() :])
    ):
        plain = plain.replace(symbol[0], "", 1)
    return f"-{negated[1] or negated[2]}" if (negated := _NEGATED.fullmatch(plain)) else plain


def _parse(cell: str, point: str) -> float:
    return float(cell.replace(" ", "").replace("," if point == "." else ".", "").replace(",", "."))


def _holds(cells: Shaped[np.ndarray, " rows"], text: str) -> Bool[np.ndarray, " rows"]:
    return np.strings.find(cells, text) >= 0
