"""Any table as a pandas DataFrame, to be split by its columns and then read part by part."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.columns import read_columns
from simtrack_jax.io.read.dates import is_date, read_zone
from simtrack_jax.io.read.signals import open_input
from simtrack_jax.io.read.sources.frames import LINES
from simtrack_jax.io.read.table import TEXT, Column
from simtrack_jax.io.read.times import read_times
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions


def read_table(source: Any, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Every column and index level of a table from any source, under its name as text.

    Numbers and dates are typed, and labels stay as written. The index and `attrs` hold where each row came
    from, so messages about a part that keeps them name the file's lines. Give each part the same `options`.
    """
    table = read_columns(open_input(source, options, notes), options, notes)
    frame = pd.DataFrame({at: _values(column, options) for at, column in enumerate(table)})
    frame.columns, frame.index = [column.name for column in table], pd.Index(table[0].lines, name=LINES)
    frame.attrs = {"origin": table[0].origin, "index": [column.name for column in table if column.is_index]}
    frame.attrs["empty"] = table[0].empty_lines
    return frame


def _values(column: Column, options: ReadOptions) -> Any:
    """Whatever is in doubt stays text, for the reader of each part to judge."""
    cells = column.cells
    if column.is_text and column.numbers is not None and not column.doubt and not column.caveat:
        if not column.holds_labels:
            return column.numbers
        with contextlib.suppress(ValueError, OverflowError):
            if ((whole := cells.astype(np.int64)).astype(TEXT) == cells).all():
                return whole
    elif column.is_text and is_date(cells[0]):
        with contextlib.suppress(InputError):  # the whole column may settle day and month where a part cannot
            times = read_times(column, options.get("time_format"))
            cells = times if times.dtype.kind == "M" else cells
    if cells.dtype.kind == "M" and (zone := read_zone(column)):
        return pd.DatetimeIndex(cells, tz="UTC").tz_convert(zone)
    return cells.astype(object) if cells.dtype == TEXT else cells
