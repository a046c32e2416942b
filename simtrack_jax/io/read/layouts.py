"""Telling a table's layout from its names and its content."""

import dataclasses

import numpy as np

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.notes import Notes, quoted, some
from simtrack_jax.io.read.numbers import is_number, is_word, read_numbers
from simtrack_jax.io.read.recordings import Origin, Recording, from_flows, from_long, from_wide
from simtrack_jax.io.read.roles import assign, differences, find_time, is_row_numbers, named, overlap
from simtrack_jax.io.read.table import (
    Column,
    as_label,
    as_names,
    find_column,
    read_labels,
    warn_of_lookalikes,
)
from simtrack_jax.io.read.zones import read_clock
from simtrack_jax.options import ReadOptions

_ROLES = {"long": ("time", "node", "value"), "flows": ("time", "source", "target", "value")}
_COUNTER_NAMES = ("", "t", "index", "unnamed0", "step", "sample", "frame", "seconds", "day", "year")
_CALENDAR_NAMES = ("year", "month", "day", "hour", "minute", "second")
_CELLS_TO_JUDGE_BY = 50
_RISES_BY_CHANCE = 20


def read_recording(
    table: list[Column], options: ReadOptions, notes: Notes, *, plain: bool = False
) -> Recording:
    """The signals that a table holds. A `plain` one is wide and has no times, unless the options say so."""
    time, others, excluded = _choose(table, options, plain)
    layout = options.get("layout") or ("wide" if plain else _layout(time, others))
    decimal, missing = options.get("decimal"), as_names(options.get("missing"))
    if layout == "wide":
        if excluded:
            raise unknown_name("column", excluded[0], [column.name for column in table])
        if not others:
            raise InputError("No column is left to track. Check columns= and exclude=.")
        labels, values = (
            [column.name for column in others],
            read_numbers(others, missing=missing, decimal=decimal),
        )
        if "" in labels:
            raise InputError(
                f"Signal {labels.index('') + 1} has no name. Name it, or give time='' if it is the time."
            )
        _warn_of_clocks(others, values, notes, may_rise=bool(options.get("difference")))
        if time is None:
            origin = Origin(others[0].origin, others[0].lines, np.arange(len(values)))
            recording = from_wide(labels, origin.times, values, notes)
            return dataclasses.replace(recording, timed=False, origins=(origin,))
        notes.append(f"Column {quoted(time.name)} gives the times.")
        times, zone = read_clock(time, options, notes)
        origin = Origin(time.origin, time.lines, times)
        return _stamped(from_wide(labels, origin.times, values, notes), origin, time, zone, layout, table)
    if layout not in _ROLES:
        raise unknown_name("layout", layout, ("wide", *_ROLES))
    roles = _ROLES[layout]
    time, *ends, value = used = assign(others if time is None else [time, *others], roles, time=time)
    if unused := [column.name for column in others if not any(column is taken for taken in used)]:
        notes.warn(f"These columns are not used: {some(unused)}. Choose others with columns=.")
    notes.append(f"Read in long form, with {some(column.name for column in used)} as {', '.join(roles)}.")
    labels, nodes = read_labels(*ends)
    warn_of_lookalikes(labels, notes)
    if unknown := [name for name in excluded if name not in labels]:
        raise unknown_name("column or node", unknown[0], [*(column.name for column in table), *labels])
    times, zone = read_clock(time, options, notes)
    readings = read_numbers([value], missing=missing, decimal=decimal)[:, 0]
    if layout == "flows":
        recording = from_flows(labels, times, nodes, readings, notes)
    else:
        recording = from_long([(label,) for label in labels], times, nodes[:, 0], readings, notes)
    return _stamped(
        recording, Origin(time.origin, time.lines, times, labels, nodes), time, zone, layout, table
    )


def _stamped(
    recording: Recording, origin: Origin, time: Column, zone: str | None, layout: str, table: list[Column]
) -> Recording:
    form = (layout, time.name) if any(time is column for column in table) else ()
    return dataclasses.replace(recording, timezone=zone, form=form, origins=(origin,))


def _choose(
    table: list[Column], options: ReadOptions, plain: bool
) -> tuple[Column | None, list[Column], list[str]]:
    """The time column, the other chosen columns, and the excluded names that are not columns."""
    excluded, wanted = as_names(options.get("exclude")), as_names(options.get("columns"))
    left = [column for column in table if column.name not in excluded]
    chosen = [find_column(left, name) for name in wanted] or left
    time = None if options.get("time") is None else find_column(table, options["time"])
    parts: list[Column] = []
    if time is None and not plain:
        time, parts = _find_time(chosen if named(chosen, "time") else left)
    others = [column for column in chosen if not any(column is taken for taken in (time, *parts))]
    if time is not None and not wanted and others and is_row_numbers(others[0]):
        others = others[1:]
    return time, others, [name for name in excluded if all(name != column.name for column in table)]


