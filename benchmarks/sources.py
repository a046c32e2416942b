"""A pandas table, written again as every source that the readers take."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import scipy.io
import xarray


def write_workbook(path: Path, sheets: dict[str, list[list[Any]]]) -> Path:
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows_of(table: pd.DataFrame) -> list[list[Any]]:
    return [list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]


def write_mat(path: Path, variables: dict[str, Any], version: str = "7") -> Path:
    """Lists of text become cell arrays, and mappings structs."""
    if version != "7.3":
        scipy.io.savemat(path, _with_cells(variables), do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        _write_group(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _with_cells(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_cells(field) for name, field in value.items()}
    return np.array(value, object) if isinstance(value, list) else value


def _write_group(group: h5py.Group, variables: dict[str, Any]) -> None:
    for name, value in variables.items():
        if isinstance(value, dict):
            _write_group(group.create_group(name), value)
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            texts = {
                text: cells.create_dataset(f"{name}{at}", data=_codes(text))
                for at, text in enumerate(set(value))
            }
            for text in texts.values():
                text.attrs["MATLAB_class"] = np.bytes_("char")
            group.create_dataset(name, data=[[texts[text].ref for text in value]], dtype=h5py.ref_dtype)
        else:
            group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")


def _codes(text: str) -> np.ndarray:
    return np.array([[ord(letter)] for letter in text], np.uint16)


def _vectors(table: pd.DataFrame) -> dict[str, Any]:
    """MATLAB has no dates outside its own classes, so they go as ISO text."""
    return {
        name: cells.to_numpy() if cells.dtype.kind in "iuf" else cells.astype(str).tolist()
        for name, cells in table.items()
    }


def _workbook(before: list[list[Any]], margin: int = 0) -> Callable[[pd.DataFrame, Path], Path]:
    def write(table: pd.DataFrame, folder: Path) -> Path:
        rows = [[None] * margin + row for row in rows_of(table)]
        return write_workbook(folder / "table.xlsx", {"Data": before + rows, "Empty": []})

    return write


def _parquet(table: pd.DataFrame, folder: Path) -> Path:
    table.to_parquet(folder / "table.parquet")
    return folder / "table.parquet"


def _data_array(table: pd.DataFrame) -> xarray.DataArray:
    keys = [name for name in ("time", "node", "source", "target") if name in table]
    indexed = table.set_index(keys)
    if len(keys) > 1:
        return indexed["value"].to_xarray()
    return xarray.DataArray(indexed.rename_axis(columns="sensor"))


def _polars_from_text(table: pd.DataFrame) -> polars.DataFrame:
    return polars.read_csv(io.StringIO(table.to_csv(index=False)), infer_schema=False)


SOURCES: dict[str, Callable[[pd.DataFrame, Path], Any]] = {
    "pandas": lambda table, _: table,
    "pandas, indexed": lambda table, _: table.set_index(table.columns[0]),
    "pandas, Arrow types": lambda table, _: table.convert_dtypes(dtype_backend="pyarrow"),
    "pandas, nullable types": lambda table, _: table.convert_dtypes(),
    "pandas, objects": lambda table, _: table.astype(object),
    "pandas, categories": lambda table, _: table.astype("category"),
    "polars": lambda table, _: polars.from_pandas(table),
    "polars, lazy": lambda table, _: polars.from_pandas(table).lazy(),
    "polars, text": lambda table, _: _polars_from_text(table),
    "PyArrow": lambda table, _: pyarrow.Table.from_pandas(table).replace_schema_metadata(),
    "PyArrow, from an index": lambda table, _: pyarrow.Table.from_pandas(table.set_index(table.columns[0])),
    "PyArrow, batch": lambda table, _: pyarrow.RecordBatch.from_pandas(table).replace_schema_metadata(),
    "mapping": lambda table, _: {name: cells.to_numpy() for name, cells in table.items()},
    "records": lambda table, _: table.to_records(index=False),
    "Parquet": _parquet,
    "xlsx": _workbook([]),
    "xlsx, title": _workbook([["Survey of the valley"], [], ["Exported", "2024-02-01"], []]),
    "xlsx, margins": _workbook([[], [], ["Survey of the valley"], []], margin=2),
    "mat 6": lambda table, folder: write_mat(folder / "table.mat", _vectors(table), "6"),
    "mat 7": lambda table, folder: write_mat(folder / "table.mat", _vectors(table)),
    "mat 7, struct": lambda table, folder: write_mat(folder / "table.mat", {"data": _vectors(table)}),
    "mat 7.3": lambda table, folder: write_mat(folder / "table.mat", _vectors(table), "7.3"),
    "xarray": lambda table, _: _data_array(table),
    "xarray, transposed": lambda table, _: _data_array(table).T,
    "xarray, Dataset": lambda table, _: table.set_index(table.columns[0]).to_xarray(),
}
