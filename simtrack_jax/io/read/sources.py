"""Columns from a DataFrame, an array or a file of any supported kind."""

import dataclasses
import io
import math
import os
import tokenize
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.data.axes import zone_name
from simtrack_jax.errors import InputError
from simtrack_jax.extras import import_extra
from simtrack_jax.io.read.delimited import read_delimited
from simtrack_jax.io.read.files import DAMAGED, MAX_UNPACKED_BYTES, open_text, read_bytes
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.io.read.table import TEXT, Column, as_label
from simtrack_jax.memory import require_memory
from simtrack_jax.model.signals import as_real

LINES = "(line)"  # the name of an index that holds each row's line in its file
_UNNAMED_INDEX = "(index)"


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def read_columns(source: Any, notes: Notes, *, header: bool | None = None) -> list[Column]:
    """The columns of a table with at least one row."""
    opened = open_source(source, notes, header=header)
    if isinstance(opened, list):
        return opened
    if opened.ndim != 2 or not opened.size:
        raise InputError(f"A table has rows and columns; got an array of shape {opened.shape}.")
    return _from_frame(pd.DataFrame(opened), "The array")


def open_source(
    source: Any, notes: Notes, *, header: bool | None = None, missing: Sequence[str] = ()
) -> list[Column] | np.ndarray:
    """A table's columns, or the array of real numbers that `source` is or holds."""
    if is_path(source):
        return parse_content(read_bytes(source), str(source), notes, header=header, missing=missing)
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_frame(pd.DataFrame(source), "The table")
    if isinstance(source, list) and source and isinstance(source[0], Column):
        return source
    return np.asarray(as_real("The signals", source))


def parse_content(
    content: bytes, name: str, notes: Notes, *, header: bool | None, missing: Sequence[str] = ()
) -> list[Column] | np.ndarray:
    if content.startswith(b"\x93NUMPY"):
        return _read_npy(content, name)
    if content.startswith(b"PAR1") and b"\0" in content:
        return _from_frame(_read_parquet(content, name), name)
    text = open_text(content, name, notes)
    return _not_empty(read_delimited(text, name, notes, header=header, missing=missing), name)


def _from_frame(frame: pd.DataFrame, name: str) -> list[Column]:
    index, origin, lines = frame.index, f"{name}, row", np.arange(len(frame), dtype=np.int32)
    named = [(title, frame.iloc[:, place]) for place, title in enumerate(frame.columns)]
    if index.name == LINES:
        origin, lines, marked = (
            frame.attrs.get("origin", origin),
            index.to_numpy(),
            frame.attrs.get("index", ()),
        )
        found = [Column(as_label(n), _cells(c), origin, lines, _zone(c), n in marked) for n, c in named]
        return _not_empty(found, name)
    # An unnamed index of whole numbers is what pandas adds by itself, and says nothing about time.
    if index.name is not None or not pd.api.types.is_integer_dtype(index.dtype):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        named = [(level.name or _UNNAMED_INDEX, level.to_series()) for level in levels] + named
    columns = [Column(as_label(title), _cells(cells), origin, lines, _zone(cells)) for title, cells in named]
    if len(columns) > frame.shape[1] and (index.nlevels == 1 or index.names[0] is None):
        columns[0] = dataclasses.replace(columns[0], is_index=True)
    return _not_empty(columns, name)


def _zone(series: pd.Series) -> str | None:
    zone = getattr(series.dtype, "tz", None)
    return None if zone is None else zone_name(zone) or "UTC"


def _cells(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(series.dtype):
        return pd.to_datetime(series, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufcm":
        return series.to_numpy()
    if pd.api.types.is_float_dtype(series.dtype) or pd.api.types.is_bool_dtype(series.dtype):
        return series.to_numpy(float, na_value=np.nan)
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):  # cells such as lists
        codes, distinct = pd.factorize(series.map(str))
    return np.array([*map(as_label, distinct), ""], TEXT)[codes]


def _not_empty(columns: list[Column], name: str) -> list[Column]:
    if not columns or not len(columns[0].cells):
        raise InputError(f"{name} has no rows of data.")
    return columns


def _read_npy(content: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape, _, dtype = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )(stream)
            if math.prod(shape) * dtype.itemsize > len(content):
                raise ValueError(f"it is too short for its shape {shape}")
            array = np.load(io.BytesIO(content), allow_pickle=False)
    except (*DAMAGED, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"Cannot read the array in {name}: {error}.") from error
    return as_real(name, array)


def _read_parquet(content: bytes, name: str) -> pd.DataFrame:
    pyarrow, parquet = (import_extra(module, extra="parquet") for module in ("pyarrow", "pyarrow.parquet"))
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = sum(max(group.total_byte_size, 8 * group.num_rows * group.num_columns) for group in groups)
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(f"it holds over {MAX_UNPACKED_BYTES / 1e9:.0f} GB once unpacked, so split it")
        require_memory(4 * size, "Unpacking it", "Split the file")
        return file.read(use_threads=False).to_pandas()
    except (pyarrow.ArrowException, KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read the Parquet file {name}: {error}.") from error