def _find_time(table: list[Column]) -> tuple[Column | None, list[Column]]:
    """The time column if there is one, and the two columns that it was joined from, if it was."""
    found, parts = find_time(table)
    if found is not None or not table:
        return found, parts
    first = table[0]
    if first.is_index and first.is_text and not is_number(first.cells[0]):
        raise InputError(
            f"The table's index holds {quoted(first.cells[0])}, which is not a time. Rows must be times and "
            "columns nodes: transpose the table, or drop its index."
        )
    return (first if first.is_index or _is_clock(first) else None), []


def _warn_of_clocks(columns: list[Column], values: np.ndarray, notes: Notes, *, may_rise: bool) -> None:
    """A counter, a second clock or a part of the date would pass for a node. A running total may rise."""
    rising = np.logical_and.reduce(values[1:] > values[:-1]) & (
        len(values) > _RISES_BY_CHANCE and not may_rise
    )
    if clocks := [
        c.name for c, rises in zip(columns, rising, strict=True) if rises or c.key in _CALENDAR_NAMES
    ]:
        notes.warn(
            f"These columns look like clocks or counters, but are tracked as nodes: {some(clocks)}. "
            "If they are not signals, name the clock with time= and leave out the rest with exclude=."
        )


def _is_clock(column: Column) -> bool:
    """Whether a first column without a time's name rises as only a clock would."""
    if (steps := differences(column)) is None or not len(steps):
        return False
    gaps = np.diff(np.unique(np.append(0, steps.cumsum())))
    even = len(gaps) == len(steps) and bool(np.allclose(gaps, gaps[0], rtol=1e-3, atol=0))
    return (even or bool((steps > 0).all())) if column.key in _COUNTER_NAMES else even and len(steps) >= 9


def _hold_labels(time: Column | None, others: list[Column], *roles: str) -> bool:
    """Whether columns have these roles' usual names, and are not just signals named like "node1" or "i"."""
    found = [column for role in roles if (column := named(others, role)) is not None]
    if len(found) < len(roles):
        return False
    cells = [as_label(cell) for column in found for cell in column.cells[:_CELLS_TO_JUDGE_BY]]
    if any(map(is_word, cells)):
        return True
    if any(is_number(cell) and not cell.removesuffix(".0").isdecimal() for cell in cells):
        return False
    repeats = time is not None and len(time.distinct()[1].cells) < len(time.cells)
    return repeats or named(others, "value") is not None or len(others) == 2


def _layout(time: Column | None, others: list[Column]) -> str:
    if len(others) > 2 and _hold_labels(time, others, "source", "target"):
        return "flows"
    if named(others, "value") and _hold_labels(time, others, "node"):
        return "long"
    table = others if time is None else [time, *others]
    if len(table) == 3 and time is not None and _hold_labels(time, others, "node"):
        return "long"
    if len(table) < 3 or (time is None and len(table) > 4):
        return "wide"
    rows, (stamp, stamps) = len(table[0].cells), table[0].distinct()
    if 1.5 * len(stamps.cells) > rows:
        return "wide"
    ambiguous = InputError(
        f"The times in {quoted(table[0].name)} repeat, as in long form. Name the time, node and value "
        f"columns in that order with columns= (the table has {some((c.name for c in table), 12)}), "
        "or give layout='flows' for links, or layout='wide' to average the rows of each time."
    )
    if len(table) > 4:
        raise ambiguous
    if not _is_keyed(table, stamp):
        if len(table) == 4 and time is not None and _hold_labels(time, others, "node"):
            raise ambiguous
        return "wide"
    # (time, sensor, unit, value) has the shape of flows, but no node is at both ends.
    if len(table) == 4 and not overlap(table[1], table[2]):
        raise ambiguous
    return "long" if len(table) == 3 else "flows"


def _is_keyed(table: list[Column], stamp: np.ndarray) -> bool:
    """Whether the columns between the first and the last name channels. `stamp` numbers each row's time."""
    if any(column.is_text and is_word(column.cells[0]) for column in table[1:-1]):
        return True
    rows = len(stamp)
    channel = np.zeros(rows, np.int64)
    for column in table[1:-1]:
        channel = np.unique(channel * rows + column.distinct()[0], return_inverse=True)[1]
    # Rounded signals repeat too, but only long form has most channels at most times, and each about once.
    cells, channels = len(np.unique(channel * rows + stamp)), channel.max() + 1
    return bool(
        min(cells / rows, 2 * cells / (channels * (stamp.max() + 1))) >= 0.8 and 2 <= channels <= rows / 2
    )
