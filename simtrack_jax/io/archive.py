"""The `.npz` layer: named arrays, written atomically and measured before they are read."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib import format as npy

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory

FORMAT_VERSION = 3
MAX_ARRAYS = 10_000
_MAX_ARRAY_BYTES = 64 * 10**9
_COPIES_WHILE_CHECKING = 2
_DIRECTORY_MARK = b"PK\x01\x02"
_DAMAGE = (
    EOFError,
    OverflowError,
    RuntimeError,  # encrypted, or packed in a way that zipfile does not know
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_archive(path: PathLike, kind: str, arrays: Mapping[str, Any]) -> None:
    """Write the entries of `arrays` that are not None, under exactly the name `path`."""
    entries = {"kind": kind, "format_version": FORMAT_VERSION, **arrays}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, value in entries.items():
            if value is None:
                continue
            array = np.asarray(value)
            member = zipfile.ZipInfo(f"{name}.npy")
            # Deflating measured numbers takes seconds and saves a few per cent.
            member.compress_type = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as stream:
                npy.write_array(stream, array, allow_pickle=False)


def read_archive(path: PathLike) -> dict[str, np.ndarray]:
    """Every array in the file, once its format version and size are known to be acceptable."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) > MAX_ARRAYS:
                raise InputError(f"it holds {len(members):,} arrays, over the limit of {MAX_ARRAYS:,}.")
            _check_size(sum(_unpacked_bytes(archive, member) for member in members))
            arrays = {_key(member): _read(archive, member) for member in members}
        _check_version(arrays.pop("format_version", np.asarray(FORMAT_VERSION)))
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except _DAMAGE as error:
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged or not an .npz file ({error}). "
            "Copy or write it again."
        ) from error
    return arrays


def _key(member: zipfile.ZipInfo) -> str:
    return member.filename.removesuffix(".npy")


def _unpacked_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """The size that the array's header claims, which is what NumPy would allocate."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{_key(member)} is not packed as NumPy packs it")  # bzip2 has no bounded read
    if _DIRECTORY_MARK in member.comment + member.extra:  # a damaged length has swallowed the next entries
        raise ValueError("its list of arrays is damaged")
    with archive.open(member) as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise InputError(
            f"{_key(member)} holds pickled Python objects, which are never loaded. "
            "Save numbers or text, such as np.asarray(labels, dtype=str), and leave out what is None."
        )
    size = math.prod(shape) * max(dtype.itemsize, 1)
    _check_size(size)
    if not 0 <= size <= member.file_size:
        raise ValueError(f"{_key(member)} is shorter than its shape {shape} needs")
    return size


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        array = npy.read_array(stream, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _check_size(size: int) -> None:
    advice = "Split it into shorter stretches of time."
    if size > _MAX_ARRAY_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes, over the limit of {_MAX_ARRAY_BYTES:,}. {advice}")
    require_memory(_COPIES_WHILE_CHECKING * size, "unpacking it", advice)


def _check_version(version: np.ndarray) -> None:
    if version.ndim or version.dtype.kind not in "iu" or version < 1:
        raise InputError(f"format_version must be a whole number from 1; got {version}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade simtrack_jax to read a newer file."
        )
