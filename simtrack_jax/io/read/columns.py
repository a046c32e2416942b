"""Typed columns from any source."""

from typing import Any

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.cells import read_cells
from simtrack_jax.io.read.numbers import with_numbers
from simtrack_jax.io.read.sources import Opened, open_source
from simtrack_jax.io.read.sources.frames import from_array
from simtrack_jax.io.read.table import Column, Rows, as_names
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions


def read_source(source: Any, options: ReadOptions, notes: Notes) -> list[Column] | np.ndarray:
    """A table's typed columns, or the array that `source` is or holds. Either may be read again."""
    if isinstance(source, list) and source and isinstance(source[0], Column):
        return source
    opened = open_source(source, options, notes)
    return opened if isinstance(opened, np.ndarray) else typed(opened, options, notes)


def read_columns(source: Any, options: ReadOptions, notes: Notes) -> list[Column]:
    """The typed columns of a table or a two-dimensional array."""
    table = read_source(source, options, notes)
    return typed(table, options, notes) if isinstance(table, np.ndarray) else table


def typed(opened: Opened, options: ReadOptions, notes: Notes) -> list[Column]:
    """What a source gave, as typed columns with at least one row."""
    missing, name, semicolons = as_names(options.get("missing")), "The table", False
    if isinstance(opened, Rows):
        name, semicolons = opened.name, opened.separator == ";"
        opened = read_cells(opened, notes, header=options.get("header"), missing=missing)
    elif isinstance(opened, np.ndarray):
        opened = from_array(opened)
    if not opened or not len(opened[0].cells):
        raise InputError(f"{name} has no rows of data.")
    return with_numbers(opened, missing=missing, decimal=options.get("decimal"), semicolons=semicolons)
