"""An xarray object as a pandas table, whichever way round its dimensions are."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import is_usual, name_key, names_a_recording
from simtrack_jax.io.read.sources.files import choose
from simtrack_jax.notes import Notes, some
from simtrack_jax.options import ReadOptions
from simtrack_jax.spelling import spelt


def is_xarray(source: Any) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(source, xarray.DataArray | xarray.Dataset)


def from_xarray(source: Any, options: ReadOptions, notes: Notes) -> pd.DataFrame | np.ndarray:
    """Rows are times, under any subjects and runs. An array already in steps stays an array."""
    if hasattr(source, "data_vars"):
        arrays = {str(name): array for name, array in source.data_vars.items() if array.ndim}
        matrices = [
            name for name, array in arrays.items() if sum(not names_a_recording(d) for d in array.dims) > 1
        ]
        if not arrays:
            raise InputError("The xarray Dataset has no data variables.")
        if not matrices and options.get("variable") is None:  # a variable for each column
            source = _indexed(source[list(arrays)])
            return source.reset_coords(drop=True).to_dataframe()
        shapes = {name: ", ".join(map(str, array.dims)) for name, array in arrays.items()}
        source = arrays[choose("variable", shapes, matrices, options, "The xarray Dataset")]
    if all(dim == f"dim_{axis}" for axis, dim in enumerate(source.dims)) and not source.indexes:
        return source.to_numpy()
    array = _indexed(source)
    recordings = [dim for dim in array.dims if names_a_recording(dim)] if array.ndim > 2 else []
    if array.ndim == 3 and not recordings and _like_time(array, array.dims[1])[0] and not _has_role(array):
        recordings = [array.dims[0]]  # the time cannot be the nodes of signals in steps
    dims = [dim for dim in array.dims if dim not in recordings]
    ends = [dim for role in ("source", "target") for dim in dims if is_usual(dim, role)]
    if len(dims) == 3 and len(ends) == 2:
        return array.transpose(*recordings, ..., *ends).to_series().dropna().to_frame("value")
    if len(dims) == array.ndim == 3 and 1 not in array.shape[:2]:
        return _in_steps(array, notes)
    array = array.squeeze([dim for dim in dims if array.sizes[dim] == 1 and len(dims) > 2], drop=True)
    if len(dims := [dim for dim in dims if dim in array.dims]) != 2:
        raise InputError(
            f"The array has the dimensions {some(array.dims)}, where a table has the time and the nodes. "
            "Select or stack the others, or name one 'subject' or 'run' for st.track_many."
        )
    time, nodes = sorted(dims, key=lambda dim: (_like_time(array, dim), array.sizes[dim]), reverse=True)
    if _like_time(array, time) == _like_time(array, nodes):
        notes.warn(
            f"The longer dimension, {time!r}, was taken as the time. If it is not, name the other 'time'."
        )
    rows = [array.get_index(dim) for dim in (*recordings, time)]
    values = array.transpose(*recordings, time, nodes).to_numpy().reshape(-1, array.sizes[nodes])
    index = pd.MultiIndex.from_product(rows) if recordings else rows[0]
    frame = pd.DataFrame(values, index, array.get_index(nodes).to_flat_index().rename(None))
    for name, labels in array.coords.items():
        if names_a_recording(name) and name not in array.dims and not recordings and labels.dims == (time,):
            frame[name] = labels.to_numpy()
    return frame


def by_recording(source: Any) -> dict[Any, Any]:
    """The parts along the dimension that names recordings, or else along the first."""
    dims = [dim for dim in source.sizes if names_a_recording(dim)]
    if len(dims) > 1 or (not dims and getattr(source, "ndim", 0) != 3):
        raise InputError(
            f"Name the dimensions that tell recordings apart with {spelt('by')}, from {some(source.sizes)}."
        )
    dim = next(iter(dims or source.sizes))
    return {name: source.isel({dim: at}, drop=True) for at, name in enumerate(source.get_index(dim))}


def _indexed(source: Any) -> Any:
    """A dimension without an index takes the dates or names that lie along it."""
    for name, coordinate in source.coords.items():
        telling = coordinate.dtype.kind in "MmOUT" or is_usual(name, "time")
        free = coordinate.ndim == 1 and coordinate.dims[0] not in source.indexes
        if telling and free and coordinate.to_index().is_unique:
            source = source.swap_dims({coordinate.dims[0]: name})
    return source


def _has_role(array: Any) -> bool:
    """Whether the first of three dimensions is named as part of one recording."""
    return is_usual(str(array.dims[0]).removesuffix("s"), "node", "source", "target", "counter")


def _in_steps(array: Any, notes: Notes) -> np.ndarray:
    """(step, node, sample) by the names, or else as the dimensions come."""
    samples = [dim for dim in array.dims if name_key(dim).removesuffix("s") in ("sample", "feature")]
    if samples:
        others = [dim for dim in array.dims if dim != samples[0]]
        others.sort(key=lambda dim: _like_time(array, dim), reverse=True)
        return array.transpose(*others, samples[0]).to_numpy()
    notes.warn(
        f"The dimensions {some(array.dims)} were read as steps, nodes and samples. If one tells recordings "
        "apart, name it 'subject' or 'run' and use st.track_many; if two are the nodes', stack them."
    )
    return array.to_numpy()


def _like_time(array: Any, dim: Any) -> tuple[bool, ...]:
    """The signs that a dimension is the time, the strongest first."""
    kind, name = array.get_index(dim).dtype.kind, str(dim).removesuffix("s")
    labels = kind in "OUT" or is_usual(name, "node")
    return kind in "Mm" or is_usual(name, "time"), not labels, is_usual(name, "counter")
