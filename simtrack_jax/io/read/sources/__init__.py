"""Opening a file or an object of any supported kind."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.atomic import PathLike
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.sources.arrays import check_not_recordings, read_npy, read_parquet
from simtrack_jax.io.read.sources.delimited import read_delimited
from simtrack_jax.io.read.sources.files import ZIP, as_text, read_bytes
from simtrack_jax.io.read.sources.frames import from_frame, is_frame
from simtrack_jax.io.read.sources.matlab import is_matlab, read_matlab
from simtrack_jax.io.read.sources.workbooks import read_workbook
from simtrack_jax.io.read.sources.xarrays import from_xarray, is_xarray
from simtrack_jax.io.read.table import Column, Rows
from simtrack_jax.model.signals import as_real
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions

Opened = Rows | list[Column] | np.ndarray


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def open_source(source: Any, options: ReadOptions, notes: Notes) -> Opened:
    """Rows of text, named columns that are not yet typed, or an array of real numbers."""
    if is_path(source):
        opened = open_file(source, options, notes)
        return read_delimited(opened, str(source)) if isinstance(opened, str) else opened
    if is_xarray(source):
        source = from_xarray(source, options, notes)
    elif isinstance(source, Mapping):
        check_not_recordings(source.values(), notes, steps=False)
        source = _as_frame(dict(source))
    elif isinstance(source, list | tuple) and source:
        if all(map(is_path, source)):
            raise InputError("One file is read at a time. For several recordings, use st.track_many(files).")
        check_not_recordings(source, notes, steps=all(map(_may_be_a_step, source)))
        source = _as_frame(source) if isinstance(source[0], Mapping) else source
    return _in_memory(source, None)


def open_file(path: PathLike, options: ReadOptions, notes: Notes) -> Opened | str:
    """What a file holds, told by its content, or else its text."""
    content, name = read_bytes(path), str(path)
    if content.startswith(b"\x93NUMPY"):
        return _in_memory(read_npy(content, name), name)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _in_memory(read_parquet(content, name), name)
    if is_matlab(content, name):
        return _in_memory(read_matlab(content, name, options, notes), name)
    if content.startswith(ZIP):
        return read_workbook(content, name, options)
    return as_text(content, name, notes)


def _in_memory(source: Any, name: str | None) -> list[Column] | np.ndarray:
    if isinstance(source, np.ndarray) and source.dtype.names and source.ndim == 1:
        source = _as_frame(source)
    table = from_frame(source, name or "The table")
    return np.asarray(as_real(name or "The signals", source)) if table is None else table


def _as_frame(source: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"These columns do not make a table: {error}.") from error


def _may_be_a_step(part: Any) -> bool:
    if isinstance(part, pd.DataFrame):
        return all(map(pd.api.types.is_numeric_dtype, part.dtypes))
    return isinstance(part, list | tuple | np.ndarray) or not is_frame(part)
