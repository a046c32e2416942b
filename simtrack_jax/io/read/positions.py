"""The user's own places for the nodes, from a table."""

from typing import Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.columns import read_columns
from simtrack_jax.io.read.numbers import read_numbers
from simtrack_jax.io.read.table import read_labels
from simtrack_jax.notes import Notes, some

_AXES = ("x", "lon", "long", "lng", "longitude"), ("y", "lat", "latitude")


def read_positions(source: Any) -> dict[str, Float[np.ndarray, " 2"]]:
    """The first column names the nodes. x and y are the columns of a usual name, or else the only others."""
    names, *rest = read_columns(source, {}, notes := Notes())
    axes = [next((column for column in rest if column.key in usual), None) for usual in _AXES]
    chosen = [column for column in axes if column is not None] if all(axes) else rest
    if len(chosen) != 2:
        raise InputError(
            "Positions need the nodes in the first column, and columns x and y, or longitude and latitude; "
            f"the table has {some(column.name for column in (names, *rest))}."
        )
    labels, rows = read_labels(names)
    if len(labels) < len(rows):
        raise InputError(f"The positions name {labels[np.bincount(rows[:, 0]).argmax()]!r} twice. Keep one.")
    return {labels[row]: point for row, point in zip(rows[:, 0], read_numbers(chosen, notes), strict=True)}
