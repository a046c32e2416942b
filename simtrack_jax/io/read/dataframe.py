"""Any table as a pandas DataFrame, to be split by its columns and then read part by part."""

from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.io.read.numbers import read_numbers
from simtrack_jax.io.read.signals import open_input
from simtrack_jax.io.read.sources import LINES, read_columns
from simtrack_jax.io.read.table import Column, as_names
from simtrack_jax.options import ReadOptions


def read_table(source: Any, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Every column and index level of a table from any source, under its name as text.

    Numbers are typed, and labels stay as written. The index and `attrs` hold where each row came from, so
    the messages about a part that keeps them name the file's lines. Read each part with the same `options`.
    """
    table = read_columns(open_input(source, options, notes), notes)
    frame = pd.DataFrame({at: _values(column, options) for at, column in enumerate(table)})
    frame.columns, frame.index = [column.name for column in table], pd.Index(table[0].lines, name=LINES)
    frame.attrs = {"origin": table[0].origin, "index": [column.name for column in table if column.is_index]}
    return frame


def _values(column: Column, options: ReadOptions) -> Any:
    if column.timezone is not None:
        return pd.DatetimeIndex(column.cells, tz="UTC").tz_convert(column.timezone)
    if not column.is_text:
        return column.cells
    try:
        if (column.cells.astype(np.int64).astype(column.cells.dtype) == column.cells).all():
            return column.cells.astype(np.int64)
    except (ValueError, OverflowError):
        try:
            missing = as_names(options.get("missing"))
            return read_numbers([column], missing=missing, decimal=options.get("decimal"))[:, 0]
        except InputError:
            pass
    return column.cells.astype(object)
