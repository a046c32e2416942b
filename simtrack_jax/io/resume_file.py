"""The readings that resuming needs, in a file beside the result, so that the result can be shared."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import Result
from simtrack_jax.errors import InputError
from simtrack_jax.io.archive import read_archive, write_archive

Arrays = dict[str, np.ndarray]

SUFFIX = ".resume"  # after ".npz", so that whoever sends or loads "*.npz" does not take it along
KEPT_APART = "kept_apart"  # among a result's `resume` in place of the readings: a digest that both files hold


def holds_readings(name: str) -> bool:
    """Of an array in a result's `resume`. Whatever a measurement model carries may be samples."""
    return name.startswith("state.measurement") or (name.startswith("stream.") and name.endswith(".values"))


def parted(result: Result) -> tuple[Arrays, Arrays]:
    """A result's `resume` as what may be shared and what may not."""
    shared = {name: array for name, array in result.resume.items() if not holds_readings(name)}
    readings = {name: array for name, array in result.resume.items() if holds_readings(name)}
    if readings:
        digest = hashlib.sha256()
        for array in (result.edges, *shared.values()):
            digest.update(array.tobytes())
        shared[KEPT_APART] = readings[KEPT_APART] = np.asarray(digest.hexdigest())
    return shared, readings


def write_beside(path: PathLike, result: Result) -> None:
    """Write the readings of the result at `path`, or delete those of the result that it replaced."""
    shared, readings = parted(result)
    if readings:
        write_archive(beside(path), "resume", readings)
        with suppress(OSError):  # the disk keeps no modes
            shutil.copymode(path, beside(path))
    elif KEPT_APART not in shared and beside(path).is_file():
        beside(path).unlink()


def rejoined(path: PathLike, shared: Mapping[str, np.ndarray]) -> Arrays:
    """`shared` with its readings, if the file beside `path` is whole and belongs to this result."""
    with suppress(InputError):
        readings = read_archive(beside(path)) if KEPT_APART in shared else {}
        if KEPT_APART in readings and np.array_equal(readings[KEPT_APART], shared[KEPT_APART]):
            kept = {name: array for name, array in shared.items() if name != KEPT_APART}
            return kept | {name: array for name, array in readings.items() if holds_readings(name)}
    return dict(shared)


def beside(path: PathLike) -> Path:
    return Path(os.fspath(path) + SUFFIX)
