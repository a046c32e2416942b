"""The columns of a data frame, of pandas or of any library that Narwhals knows."""

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from jaxtyping import Shaped

from simtrack_jax.data.axes import zone_name
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import names_a_recording
from simtrack_jax.io.read.table import TEXT, Column, as_dates, as_label, require_room

Cells = tuple[Shaped[np.ndarray, " rows"], str | None]  # and the zone of dates, which are then in UTC

LINES = "(line)"  # the name of an index that holds each row's line in its file
_UNNAMED_INDEX = "(index)"
_STORED_INDEX = re.compile(r"__index_level_\d+__")


def is_frame(source: Any) -> bool:
    if isinstance(source, pd.DataFrame) or _is_arrow(source):
        return True
    return isinstance(nw.from_native(source, pass_through=True), nw.DataFrame | nw.LazyFrame)


def _is_arrow(source: Any) -> bool:
    return type(source).__module__.startswith("pyarrow") and hasattr(source, "schema")


def from_frame(source: Any, name: str) -> list[Column] | None:
    """None if `source` is no data frame or series."""
    if _is_arrow(source):
        if len(set(source.schema.names)) < len(source.schema.names):
            raise InputError("Two columns of the table have one name. Give each its own.")
        indexed = source.schema.pandas_metadata
        source = source.to_pandas() if indexed else nw.from_arrow(source, backend="pyarrow")
    if isinstance(source, pd.DataFrame | pd.Series):
        return _from_pandas(source.to_frame() if isinstance(source, pd.Series) else source, name)
    frame = nw.from_native(source, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        return None
    frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    lines, table = np.arange(len(frame), dtype=np.int32), []
    for series in frame.iter_columns():
        (cells, zone), stored = _from_narwhals(series), bool(_STORED_INDEX.fullmatch(series.name))
        if not stored or cells.dtype.kind not in "iu":
            table.append(Column(as_label(series.name), cells, f"{name}, row", lines, zone, stored))
    return table


def from_array(array: np.ndarray) -> list[Column]:
    if array.ndim != 2 or not array.size:
        raise InputError(f"A table has rows and columns; got an array of shape {array.shape}.")
    require_room("the array", array.shape[1], 8 * len(array))
    lines = np.arange(len(array), dtype=np.int32)
    return [Column(str(place), cells, "The array, row", lines) for place, cells in enumerate(array.T)]


def _from_pandas(frame: pd.DataFrame, name: str) -> list[Column]:
    recordings = [level for level in frame.columns.names if names_a_recording(level)]
    if 0 < len(recordings) < frame.columns.nlevels:
        frame = frame.stack(recordings, future_stack=True)
    index, origin, lines = frame.index, f"{name}, row", np.arange(len(frame), dtype=np.int32)
    found = [(title, frame.iloc[:, place], False) for place, title in enumerate(frame.columns)]
    empty: tuple[int, ...] = ()
    if index.name == LINES and len(frame):
        origin, lines = frame.attrs.get("origin", origin), index.to_numpy()
        empty = tuple(line for line in frame.attrs.get("empty", ()) if lines[0] < line < lines[-1])
        found = [(title, series, title in frame.attrs.get("index", ())) for title, series, _ in found]
    # An unnamed index of whole numbers is what pandas adds by itself, and says nothing about time.
    elif index.name is not None or not pd.api.types.is_integer_dtype(index.dtype):
        for level in reversed(range(index.nlevels)):
            title = index.names[level] or (f"level_{level}" if index.nlevels > 1 else _UNNAMED_INDEX)
            found.insert(0, (title, pd.Series(index.get_level_values(level)), True))
    table = []
    for title, series, is_index in found:
        cells, zone = _from_series(series)
        table.append(Column(as_label(title), cells, origin, lines, zone, is_index, empty))
    return table


def _from_series(series: pd.Series) -> Cells:
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype.kind in "Mf":
        series = series.astype(series.cat.categories.dtype)
    elif isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    elif series.dtype == object:
        reals = pd.api.types.infer_dtype(series) in ("floating", "mixed-integer-float", "decimal")
        series = series.where(series.notna(), np.nan).astype(float) if reals else series
        series = series.infer_objects()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return as_dates(series.dt.tz_convert(None).to_numpy()), zone_name(series.dt.tz) or "UTC"
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biufcmM":
        return as_dates(series.to_numpy()) if series.dtype.kind == "M" else series.to_numpy(), None
    if isinstance(series.dtype, pd.ArrowDtype):
        return _from_narwhals(nw.from_native(series.array.__arrow_array__(), series_only=True))
    if pd.api.types.is_float_dtype(series.dtype) or pd.api.types.is_bool_dtype(series.dtype):
        return series.to_numpy(float, na_value=np.nan), None
    return _as_text(series), None


def _from_narwhals(series: Any) -> Cells:
    dtype, zone = series.dtype, getattr(series.dtype, "time_zone", None)
    if dtype in (nw.Datetime, nw.Date):
        native = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None) if zone else series
        return as_dates(native.to_numpy()), (zone_name(zone) or "UTC") if zone else None
    fits_numpy = dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)
    if dtype == nw.Duration or (fits_numpy and not series.null_count()):
        return series.to_numpy(), None
    if (dtype.is_numeric() and not dtype.is_integer()) or dtype == nw.Boolean:
        return series.cast(nw.Float64).to_numpy(), None
    return _as_text(pd.Series(series.to_list(), dtype=object)), None


def _as_text(series: pd.Series) -> Shaped[np.ndarray, " rows"]:
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):  # cells such as lists
        codes, distinct = pd.factorize(series.map(str))
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in distinct)
    return np.array([*map(as_label, texts), ""], TEXT)[codes]
