"""NumPy's and Arrow's files, and arrays given as they are."""

import io
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.extras import import_extra
from simtrack_jax.io.read.sources.files import check_unpacked, reading
from simtrack_jax.notes import Notes, counted

_MANY_NODES = 30


def read_npy(content: bytes, name: str) -> np.ndarray:
    with reading(name):  # memory is taken only as the content fills it, whatever shape the header states
        return np.load(io.BytesIO(content), allow_pickle=False)


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    pyarrow, parquet = (import_extra(module, extra="parquet") for module in ("pyarrow", "pyarrow.parquet"))
    with reading(name):
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(
            sum(max(one.total_byte_size, 8 * one.num_rows * one.num_columns) for one in groups), name
        )
        return file.read(use_threads=False).to_pandas()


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
            f"The list was read as {counted(len(parts), 'step')} of {nodes:,} nodes with {samples:,} "
            f"samples. {advice} If they are steps, np.stack them."
        )
