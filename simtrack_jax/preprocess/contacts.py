"""From arrays of timed pairs to their triangles, and to the simplices present in each window."""

import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.durations import Clock, check_steps, read_duration, steps_from
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

_MOST_CELLS_FOR_ALL = 10**9  # windows × triples
_MOST_NODES_FOR_ALL = 300


def contact_windows(
    stamps: Clock, window: Any, first: Any, steps: int | None, time_unit: str
) -> tuple[Clock, Int[np.ndarray, " stamps"]]:
    """The windows' starts, and each stamp's window: outside 0 to K − 1 if it has none."""
    if steps is not None and (not isinstance(steps, int | np.integer) or steps < 1):
        raise InputError(f"steps must be a whole number, at least 1; got {steps!r}.")
    if first > stamps[-1]:
        raise InputError(
            f"The start {first} is after the last contact, at {stamps[-1]}. Give an earlier {spelt('start')}."
        )
    if window is None:
        times = stamps[stamps >= first][:steps]
        check_steps(len(times))
        return times, np.arange(len(stamps)) - (stamps < first).sum()
    length = read_duration(window, stamps, time_unit=time_unit)
    count = check_steps((stamps[-1] - first) / length + 1 if steps is None else steps)
    starts = steps_from(first, length, count + 1)
    return starts[:-1], np.searchsorted(starts, stamps, side="right") - 1


def contact_candidates(
    met: Int[np.ndarray, "P 2"], size: int, steps: int, pairs: str | None, notes: Notes
) -> Candidates:
    """Every pair of `size` nodes, or only those that `met`."""
    if pairs is None:
        small = size <= _MOST_NODES_FOR_ALL and steps * math.comb(size, 3) <= _MOST_CELLS_FOR_ALL
        pairs = "all" if small else "seen"
        if not small:
            notes.warn(
                f"With {size:,} nodes and {steps:,} windows, only pairs that ever meet are candidates."
            )
    if pairs not in ("all", "seen"):
        raise unknown_name("choice of pairs", pairs, ("all", "seen"))
    if pairs == "all":
        return Candidates.complete(size)
    return Candidates.from_edges(distinct_rows(met), num_nodes=size)


def presence(
    timed: Int[np.ndarray, "R _"],
    step: Int[np.ndarray, " stamps"],
    steps: int,
    simplices: np.ndarray,
    size: int,
) -> Bool[np.ndarray, "K S"]:
    """Which of the `simplices`, in lexicographic order, occur in each window."""
    timed = timed[((step >= 0) & (step < steps))[timed[:, 0]]]
    present = np.zeros((steps, len(simplices)), bool)
    if len(timed):
        shape = (size,) * simplices.shape[1]
        keys, found = (np.ravel_multi_index(tuple(rows.T), shape) for rows in (simplices, timed[:, 1:]))
        present[step[timed[:, 0]], np.searchsorted(keys, found)] = True
    return present


def distinct_rows(rows: Int[np.ndarray, "R W"]) -> Int[np.ndarray, "S W"]:
    """As `np.unique(rows, axis=0)`, which is many times slower."""
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)]


def closed_triples(pairs: Int[np.ndarray, "P 3"], num_nodes: int) -> Int[np.ndarray, "Q 4"]:
    """The 3-cliques of a graph that has a copy of each node for each stamp."""
    found = [np.empty((0, 4), np.int64)]
    cuts = np.unique(np.searchsorted(pairs[:, 0], pairs[::1_000_000, 0]))  # between stamps
    for block in filter(len, np.split(pairs, cuts)):
        copies, ends = np.unique(block[:, :1] * num_nodes + block[:, 1:], return_inverse=True)
        stamp, corners = np.divmod(
            copies[Candidates.from_edges(ends.reshape(-1, 2)).triangle_nodes], num_nodes
        )
        found.append(np.column_stack([stamp[:, 0], corners]))
    return np.concatenate(found)
