"""Telling a table's layout from its names and its content."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.cells import second_table
from simtrack_jax.io.read.clocks import read_clock
from simtrack_jax.io.read.names import is_usual, names_a_recording
from simtrack_jax.io.read.numbers import is_amount, is_word, read_numbers
from simtrack_jax.io.read.order import sample_times
from simtrack_jax.io.read.roles import (
    assign,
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
from simtrack_jax.io.read.timing import (
    find_time,
    is_clock_by_name,
    is_clock_by_values,
    rises_alone,
    serves_as_clock,
)
from simtrack_jax.io.read.transposed import is_transposed, transposed
from simtrack_jax.notes import Notes, counted, quoted, some
from simtrack_jax.options import TWO_WAY, ReadOptions
from simtrack_jax.preprocess.assembly import from_flows, from_long, from_wide
from simtrack_jax.preprocess.durations import Clock
from simtrack_jax.preprocess.recording import Origin, Recording
from simtrack_jax.spelling import spelt

_ROLES = {"long": ("time", "node", "value"), "flows": ("time", "source", "target", "value")}
_SHORTEST_RUN = 20
_ROWS_TO_JUDGE_BY = 12


def read_recording(
    table: list[Column], options: ReadOptions, notes: Notes, *, plain: bool = False
) -> Recording:
    """The signals that a table holds. A `plain` one is wide and has no times, unless the options say so."""
    missing, layout = as_names(options.get("missing")), options.get("layout")
    if layout == "transposed" or (not layout and options.get("time") is None and is_transposed(table)):
        wide = read_recording(
            transposed(table, notes, missing), options | {"layout": "wide"}, notes, plain=plain
        )
        return dataclasses.replace(wide, form=("transposed", "time") * wide.timed)
    time, others, excluded = _choose(table, options, notes, plain)
    layout = layout or ("wide" if plain else _layout(time, others))
    if layout == "wide":
        if excluded:
            raise unknown_name("column", excluded[0], [column.name for column in table])
        return _wide(time, others, table, options, notes)
    if layout not in _ROLES:
        raise unknown_name("layout", layout, ("wide", "transposed", *_ROLES))
    roles, by_name = _ROLES[layout], {}
    if layout == "flows" and not options.get("columns"):
        by_name = dict(zip(("source", "target"), named_ends(others), strict=False))
    time, *ends, value = used = assign(
        others if time is None else [time, *others], roles, time=time, **by_name
    )
    if unused := [column.name for column in without(others, *used)]:
        notes.warn(f"These columns are not used: {some(unused)}. Choose others with {spelt('columns')}.")
    notes.append(f"Read in long form, with {some(column.name for column in used)} as {', '.join(roles)}.")
    times, zone = read_clock(time, options, notes)
    labels, nodes = read_labels(*ends)
    warn_of_lookalikes(labels, notes)
    if unknown := [name for name in excluded if name not in labels]:
        raise unknown_name("column or node", unknown[0], [*(column.name for column in table), *labels])
    readings = read_numbers([value], notes, missing=missing)[:, 0]
    channels = nodes[:, 0].astype(np.int64) * len(labels) + nodes[:, -1]
    times = sample_times(time, times, readings[:, None], channels, notes, may_tie=not unused)
    if layout == "flows":
        if (two_way := options.get("two_way")) not in (None, *TWO_WAY):
            raise unknown_name("meaning of two_way", two_way, TWO_WAY)
        recording = from_flows(labels, times, nodes, readings, two_way, notes)
    else:
        recording = from_long([(label,) for label in labels], times, nodes[:, 0], readings, notes)
    return _stamped(
        recording, Origin(time.origin, time.lines, times, labels, nodes), time, zone, layout, table
    )


def _wide(
    time: Column | None, others: list[Column], table: list[Column], options: ReadOptions, notes: Notes
) -> Recording:
    if not others:
        raise InputError(f"No column is left to track. Check {spelt('columns')} and {spelt('exclude')}.")
    times, zone = (
        (np.arange(len(others[0].cells)), None) if time is None else read_clock(time, options, notes)
    )
    if not options.get("columns"):
        _refuse_text(others, time, as_names(options.get("exclude")))
        others = _without_counters(others, times, notes, may_rise=bool(options.get("difference")))
        _warn_of_labels(others, notes)
    counts = collections.Counter(column.name for column in others)
    if spare := [c for c in others if counts[c.name] > 1 and stretches(c) == 1 and len(counts) > 2]:
        notes.warn(f"Left out, for being constant: {some(column.name for column in spare)}.")
        others = without(others, *spare)
    labels = [column.name for column in others]
    values = read_numbers(others, notes, missing=as_names(options.get("missing")))
    if "" in labels:
        raise InputError(
            f"Signal {labels.index('') + 1} has no name. Name it, or give {spelt('exclude', [''])}."
        )
    if time is None:
        place, lines, empty = others[0].origin, others[0].lines, others[0].empty_lines
        if others[0].break_line:  # nothing shows that the rows after it follow on
            raise second_table(place, others[0].break_line)
        if empty:
            notes.warn(
                f"Took {counted(len(empty), 'empty row')} as missing samples. The first is {place} "
                f"{empty[0]}."
            )
            places = np.searchsorted(lines, empty)
            lines, values = np.insert(lines, places, empty), np.insert(values, places, np.nan, axis=0)
        origin = Origin(place, lines, np.arange(len(values)))
        recording = from_wide(labels, origin.times, values, notes)
        return dataclasses.replace(recording, timed=False, origins=(origin,))
    notes.append(f"Column {quoted(time.name)} gives the times.")
    origin = Origin(time.origin, time.lines, sample_times(time, times, values, None, notes))
    return _stamped(from_wide(labels, origin.times, values, notes), origin, time, zone, "wide", table)


def _refuse_text(columns: list[Column], time: Column | None, excluded: list[str]) -> None:
    """Name all the columns of words at once, with what they may be."""
    if not (text := [column for column in columns if _holds_words(column)]):
        return
    first, doubts = text[0], ""
    if time is None and first is columns[0] and not repeats(first):
        if timelike := len(re.findall(r"\d", first.cells[0])) > 3:
            doubts = (
                f" If these are times, give {spelt('time')} and their strptime form with "
                f"{spelt('time_format')}."
            )
        if not timelike or re.search(r"\d", columns[-1].name):  # then the header may number the samples
            doubts += f" If each row is a node, give {spelt('layout', 'transposed')}."
    elif _SHORTEST_RUN * stretches(first) <= len(first.cells):
        doubts = " If it names recordings, use st.track_many(table, by=...) or --by."
    raise InputError(
        f"{first.cell_at(0)} is not a number, and the column holds text.{doubts} If the text only describes "
        f"the samples, give {spelt('exclude', excluded + [column.name for column in text])}."
    )


def _holds_words(column: Column) -> bool:
    """Rather than readings with a unit or a bad cell."""
    if column.numbers is not None or not column.is_text:
        return False
    cells = column.cells[:: 1 + len(column.cells) // 50].tolist()
    return not any(is_amount(cell) or re.match(r"\W*\d[\d.,]* ?\D*$|[=#]", cell) for cell in cells)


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
    if time is not None:
        time, parts = find_time([time, *without(left, time)], options.get("time_format"), time)
    elif not plain and left:
        time, parts = _find_time(chosen if named(chosen, "time") else left, options.get("time_format"))
    others = without(chosen, time, *parts)
    if time is not None and not wanted and others and is_row_numbers(others[0]):
        others = others[1:]
    if not plain:
        others = without(others, *_of_recordings(without(left, time, *parts), time, others, options, notes))
    if not wanted:
        clocks = [c for c in others if is_clock_by_name(c) or (_holds_words(c) and stretches(c) == 1)]
        if clocks and len(others) - len(clocks) > 1 + (
            time is None and _named_layout(None, others) is not None
        ):
            notes.append(
                f"Not tracked, since they time, count or label the rows: {some(c.name for c in clocks)}."
            )
            others = without(others, *clocks)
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
    columns = [c for c in columns if time is not None or not c.is_index or repeats(c)]  # may be nodes
    found = [column for column in columns if column.is_index or tells_recordings_apart(column, time)]
    keys = [c.name for c in found if stretches(c) > 1 and repeats(c) and not is_usual(c.name, "counter")]
    if keys and not options.get("columns"):
        join = f" To join them into one instead, leave these out with {spelt('exclude')}." * (
            not repeats(time)
        )
        raise InputError(
            f"The table holds several recordings, told apart by {some(keys)}. Track each with "
            f"st.track_many(table, by={keys!r}), or --by {','.join(keys)}.{join} If these are signals or "
            f"name the nodes, list the columns to use with {spelt('columns')}."
        )
    if keys:
        notes.warn(f"The recordings that {some(keys)} tell apart are joined. st.track_many keeps them apart.")
    elif found:
        notes.append(f"Not tracked, since they label the rows: {some(column.name for column in found)}.")
    return found


def _find_time(table: list[Column], form: str | None) -> tuple[Column | None, list[Column]]:
    """The time column if there is one, and the columns that it was joined from, if it was."""
    found, parts = find_time(table, form)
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
    if index:
        return None if _holds_words(index[0]) else index[0], []
    return next((column for column in table if serves_as_clock(column, table)), None), []


def _warn_of_labels(columns: list[Column], notes: Notes) -> None:
    """Among fractions, whole numbers that each hold for one long stretch may number recordings."""
    whole = [column for column in columns if column.holds_labels]
    steps = [
        column.name
        for column in (whole if 2 * len(whole) < len(columns) else [])
        if 1 < stretches(column) == len(column.distinct()[1].cells) <= len(column.cells) / _SHORTEST_RUN
        and not np.isnan(np.asarray(column.numbers, float)).any()
    ]
    if steps:
        notes.warn(
            f"These columns seem to number subjects or runs, but are tracked as nodes: {some(steps)}. "
            "If they are, use st.track_many(table, by=...) or --by."
        )


def _without_counters(columns: list[Column], times: Clock, notes: Notes, *, may_rise: bool) -> list[Column]:
    """A column that only keeps time is no node. One that rises unevenly may be a running total."""
    clocks = [column for column in columns if is_clock_by_values(column, times)]
    if clocks and len(columns) - len(clocks) > 1:
        notes.warn(
            f"Left out, for running like clocks or counters: {some(column.name for column in clocks)}. If "
            f"they are signals, list the columns to use with {spelt('columns')}."
        )
        columns = without(columns, *clocks)
    if not may_rise and (rising := [column.name for column in columns if rises_alone(column, columns)]):
        notes.warn(
            f"These columns rise or fall in every row, and are tracked as running totals: {some(rising)}. "
            f"If they are clocks or counters, give {spelt('exclude', rising)}."
        )
    return columns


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
        pairs = itertools.combinations([c for c in without(table, stamps) if c.holds_labels][:6], 2)
        links = f", with {spelt('layout', 'flows')} and both ends for links" * any(
            overlap(*pair) for pair in pairs
        )
        return InputError(
            f"The times in {quoted(stamps.name)} repeat, as in long form. Name the time, node and value "
            f"columns in that order with {spelt('columns')} (the table has "
            f"{some((c.name for c in table), 12)}){links}. If it holds several recordings, use "
            "st.track_many(table, by=...) or --by. If each row is a sample and each column a node, give "
            f"{spelt('layout', 'wide')}."
        )

    if 1.5 * len(table[0].distinct()[1].cells) <= len(table[0].cells):
        if len(table) <= 4 and _is_keyed(table[0], table[1:-1], 0.8):
            # (time, sensor, unit, value) has the shape of flows, but no node is at both ends.
            if len(table) == 4 and not overlap(table[1], table[2]):
                raise ambiguous(table[0])
            return "long" if len(table) == 3 else "flows"
        # Several samples may share a time, unless labels tell its rows apart.
        labels = [column for column in table[1:] if column.holds_labels and stretches(column) > 1]
        labels *= time is not None
        keys = [*itertools.combinations(labels[:6], 1), *itertools.combinations(labels[:4], 2)]
        if named(labels, "node") or any(_is_keyed(table[0], key, 0.8) for key in keys):
            raise ambiguous(table[0])
        if 2 * len(labels) < len(table) and any(_is_keyed(table[0], key, 0.999, fill=0) for key in keys):
            raise ambiguous(table[0])
    # Long form in another order of columns: some of them name each row once, and nearly fill their grid.
    if len(table) <= 4 and len(table[0].cells) >= _ROWS_TO_JUDGE_BY:
        for stamps in table if time is None else [time]:
            labels = [column for column in without(table, stamps) if column.holds_labels]
            for key in itertools.combinations(labels, len(table) - 2):
                if _is_keyed(stamps, key, 1.0):
                    raise ambiguous(stamps)
    return "wide"


def _is_keyed(stamps: Column, keys: Sequence[Column], least: float, fill: float | None = None) -> bool:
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
    return bool(
        cells / rows >= least
        and filled >= (least - 0.4 if fill is None else fill)
        and 2 <= channels <= rows / 2
    )
