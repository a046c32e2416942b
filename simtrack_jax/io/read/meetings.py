"""Who met whom and when, whatever the file's format."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Int

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.clocks import read_clock
from simtrack_jax.io.read.names import is_usual
from simtrack_jax.io.read.table import Column, read_labels, warn_of_lookalikes
from simtrack_jax.io.read.times import read_times
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, counted, quoted
from simtrack_jax.options import ReadOptions
from simtrack_jax.preprocess.contacts import closed_triples, distinct_rows
from simtrack_jax.preprocess.durations import Clock, seconds_in

MAX_TRIPLES = 50_000_000
_BYTES_PER_ROW = 100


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

    def among(self, labels: list[str]) -> "Meetings":
        """The meetings among `labels`, which are in natural order."""
        place = {label: index for index, label in enumerate(labels)}
        moved = np.array([place.get(label, -1) for label in self.labels])
        faces = (np.column_stack([rows[:, 0], moved[rows[:, 1:]]]) for rows in (self.pairs, self.triples))
        pairs, triples = (rows[(rows >= 0).all(axis=1)] for rows in faces)
        return dataclasses.replace(self, labels=labels, pairs=pairs, triples=triples)


def from_pairs(time: Column, ends: Sequence[Column], notes: Notes, options: ReadOptions) -> Meetings:
    """A contact list. A triangle is three nodes pairwise in contact at one stamp."""
    times, zone = read_clock(time, options, notes)
    stamps, rows, stamp = np.unique(times, return_index=True, return_inverse=True)
    labels, nodes, kept = _two_nodes(ends, notes)
    pairs = distinct_rows(np.column_stack([stamp, nodes])[kept])
    if repeats := kept.sum() - len(pairs):
        notes.warn(f"Left out {counted(repeats, 'contact')} for repeating another at the same time.")
    return Meetings(labels, stamps, pairs, closed_triples(pairs, len(labels)), time[rows], zone)


def from_spells(
    time: Column,
    until: Column,
    ends: Sequence[Column],
    window_starts: Callable[[Clock, str | None], Clock],
    notes: Notes,
    options: ReadOptions,
) -> Meetings:
    """Contacts that last from a start up to an end, or for a duration.

    Spells that overlap in a window do so where one of them or the window starts, so those are the stamps.
    """
    starts, zone = read_clock(time, options, notes)
    if not is_usual(until.name, "duration"):
        stops = read_clock(until, options, notes)[0]
    elif starts.dtype.kind == "M":
        unit = seconds_in(options.get("time_unit") or "s") if until.numbers is not None else 1
        stops = starts + np.round(1e6 * unit * read_times(until)).astype("timedelta64[us]")
    else:
        stops = starts + read_times(until)
    if (starts.dtype.kind == "M") != (stops.dtype.kind == "M"):
        raise until.error(np.ones(1, bool), "is not written as the contact's start is. Write both alike.")
    if (stops < starts).any():
        raise until.error(stops < starts, "ends a contact before its start. Correct it or delete the row.")
    stamps = np.union1d(starts, stops)
    stamps = np.union1d(stamps, window_starts(stamps, zone))
    stamps = stamps[(stamps >= starts.min()) & ((stamps < stops.max()) | (stamps <= starts.max()))]
    if options.get("window") is not None:
        stamps = np.intersect1d(stamps, np.union1d(starts, window_starts(stamps, zone)))
    labels, nodes, kept = _two_nodes(ends, notes)
    first = np.searchsorted(stamps, starts)
    counts = np.maximum(np.searchsorted(stamps, stops) - first, 1) * kept
    require_memory(counts.sum() * _BYTES_PER_ROW, "Listing the contacts at each time", "Split the file.")
    stamp = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
    pairs = distinct_rows(np.column_stack([stamp, nodes.repeat(counts, axis=0)]))
    order = np.argsort(starts)
    rows = order[np.searchsorted(starts[order], stamps, "right") - 1]
    notes.append(f"Each contact lasts from {quoted(time.name)}, as long as {quoted(until.name)} says.")
    return Meetings(labels, stamps, pairs, closed_triples(pairs, len(labels)), time[rows], zone)


def _two_nodes(
    ends: Sequence[Column], notes: Notes
) -> tuple[list[str], Int[np.ndarray, "rows 2"], Bool[np.ndarray, " rows"]]:
    """The labels, each row's ascending places among them, and whether those differ."""
    labels, nodes = read_labels(*ends)
    warn_of_lookalikes(labels, notes)
    if (alone := nodes[:, 0] == nodes[:, 1]).any():
        first = f"{ends[0].origin} {ends[0].lines[alone][0]}"
        notes.warn(
            f"Left out {counted(alone.sum(), 'contact')} of a node with itself. The first is at {first}."
        )
    return labels, np.sort(nodes, axis=1), ~alone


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
        notes.warn(f"Left out {counted(repeats, 'member')} for being listed twice in one group.")
    sizes = np.bincount(group, minlength=len(sizes))
    total = sum(math.comb(size, 3) * int(count) for size, count in enumerate(np.bincount(sizes)) if count)
    advice = f"The largest has {sizes.max():,} members; remove such groups or split the file."
    if total > MAX_TRIPLES:
        raise InputError(f"The groups hold {total:,} triples, over the limit of {MAX_TRIPLES:,}. {advice}")
    require_memory(total * _BYTES_PER_ROW, "Listing the groups' triples", advice)
    faces = []
    for width in (2, 3):
        found = [np.empty((0, 1 + width), np.int64)]
        for size in np.unique(sizes[sizes >= width]):
            subsets = np.fromiter(itertools.combinations(range(size), width), np.dtype((np.int32, width)))
            corners = node[sizes[group] == size].reshape(-1, size)[:, subsets].reshape(-1, width)
            found.append(np.column_stack([np.repeat(stamp[sizes == size], len(subsets)), corners]))
        faces.append(np.concatenate(found))
    return Meetings(labels, stamps, faces[0], faces[1], time[rows], zone)
