"""Contact lists and timed groups, as one complex for each window of time."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.columns import read_columns, typed
from simtrack_jax.io.read.contact_roles import contact_columns
from simtrack_jax.io.read.groups import holds_json, is_scholp, read_json_groups, read_scholp
from simtrack_jax.io.read.meetings import Meetings, from_pairs, from_spells
from simtrack_jax.io.read.names import is_usual
from simtrack_jax.io.read.roles import assign
from simtrack_jax.io.read.sources import is_path, open_file
from simtrack_jax.io.read.sources.delimited import read_delimited
from simtrack_jax.io.read.table import (
    Column,
    as_names,
    find_column,
    in_natural_order,
    read_labels,
    typed_labels,
)
from simtrack_jax.io.read.times import read_start
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, counted, some
from simtrack_jax.options import ReadOptions
from simtrack_jax.preprocess.contacts import contact_candidates, contact_windows, distinct_rows, presence
from simtrack_jax.preprocess.durations import Clock, find_stray, read_duration
from simtrack_jax.spelling import spelt


def read_contacts(
    source: Any,
    *,
    window: Any = None,
    start: Any = None,
    steps: int | None = None,
    metadata: Any = None,
    group: str | Iterable[str] | None = None,
    pairs: str | None = None,
    columns: Sequence[str] | None = None,
    time_unit: str = "s",
    time_format: str | None = None,
    timezone: Any = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: Any = None,
    variable: str | None = None,
) -> Dataset:
    """The true complex of each window [start + k·window, start + (k + 1)·window), with its counts.

    An edge is a pair in contact during the window. A triangle is three nodes pairwise in contact at
    one time stamp or, in a file of groups, three members of one group.

    Args:
        source: a table of (time, node, node) from any source of `read_signals`, where a contact may have
            an end or a duration; an AHORN or HIF file; or any one file of a ScHoLP triple.
        window: a duration such as "20min", or a number on the file's clock. None gives a step for each stamp.
        start: the start of the first window, on the file's clock; by default the first contact.
        steps: the number of windows; by default enough for the last contact.
        metadata: a table of (node, group). Its nodes are kept even if they meet nobody.
        group: keep only the nodes of this group, or of these.
        pairs: "all" makes every pair and triple a candidate, and "seen" only the pairs that ever meet and
            their 3-cliques. The default is "all" unless that is very large.
        columns: the names of the time column and the two node columns, if they are not the first three.
            A fourth is the time at which each contact ends.
        time_unit: the unit of times that are plain numbers: "s", "ms", "us", "ns", "min", "h" or "d".
        time_format: where it is ambiguous, the `strptime` form of the dates; "hh:mm" or "mm:ss"; or
            "excel" or "matlab" for their serial dates.
        timezone: the zone in which to show dates. Plain numbers then count from 1970, as Unix time does, and
            dates without a zone are local times there.
        decimal: "." or ",", where it is ambiguous.
        header: whether the first line holds names, if it is not recognised.
        sheet: the sheet of a workbook that has several.
        variable: the array of a mat file that has several.
    """
    notes = Notes()
    options = ReadOptions(window=window, time_unit=time_unit, time_format=time_format, timezone=timezone)
    options |= ReadOptions(decimal=decimal, header=header, sheet=sheet, variable=variable)

    def first_of(stamps: Clock, zone: str | None) -> Any:
        return stamps[0] if start is None else read_start(start, stamps, zone, time_unit, time_format)

    def window_starts(stamps: Clock, zone: str | None) -> Clock:
        return contact_windows(stamps, window, first_of(stamps, zone), steps, time_unit)[0]

    met = _read_meetings(source, columns, window_starts, notes, options)
    met = met.among(_chosen_nodes(met, metadata, as_names(group), notes))
    if not len(met.pairs):
        raise InputError(
            f"No two of the {counted(len(met.labels), 'node')} ever meet. Check the columns and the group."
        )
    first = first_of(met.stamps, met.timezone)
    _warn_of_stray(met, window, first, time_unit, notes, bounded=start is not None and steps is not None)
    times, step = contact_windows(met.stamps, window, first, steps, time_unit)
    candidates = contact_candidates(met.pairs[:, 1:], len(met.labels), len(times), pairs, notes)
    cells = len(times) * (candidates.num_edges + candidates.num_triangles)
    require_memory(
        2 * cells,
        f"Holding {len(times):,} windows",
        f"Use a longer {spelt('window')}, or fewer {spelt('steps')}.",
    )
    edges = presence(met.pairs, step, len(times), candidates.edge_nodes, len(met.labels))
    triangles = presence(met.triples, step, len(times), candidates.triangle_nodes, len(met.labels))
    if not edges.any():
        raise InputError(
            f"No contact falls in the windows from {times[0]}. The file runs from {met.stamps[0]} to "
            f"{met.stamps[-1]}; check {spelt('start')} and {spelt('group')}."
        )
    if not triangles.any():
        notes.warn("No three nodes meet at one time, so the complex has no triangles.")
    return Dataset(
        true_edges=edges,
        true_triangles=triangles,
        counts=np.column_stack([edges.sum(axis=1), triangles.sum(axis=1)]),
        edge_nodes=candidates.edge_nodes,
        labels=typed_labels(met.labels),
        times=times,
        timezone=met.timezone,
    )


def _read_meetings(
    source: Any,
    names: Sequence[str] | None,
    window_starts: Callable[[Clock, str | None], Clock],
    notes: Notes,
    options: ReadOptions,
) -> Meetings:
    if is_path(source):
        if is_scholp(source):
            return read_scholp(source, notes, options)
        opened = open_file(source, options, notes)
        if isinstance(opened, str) and holds_json(opened):
            return read_json_groups(opened, str(source), notes, options)
        opened = read_delimited(opened, str(source)) if isinstance(opened, str) else opened
        source = typed(opened, options, notes)
    elif isinstance(source, list | tuple) or (
        isinstance(source, np.ndarray) and source.ndim == 2
    ):  # rows, with any labels
        source = pd.DataFrame(source)
    table = read_columns(source, options, notes)
    if names is not None:
        table = [find_column(table, name) for name in as_names(names)]
    time, until, ends, unused = contact_columns(table, options.get("time_format"), chosen=names is not None)
    if until is None:
        met = from_pairs(time, ends, notes, options)
    else:
        met = from_spells(time, until, ends, window_starts, notes, options)
    if [column.name for column in table] != list("01234"):
        if unused := [name for name in unused if not is_usual(name, "time")]:  # the time spelt out again
            notes.warn(f"These columns are not used: {some(unused)}. Choose others with {spelt('columns')}.")
        return met
    groups = _groups_of(ends[0], table[3]) | _groups_of(ends[1], table[4])  # t i j class class
    return dataclasses.replace(met, groups=groups)


def _groups_of(nodes: Column, groups: Column) -> dict[str, set[str]]:
    (labels, node), (group, names) = read_labels(nodes), groups.distinct()
    found: dict[str, set[str]] = {}
    for place, name in distinct_rows(np.column_stack([node, group])):
        found.setdefault(labels[place], set()).update(as_names(names.cells[name]))
    return found


def _read_metadata(metadata: Any, notes: Notes) -> Mapping[str, set[str]]:
    if isinstance(metadata, Mapping):
        return {as_names(node)[0]: set(as_names(group)) for node, group in metadata.items()}
    table = read_columns(metadata, {}, notes)
    if is_usual(str(table[0].cells[0]), "node"):  # a header above text looks like one more row
        table = [dataclasses.replace(column[1:], name=str(column.cells[0])) for column in table]
    return _groups_of(*assign(table, ("node", "group")))


def _chosen_nodes(met: Meetings, metadata: Any, wanted: list[str], notes: Notes) -> list[str]:
    groups = met.groups if metadata is None else _read_metadata(metadata, notes)
    if not wanted:
        return in_natural_order({*met.labels, *groups})
    if not groups:
        raise InputError(f"Choosing a group needs {spelt('metadata')}, a table of each node and its group.")
    known = set().union(*groups.values())
    if unknown := [name for name in wanted if name not in known]:
        raise unknown_name("group", unknown[0], in_natural_order(known))
    if unlisted := [label for label in met.labels if label not in groups]:
        notes.warn(
            f"Left out {counted(len(unlisted), 'node')} that the metadata does not list: {some(unlisted)}."
        )
    return in_natural_order(label for label, names in groups.items() if names.intersection(wanted))


def _warn_of_stray(met: Meetings, window: Any, first: Any, unit: str, notes: Notes, *, bounded: bool) -> None:
    """Contacts do come in bursts, so a time far from the others is kept."""
    before = int(np.searchsorted(met.stamps, first))
    length = None if window is None else read_duration(window, met.stamps, time_unit=unit)
    if not bounded and (stray := find_stray(met.stamps[before:], length, margin=1 if window else 100)):
        notes.warn(f"{met.places.origin} {met.places.lines[before + stray[0]]}: {stray[1]}")
