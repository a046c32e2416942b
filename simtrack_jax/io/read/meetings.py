"""Who met whom and when, whatever the file's format."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.clocks import read_clock
from simtrack_jax.io.read.table import Column, read_labels, warn_of_lookalikes
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.preprocess.durations import Clock
from simtrack_jax.topology import Candidates

MAX_TRIPLES = 50_000_000
_BYTES_PER_TRIPLE = 100


@dataclasses.dataclass(frozen=True)
class Meetings:
    """Timed pairs and triples.

    Attributes:
        labels: the nodes.
        stamps: the distinct times, ascending.
        pairs, triples: rows of a place in `stamps` and ascending places in `labels`.
        places: a column whose rows are where each stamp first occurs.
        timezone: the zone in which to show dates.
        groups: each node's group, where the file itself states it.
    """

    labels: list[str]
    stamps: Clock
    pairs: Int[np.ndarray, "P 3"]
    triples: Int[np.ndarray, "Q 4"]
    places: Column
    timezone: str | None = None
    groups: Mapping[str, set[str]] = dataclasses.field(default_factory=dict)


def from_pairs(time: Column, ends: Sequence[Column], notes: Notes, options: ReadOptions) -> Meetings:
    """A contact list. A triangle is three nodes pairwise in contact at one stamp."""
    labels, nodes = read_labels(*ends)
    warn_of_lookalikes(labels, notes)
    times, zone = read_clock(time, options, notes)
    stamps, rows, stamp = np.unique(times, return_index=True, return_inverse=True)
    if (alone := nodes[:, 0] == nodes[:, 1]).any():
        first = f"{time.origin} {time.lines[alone][0]}"
        notes.warn(f"Left out {alone.sum():,} contact(s) of a node with itself. The first is at {first}.")
    pairs = distinct_rows(np.column_stack([stamp, np.sort(nodes, axis=1)])[~alone])
    if repeats := (~alone).sum() - len(pairs):
        notes.warn(f"{repeats:,} contact(s) repeat another at the same time, and count once.")
    return Meetings(labels, stamps, pairs, _closed_triples(pairs, len(labels)), time[rows], zone)


def from_groups(
    time: Column, sizes: Int[np.ndarray, " G"], members: Column, notes: Notes, options: ReadOptions
) -> Meetings:
    """Timed groups, with their members listed group after group. Each holds all its pairs and triples."""
    labels, nodes = read_labels(members)
    warn_of_lookalikes(labels, notes)
    times, zone = read_clock(time, options, notes)
    stamps, rows, stamp = np.unique(times, return_index=True, return_inverse=True)
    group, node = distinct_rows(np.column_stack([np.repeat(np.arange(len(sizes)), sizes), nodes])).T
    if repeats := len(nodes) - len(node):
        notes.warn(f"{repeats:,} member(s) are listed twice in one group, and count once.")
    sizes = np.bincount(group, minlength=len(sizes))
    total = sum(math.comb(size, 3) * int(count) for size, count in enumerate(np.bincount(sizes)) if count)
    advice = f"The largest has {sizes.max():,} members; remove such groups or split the file."
    if total > MAX_TRIPLES:
        raise InputError(f"The groups hold {total:,} triples, over the limit of {MAX_TRIPLES:,}. {advice}")
    require_memory(total * _BYTES_PER_TRIPLE, "Listing the groups' triples", advice)
    faces = []
    for width in (2, 3):
        found = [np.empty((0, 1 + width), np.int64)]
        for size in np.unique(sizes[sizes >= width]):
            subsets = np.fromiter(itertools.combinations(range(size), width), np.dtype((np.int32, width)))
            corners = node[sizes[group] == size].reshape(-1, size)[:, subsets].reshape(-1, width)
            found.append(np.column_stack([np.repeat(stamp[sizes == size], len(subsets)), corners]))
        faces.append(np.concatenate(found))
    return Meetings(labels, stamps, faces[0], faces[1], time[rows], zone)


def distinct_rows(rows: Int[np.ndarray, "R W"]) -> Int[np.ndarray, "S W"]:
    """As `np.unique(rows, axis=0)`, which is many times slower."""
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.diff(rows, axis=0, prepend=-1).any(axis=1)]


def _closed_triples(pairs: Int[np.ndarray, "P 3"], num_nodes: int) -> Int[np.ndarray, "Q 4"]:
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
