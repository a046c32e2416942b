"""A variable of a MATLAB file, with the times and names that are stored beside it."""

import math
import struct
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.names import is_usual, names_a_recording
from simtrack_jax.io.read.sources.files import check_unpacked, choose, reading
from simtrack_jax.model.signals import as_real
from simtrack_jax.notes import Notes, quoted
from simtrack_jax.options import ReadOptions

Variables = dict[str, np.ndarray]  # numbers in MATLAB's shape, or a vector of text; fields are "struct.field"

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPE_CODES = {*range(1, 8), 9, *range(12, 19)}  # of a level 5 MAT-file


def is_matlab(content: bytes, name: str) -> bool:
    return (content.startswith(b"MATLAB") or name.lower().endswith(".mat")) and b"\0" in content[:1024]


def read_matlab(content: bytes, name: str, options: ReadOptions, notes: Notes) -> pd.DataFrame | np.ndarray:
    """The matrix that `options` name, or the only one; failing that, the vectors as columns."""
    from pymatreader import read_mat  # which loads SciPy's readers and h5py

    with reading(name), tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "unpacked.mat")).write_bytes(content)  # the library takes only a path
        check_unpacked(sum(_stated_sizes(content, path, name)), name)
        loaded = read_mat(path)
        leaves = [leaf for key in loaded if key[:2] != "__" for leaf in _leaves(key, loaded[key], name)]
    # Version 7.3, which has no header, keeps no order of its variables.
    variables = dict(leaves if "__header__" in loaded else sorted(leaves, key=lambda leaf: leaf[0]))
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


def _leaves(key: str, value: Any, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays inside structs and cells, under the names that MATLAB would give them."""
    if isinstance(value, dict):
        for field in value:
            yield from _leaves(f"{key}.{field}", value[field], name)
    elif isinstance(value, list) and not all(isinstance(cell, str) for cell in value):
        for place, cell in enumerate(value, 1):
            yield from _leaves(f"{key}{{{place}}}", cell, name)
    elif scipy.sparse.issparse(value):
        check_unpacked(8 * math.prod(value.shape), name)
        yield key, value.toarray()
    elif (array := np.asarray(value)).dtype.kind in "biufcU":
        yield key, np.asarray(np.strings.strip(array)) if array.dtype.kind == "U" else array


def _stated_sizes(content: bytes, path: Path, name: str) -> Iterator[int]:
    """The unpacked bytes of each compressed variable, which the libraries allocate unasked."""
    import h5py

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            items: list[Any] = []
            file.visititems(lambda _, item: items.append(item))
            for item in items:
                if getattr(item, "external", None) or getattr(item, "is_virtual", False):
                    raise InputError(f"{name} keeps its numbers in other files. Save it again from MATLAB.")
                yield max(8, item.dtype.itemsize) * (item.size or 0) if isinstance(item, h5py.Dataset) else 0
    elif order := {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES]):
        at = _HEADER_BYTES
        while at + 8 <= len(content):
            kind, size = struct.unpack_from(f"{order}II", content, at)
            if kind & 0xFFFF not in _TYPE_CODES:  # SciPy would end the process
                raise ValueError("an element is of no known type")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(content[at + 8 : at + 4096], 8)
                yield struct.unpack(f"{order}II", tag)[1]
            # A matrix is stepped into, and an element of up to four bytes shares its tag.
            at += 8 if kind == _MATRIX or kind >> 16 else 8 + size + -size % 8 * (kind != _COMPRESSED)
