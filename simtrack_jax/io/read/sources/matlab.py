"""A variable of a MATLAB file, with the times and names that are stored beside it."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from simtrack_jax.errors import InputError
from simtrack_jax.extras import import_extra
from simtrack_jax.io.read.names import is_usual, names_a_recording
from simtrack_jax.io.read.sources.files import check_unpacked, choose
from simtrack_jax.io.read.sources.matlab_elements import check_level_5
from simtrack_jax.model.signals import as_real
from simtrack_jax.notes import Notes, quoted
from simtrack_jax.options import ReadOptions

Variables = dict[str, np.ndarray]  # numbers in MATLAB's shape, or a vector of text; fields are "struct.field"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512
_MOST_NAMES = 10_000


def is_matlab(content: bytes, name: str) -> bool:
    return (content.startswith(b"MATLAB") or name.lower().endswith(".mat")) and b"\0" in content[:1024]


def read_matlab(content: bytes, name: str, options: ReadOptions, notes: Notes) -> pd.DataFrame | np.ndarray:
    """The matrix that `options` name, or the only one; failing that, the vectors as columns."""
    try:
        with warnings.catch_warnings(action="ignore"):
            modern = content.startswith(_HDF5, _HDF5_OFFSET)
            variables = _read_hdf5(content, name) if modern else _read_level_5(content, name)
    except (InputError, ImportError):
        raise
    except Exception as error:  # neither library keeps to a few kinds of error
        raise InputError(
            f"Cannot read the MATLAB file {name}: it is damaged or cut short ({error})."
        ) from error
    wanted = options.get("variable")
    if any(key.startswith(f"{wanted}.") for key in variables):  # a struct
        variables = {key: value for key, value in variables.items() if key.startswith(f"{wanted}.")}
        options = options | {"variable": None}
    numbers = {key: value for key, value in variables.items() if value.dtype.kind != "U" and value.size > 1}
    matrices = [key for key, value in numbers.items() if value.size > max(value.shape)]
    if not any(value.size > 1 for value in variables.values()):
        raise InputError(
            f"{name} holds no matrix of numbers. MATLAB alone can open a table or a timetable: "
            "save that with writetable."
        )
    if not matrices and options.get("variable") is None:
        return _side_by_side(variables, name, notes)
    shapes = {key: " × ".join(map(str, value.shape)) for key, value in numbers.items()}
    chosen = choose("variable", shapes, matrices, options, name)
    notes.append(f"{name}: the variable {quoted(chosen)} was read.")
    matrix = as_real(f"{name}, variable {chosen}", variables.pop(chosen))
    return _with_axes(matrix, variables, options, notes) if matrix.ndim == 2 else matrix


def _side_by_side(variables: Variables, name: str, notes: Notes) -> pd.DataFrame:
    rows = max(value.size for value in variables.values())
    if short := [key for key, value in variables.items() if 1 < value.size < rows]:
        notes.warn(f"{name}: left out {', '.join(short)}, for being shorter than the other vectors.")
    columns = {_field(key): value.ravel() for key, value in variables.items() if value.size == rows}
    return pd.DataFrame(columns)


def _with_axes(matrix: np.ndarray, others: Variables, options: ReadOptions, notes: Notes) -> Any:
    """A vector of times or a list of names also shows which way round the matrix is."""
    vectors = {key: value.ravel() for key, value in others.items() if value.size in matrix.shape}
    clocks = [key for key in vectors if is_usual(_field(key), "time") or _field(key) == "t"]
    texts = [key for key in vectors if vectors[key].dtype.kind == "U" and key not in clocks]
    lists = [key for key in texts if len(set(vectors[key])) == len(vectors[key])]
    labels = [
        key
        for key in vectors
        if names_a_recording(_field(key)) and len(set(vectors[key])) < len(vectors[key])
    ]
    along = [len(vectors[key]) for key in (*clocks, *labels)]
    rows = next(iter(along + [matrix.size // len(vectors[key]) for key in lists]), None)
    if rows is None:
        return matrix
    frame = pd.DataFrame(matrix if len(matrix) == rows else matrix.T)
    lists = [key for key in lists if len(vectors[key]) == frame.shape[1] and options.get("labels") is None]
    if clocks:
        frame.index = pd.Index(vectors[clocks[0]], name=_field(clocks[0]))
    if lists:
        frame.columns = vectors[lists[0]]
        notes.append(f"The variable {quoted(lists[0])} names the nodes.")
    return frame.assign(**{_field(key): vectors[key] for key in labels if len(vectors[key]) == rows})


def _field(key: str) -> str:
    return key.rpartition(".")[2]


def _read_level_5(content: bytes, name: str) -> Variables:
    """Versions 4 to 7."""
    check_level_5(content, name)
    loaded = scipy.io.loadmat(io.BytesIO(content))
    return dict(
        item for key, value in loaded.items() if key[:2] != "__" for item in _leaves(key, value, name)
    )


def _leaves(key: str, value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    if scipy.sparse.issparse(value):
        check_unpacked(8 * math.prod(value.shape), name)
        yield key, value.toarray()
    elif type(value) is not np.ndarray:  # an object of a MATLAB class
        return
    elif value.dtype.names:
        for field in value.dtype.names if value.size == 1 else ():
            yield from _leaves(f"{key}.{field}", value[field].item(), name)
    elif value.dtype.kind != "O":
        yield key, np.strings.strip(value) if value.dtype.kind == "U" else value
    elif all(type(cell) is np.ndarray and cell.dtype.kind == "U" for cell in value.flat):
        yield key, np.array(["".join(cell.flat) for cell in value.flat], str)
    else:
        for place, cell in enumerate(value.ravel("F")[:_MOST_NAMES], 1):
            yield from _leaves(f"{key}{{{place}}}", cell, name)


def _read_hdf5(content: bytes, name: str) -> Variables:
    """Version 7.3, which stores every array with its axes reversed."""
    h5py = import_extra("h5py", extra="matlab")
    with h5py.File(io.BytesIO(content), "r") as file:
        stored: dict[str, Any] = {}
        file.visititems(lambda path, item: stored.update({path: item}))  # it follows no links to other files
        arrays = {path: item for path, item in stored.items() if isinstance(item, h5py.Dataset)}
        if any(item.external or item.is_virtual for item in arrays.values()):
            raise InputError(f"{name} keeps its numbers in other files. Save it again from MATLAB.")
        check_unpacked(sum(max(8, item.dtype.itemsize) * (item.size or 0) for item in arrays.values()), name)
        variables: Variables = {}
        for path, item in arrays.items():
            if path.startswith("#") or "MATLAB_sparse" in item.parent.attrs:
                continue
            key = path.replace("/", ".")
            if h5py.check_ref_dtype(item.dtype) is None:
                variables[key] = _from_dataset(item)
                continue
            cells = [file[reference] for reference in item[()].ravel()[:_MOST_NAMES]]
            cells = [cell for cell in cells if isinstance(cell, h5py.Dataset) and cell.dtype.kind != "O"]
            check_unpacked(sum(8 * cell.size for cell in cells), name)
            values = [_from_dataset(cell) for cell in cells]
            if all(value.dtype.kind == "U" for value in values):
                variables[key] = np.array(["".join(value) for value in values], str)
            else:
                variables |= {f"{key}{{{place}}}": value for place, value in enumerate(values, 1)}
    return variables


def _from_dataset(item: Any) -> np.ndarray:
    if "MATLAB_empty" in item.attrs or "MATLAB_object_decode" in item.attrs:
        return np.empty(0)
    values = np.atleast_2d(item[()]).T
    if item.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.array(["".join(map(chr, row)).strip() for row in values.tolist()], str)
    return values
