"""Telling a table's layout from its names and its content."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.clocks import read_clock
from simtrack_jax.io.read.names import is_usual, names_a_recording
from simtrack_jax.io.read.numbers import is_word, read_numbers
from simtrack_jax.io.read.recordings import from_flows, from_long, from_wide
from simtrack_jax.io.read.roles import (
    assign,
    differences,
    find_time,
    is_row_numbers,
    named,
    named_ends,
    overlap,
    repeats,
    stretches,
    tells_recordings_apart,
    without,
)
from simtrack_jax.io.read.table import Column, as_names, find_column, read_labels, warn_of_lookalikes
from simtrack_jax.notes import Notes, quoted, some
from simtrack_jax.options import ReadOptions
from simtrack_jax.preprocess.recording import Origin, Recording

_ROLES = {"long": ("time", "node", "value"), "flows": ("time", "source", "target", "value")}
_CALENDAR_NAMES = ("year", "month", "day", "hour", "minute", "second")
_RISES_BY_CHANCE = 20
_ROWS_TO_JUDGE_BY = 12


def read_recording(
    table: list[Column], options: ReadOptions, notes: Notes, *, plain: bool = False
) -> Recording:
    """The signals that a table holds. A `plain` one is wide and has no times, unless the options say so."""
    time, others, excluded = _choose(table, options, notes, plain)
    layout = options.get("layout") or ("wide" if plain else _layout(time, others))
    missing = as_names(options.get("missing"))
    if layout == "wide":
        if excluded:
            raise unknown_name("column", excluded[0], [column.name for column in table])
        return _wide(time, others, table, options, notes)
    if layout not in _ROLES:
        raise unknown_name("layout", layout, ("wide", *_ROLES))
    roles, by_name = _ROLES[layout], {}
    if layout == "flows" and not options.get("columns"):
        by_name = dict(zip(("source", "target"), named_ends(others), strict=False))
    time, *ends, value = used = assign(
        others if time is None else [time, *others], roles, time=time, **by_name
    )
    if unused := [column.name for column in without(others, *used)]:
        notes.warn(f"These columns are not used: {some(unused)}. Choose others with columns=.")
    notes.append(f"Read in long form, with {some(column.name for column in used)} as {', '.join(roles)}.")
    times, zone = read_clock(time, options, notes)
    labels, nodes = read_labels(*ends)
    warn_of_lookalikes(labels, notes)
    if unknown := [name for name in excluded if name not in labels]:
        raise unknown_name("column or node", unknown[0], [*(column.name for column in table), *labels])
    readings = read_numbers([value], notes, missing=missing)[:, 0]
    if layout == "flows":
        recording = from_flows(labels, times, nodes, readings, options.get("two_way"), notes)
    else:
        recording = from_long([(label,) for label in labels], times, nodes[:, 0], readings, notes)
    return _stamped(
        recording, Origin(time.origin, time.lines, times, labels, nodes), time, zone, layout, table
    )


def _wide(
    time: Column | None, others: list[Column], table: list[Column], options: ReadOptions, notes: Notes
) -> Recording:
    if not others:
        raise InputError("No column is left to track. Check columns= and exclude=.")
    labels = [column.name for column in others]
    values = read_numbers(others, notes, missing=as_names(options.get("missing")))
    if "" in labels:
        raise InputError(
            f"Signal {labels.index('') + 1} has no name. Name it, or give time='' if it is the time."
        )
    _warn_of_clocks(others, values, notes, may_rise=bool(options.get("difference")))
    if not options.get("columns"):
        _warn_of_labels(others, notes)
    if time is None:
        origin = Origin(others[0].origin, others[0].lines, np.arange(len(values)))
        recording = from_wide(labels, origin.times, values, notes)
        return dataclasses.replace(recording, timed=False, origins=(origin,))
    notes.append(f"Column {quoted(time.name)} gives the times.")
    times, zone = read_clock(time, options, notes)
    origin = Origin(time.origin, time.lines, times)
    return _stamped(from_wide(labels, times, values, notes), origin, time, zone, "wide", table)


def _stamped(
    recording: Recording, origin: Origin, time: Column, zone: str | None, layout: str, table: list[Column]
) -> Recording:
    form = (layout, time.name) if any(time is column for column in table) else ()
    return dataclasses.replace(recording, timezone=zone, form=form, origins=(origin,))


def _choose(
    table: list[Column], options: ReadOptions, notes: Notes, plain: bool
) -> tuple[Column | None, list[Column], list[str]]:
    """The time column, the other chosen columns, and the excluded names that are not columns."""
    excluded, wanted = as_names(options.get("exclude")), as_names(options.get("columns"))
    left = [column for column in table if column.name not in excluded]
    chosen = [find_column(left, name) for name in wanted] or left
    time = None if options.get("time") is None else find_column(table, options["time"])
    parts: list[Column] = []
    if time is None and not plain:
        time, parts = _find_time(chosen if named(chosen, "time") else left)
    others = without(chosen, time, *parts)
    if time is not None and not wanted and others and is_row_numbers(others[0]):
        others = others[1:]
    if not plain:
        others = without(others, *_of_recordings(without(left, time, *parts), time, others, options, notes))
    return time, others, [name for name in excluded if all(name != column.name for column in table)]


def _of_recordings(
    columns: list[Column], time: Column | None, signals: list[Column], options: ReadOptions, notes: Notes
) -> list[Column]:
    """Index levels and columns such as "subject", which are no signals. They must not split the rows."""
    layout = options.get("layout") or _named_layout(time, signals)
    one_reading = sum(not column.is_index for column in columns) == 1 < len(columns)
    if layout in _ROLES:  # the subjects may be the nodes, unless another column is
        roles = named_ends(columns) if layout == "flows" else [named(columns, "node")]
        spare = len(columns) + (time is not None) > len(_ROLES[layout]) and any(roles)
        columns = without(columns, *roles, named(columns, "value")) if spare else []
    elif layout is None and (one_reading or (len(columns) == 2 and repeats(time))):  # long, by its shape
        columns = [column for column in columns if len(columns) > 2 and names_a_recording(column.name)]
    if options.get("columns"):
        columns = without(columns, *signals)
    found = [column for column in columns if column.is_index or tells_recordings_apart(column, time)]
    if repeats(time) and (parts := [column.name for column in found if column.key in _CALENDAR_NAMES]):
        raise InputError(
            f"The index holds {some(parts)}, as parts of a date. Join them with pandas.to_datetime."
        )
    keys = [c.name for c in found if stretches(c) > 1 and repeats(c) and not is_usual(c.name, "counter")]
    if keys and not options.get("columns"):
        join = " To join them into one instead, leave these out with exclude=." * (not repeats(time))
        raise InputError(
            f"The table holds several recordings, told apart by {some(keys)}. Track each with "
            f"st.track_many(table, by={keys!r}), or --by {','.join(keys)}.{join} If these are signals or "
            "name the nodes, list the columns to use with columns=."
        )
    if keys:
        notes.warn(f"The recordings that {some(keys)} tell apart are joined. st.track_many keeps them apart.")
    elif found:
        notes.append(f"Not tracked, since they label the rows: {some(column.name for column in found)}.")
    return found


def _find_time(table: list[Column]) -> tuple[Column | None, list[Column]]:
    """The time column if there is one, and the two columns that it was joined from, if it was."""
    found, parts = find_time(table)
    table = [column for column in table if not tells_recordings_apart(column, None)]
    if found is not None or not table:
        return found, parts
    counters = [column for column in table if column.key and is_usual(column.name, "counter")]
    if counters and _named_layout(counters[-1], without(table, counters[-1])):
        return counters[-1], []
    index = [column for column in table if column.is_index]
    if len(index) > 1:  # the first level of a long table, and the last of a wide one
        usual = index[-1] if len(table) > len(index) + 1 else index[0]
        return next((column for column in counters if column.is_index), usual), []
    first = next(iter(index), table[0])
    if first.is_index and first.is_text and is_word(first.cells[0]):
        raise InputError(
            f"The table's index holds {quoted(first.cells[0])}, which is not a time. Rows must be times and "
            "columns nodes: transpose the table, or drop its index."
        )
    return (first if first.is_index or _is_clock(first) else None), []


def _warn_of_labels(columns: list[Column], notes: Notes) -> None:
    """Among fractions, whole numbers that each hold for one long stretch may number recordings."""
    whole = [column for column in columns if column.holds_labels]
    steps = [
        column.name
        for column in (whole if 2 * len(whole) < len(columns) else [])
        if 1 < stretches(column) == len(column.distinct()[1].cells) <= len(column.cells) / _RISES_BY_CHANCE
        and column.key not in _CALENDAR_NAMES
        and not np.isnan(np.asarray(column.numbers, float)).any()
    ]
    if steps:
        notes.warn(
            f"These columns seem to number subjects or runs, but are tracked as nodes: {some(steps)}. "
            "If they are, use st.track_many(table, by=...) or --by."
        )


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
    return (even or bool((steps > 0).all())) if is_usual(column.name, "counter") else even and len(steps) >= 9


def _named_layout(time: Column | None, others: list[Column]) -> str | None:
    """The layout that usual names state, unless they are just signals named like "node1" or "i"."""
    valued = named(others, "value") is not None

    def hold_labels(*columns: Column) -> bool:
        if any(column.is_text and any(map(is_word, column.cells[:50])) for column in columns):
            return True
        return all(column.holds_labels for column in columns) and (
            valued or len(others) == 2 or repeats(time)
        )

    if len(others) > 2 and (ends := named_ends(others)) and hold_labels(*ends):
        # Whole readings of a wind's u and v would often be equal, and would not fill a grid with the time.
        alike = (
            ends[0].key == "u" and ends[0].numbers is not None and (ends[0].numbers == ends[1].numbers).any()
        )
        if not alike or (time is not None and _is_keyed(time, ends, 0.8)):
            return "flows"
    if (node := named(others, "node")) and (valued or (time is not None and len(others) == 2)):
        return "long" if hold_labels(node) else None
    return None


def _layout(time: Column | None, others: list[Column]) -> str:
    if layout := _named_layout(time, others):
        return layout
    table = others if time is None else [time, *others]
    if len(table) < 3 or (time is None and len(table) > 4):
        return "wide"

    def ambiguous(stamps: Column) -> InputError:
        return InputError(
            f"The times in {quoted(stamps.name)} repeat, as in long form. Name the time, node and value "
            f"columns in that order with columns= (the table has {some((c.name for c in table), 12)}), "
            "with layout='flows' and both ends for links. If it holds several recordings, use "
            "st.track_many(table, by=...) or --by. layout='wide' takes every column as a node."
        )

    if 1.5 * len(table[0].distinct()[1].cells) <= len(table[0].cells):
        if len(table) > 4:
            raise ambiguous(table[0])
        if _is_keyed(table[0], table[1:-1], 0.8):
            # (time, sensor, unit, value) has the shape of flows, but no node is at both ends.
            if len(table) == 4 and not overlap(table[1], table[2]):
                raise ambiguous(table[0])
            return "long" if len(table) == 3 else "flows"
        if len(table) == 4 and time is not None and (node := named(others, "node")) and node.holds_labels:
            raise ambiguous(table[0])
    # Long form in another order of columns: some of them name each row once, and nearly fill their grid.
    if len(table) <= 4 and len(table[0].cells) >= _ROWS_TO_JUDGE_BY:
        for stamps in table if time is None else [time]:
            labels = [column for column in without(table, stamps) if column.holds_labels]
            for keys in itertools.combinations(labels, len(table) - 2):
                if _is_keyed(stamps, keys, 1.0):
                    raise ambiguous(stamps)
    return "wide"


def _is_keyed(stamps: Column, keys: Sequence[Column], least: float) -> bool:
    """Whether `keys` name channels, so that with the time they tell apart a share `least` of the rows."""
    stamp, rows = stamps.distinct()[0], len(stamps.cells)
    if 1.5 * (stamp.max() + 1) > rows:
        return False
    if least < 1 and any(column.is_text and all(map(is_word, column.cells[[0, -1]])) for column in keys):
        return True
    channel = np.zeros(rows, np.int64)
    for column in keys:
        channel = np.unique(channel * rows + column.distinct()[0], return_inverse=True)[1]
    # Rounded signals repeat too, but only long form has most channels at most times, and each about once.
    cells, channels = len(np.unique(channel * rows + stamp)), channel.max() + 1
    filled = cells / (channels * (stamp.max() + 1))
    return bool(cells / rows >= least and filled >= least - 0.4 and 2 <= channels <= rows / 2)
