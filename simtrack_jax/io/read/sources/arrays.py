"""NumPy's and Arrow's files, and arrays given as they are."""

import io
import math
import tokenize
import warnings
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.extras import import_extra
from simtrack_jax.io.read.sources.files import DAMAGED, MAX_UNPACKED_BYTES
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes

_MANY_NODES = 30


def read_npy(content: bytes, name: str) -> np.ndarray:
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape, _, dtype = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )(stream)
            if math.prod(shape) * dtype.itemsize > len(content):
                raise ValueError(f"it is too short for its shape {shape}")
            return np.load(io.BytesIO(content), allow_pickle=False)
    except (*DAMAGED, OverflowError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"Cannot read the array in {name}: {error}.") from error


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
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


def check_not_recordings(parts: Any, notes: Notes, *, steps: bool) -> None:
    """Several tables are several recordings, unless they may be `steps` and are alike arrays."""
    shapes = {tuple(getattr(part, "shape", ())) for part in parts}
    if {len(shape) for shape in shapes} != {2}:
        return
    advice = "If each is a recording with a row for each time, use st.track_many(recordings)."
    if len(shapes) > 1 or not steps:
        raise InputError(f"These are {len(parts):,} tables, and one is read at a time. {advice}")
    [(nodes, samples)] = shapes
    if samples > 1 and (nodes >= max(_MANY_NODES, 2 * samples) or any(hasattr(p, "columns") for p in parts)):
        notes.warn(
            f"The list was read as {len(parts):,} step(s) of {nodes:,} nodes with {samples:,} samples. "
            f"{advice} If they are steps, np.stack them."
        )
