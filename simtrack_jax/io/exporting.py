"""Writing a complex for other tools, as CSV or HIF."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.data import interchange, tables
from simtrack_jax.data.timeline import Timeline
from simtrack_jax.errors import InputError

# A leading apostrophe gets another, so that removing one always gives the text back.
_FORMULA = re.compile(r"['\t\r\n]|\s*[=+\-@＝＋－＠]")


def export(timeline: Timeline, path: PathLike, *, events: bool, minimum: float | None) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_csv(tables.events(timeline) if events else tables.probabilities(timeline, minimum), path)
    elif suffix == ".json" and not events:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(interchange.to_hif(timeline), allow_nan=False), encoding="ascii")
    else:
        raise InputError(f"Cannot export to {path}: end the name in .csv, or in .hif.json without events.")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write `table` so that a spreadsheet takes no text in it for a formula."""
    cells = {name: _as_cells(column) for name, column in table.items()}
    with replacing(path) as scratch:
        pd.DataFrame(cells).to_csv(scratch, index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _as_cells(column: pd.Series) -> Any:
    if column.dtype.kind in "biuf":
        return column
    if column.dtype == object:  # a list has no hash
        column = column.map(lambda value: tuple(value) if isinstance(value, list) else value)
    codes, distinct = pd.factorize(column)
    return np.array([*map(_as_cell, distinct), ""], object)[codes]  # a missing value has the code −1


def _as_cell(value: Any) -> str:
    if isinstance(value, tuple):
        return json.dumps(value, ensure_ascii=False)
    text = value.isoformat() if hasattr(value, "isoformat") else value
    return f"'{text}" if _FORMULA.match(text) else text


def export_table(table: pd.DataFrame, path: PathLike) -> None:
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"Cannot export a table to {path}: end the name in .csv.")
    write_csv(table, path)
