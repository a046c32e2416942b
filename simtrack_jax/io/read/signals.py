"""Signals in any accepted form, as a `Dataset`."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.data.result import Result
from simtrack_jax.data.states import States
from simtrack_jax.data.study import Study
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.archive import read_archive
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.loading import load
from simtrack_jax.io.read.columns import read_columns, read_source
from simtrack_jax.io.read.layouts import read_recording
from simtrack_jax.io.read.roles import without
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.io.read.sources.files import archive_members, choose
from simtrack_jax.io.read.table import as_names, in_natural_order, typed_labels
from simtrack_jax.model.signals import Signals
from simtrack_jax.notes import Notes
from simtrack_jax.options import READING, ReadOptions
from simtrack_jax.preprocess.assembly import joined
from simtrack_jax.preprocess.recording import Recording
from simtrack_jax.preprocess.windows import Stream, cut, extend_stream, start_stream
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

_NOT_NODE_SIGNALS = {field.name for field in dataclasses.fields(Dataset)} - {"node_signals"}


class Reading(NamedTuple):
    """A dataset, and if it came from a table, the stream it was cut from and the time of each sample."""

    data: Dataset
    stream: Stream | None = None
    clock: np.ndarray | None = None


def read_signals(source: Any, flows: Any = None, **options: Unpack[ReadOptions]) -> Dataset:
    """Read a table of signals and cut it into windows, as `track` does.

    A table is wide (a row for each time, a column for each node), transposed, long (time, node, value) or
    of flows (time, source, target, value). Samples after the last complete window are left out.

    Args:
        source: a table of pandas, polars, PyArrow or xarray, a (time, node) array, or a CSV, TSV, xlsx,
            Parquet, mat, npy or npz file, packed or not.
        flows: a table of flows to go with the node table in `source`.
        window: a number of samples, or a duration such as "6h". The default is the square root of the
            number of samples, and at least 20. It is longer for smooth signals.
        stride: from one window's start to the next; by default the window.
        standardise: whether each node gets mean 0 and variance 1 over the recording; by default it does.
        difference: track each signal's changes: True, an order, or "log" for log returns.
        detrend: whether to remove each signal's smooth trend.
        cycle: remove each signal's own shape of this period: a number of samples, a duration, or a list.
            By default, any that nodes share with a fixed phase; False removes none.
        columns: the columns to use; in long form, in the order above.
        exclude: columns or nodes to leave out.
        confounds: known causes, such as an index or head motion: columns, or a table with the same rows.
            What follows them, at once or a few samples later, is taken out of every node.
        time: the column of times, if it is not recognised.
        layout: "wide", "transposed", "long" or "flows", if it is not recognised.
        header: whether the first line holds names, if it is not recognised.
        missing: further words or numbers that mean "missing".
        decimal: "." or ",", where it is ambiguous.
        time_format: where it is ambiguous, the `strptime` form of the dates; "hh:mm" or "mm:ss"; or
            "excel" or "matlab" for their serial dates.
        time_unit: the unit of times that are plain numbers: "s" (default), "ms", "us", "ns", "min", "h", "d".
        timezone: the zone in which to show dates. Plain numbers then count from 1970, as Unix time does, and
            dates without a zone are local times there.
        labels: names for the nodes of an array.
        sheet: the sheet of a workbook that has several.
        variable: the array of a mat or npz file, or of an xarray Dataset, that has several.
        two_way: what a link's readings in both directions are: "net" for two flows, whose difference is
            used, or "mean" for quotes of one flow from either end. By default, quotes if nearly opposite.
    """
    return read_input(source, flows, options, Notes()).data


def read_input(
    source: Any,
    flows: Any,
    options: ReadOptions,
    notes: Notes,
    *,
    stream: Stream | None = None,
    candidates: Candidates | None = None,
) -> Reading:
    """Tables are windowed, after `stream` if there is one. An array's edges are those of `candidates`."""
    if unknown := [name for name in options if name not in READING]:
        raise unknown_name("option", unknown[0], READING)
    source, flows = (open_input(part, options, notes) for part in (source, flows))
    parts = [part for part in (source, flows) if part is not None]
    if not parts:
        raise InputError("There are no signals. Give a table, a file, or arrays of node or edge signals.")
    if getattr(source, "ndim", 0) == 1:
        raise InputError(
            "This is one signal. Give a table with a row for each time and a column for each node."
        )
    if not all(isinstance(part, list) or getattr(part, "ndim", 0) == 2 for part in parts):
        return Reading(_in_steps(source, flows, options, candidates))
    if isinstance(flows, np.ndarray):
        raise InputError(
            f"Edge signals must have shape (K, E, M), or be a table of flows; got {flows.shape}."
        )
    if stream is not None and len(stream.form) and isinstance(source, list) and options.get("time") is None:
        layout, time = stream.form.tolist()
        if layout == "transposed" or any(column.name == time for column in source):
            options = options | {"layout": options.get("layout") or layout, "time": time}
    recordings, causes = ([], []) if source is None else _with_confounds(source, options, notes)
    if flows is not None:
        shared: Any = {**options, "columns": None, "exclude": None, "time": None} if recordings else options
        recordings.append(read_recording(flows, shared | {"layout": "flows"}, notes))
    del source, flows, parts  # the text takes several times the memory of the numbers
    recording = recordings[0] if len(recordings) == 1 else joined(*recordings)
    excluded = set(as_names(options.get("exclude")))
    recording = recording.keep([not excluded.intersection(channel) for channel in recording.channels])
    if stream is None:
        stream = start_stream(recording, options, notes, causes)
    else:
        stream = extend_stream(stream, recording, notes)
    if (stream.scale != 1).any() or stream.offset.any():
        notes.append(
            f"Each node's signal was standardised; {spelt('standardise', False)} leaves it as it is."
        )
    times, samples, rest = cut(stream, notes)
    kept = slice(None) if stream.confounds is None else ~stream.confounds.channels
    return Reading(
        _from_windows(stream.channels[kept], samples[:, kept], times, recording.timezone), rest, stream.times
    )


def load_dataset(source: Any) -> Dataset:
    """The dataset that `source` is or names."""
    data = load(source) if is_path(source) else source
    if isinstance(data, Result | Study | States):
        raise InputError(f"{source if is_path(source) else 'This'} is a result, where data is needed.")
    if isinstance(data, ChangeTest):
        raise InputError(f"{source} is a test for change, where data is needed.")
    return data


def open_input(source: Any, options: ReadOptions, notes: Notes) -> Any:
    """A table's columns, an array, a `Dataset` or `Signals`. Opening one of these again changes nothing."""
    if source is None or isinstance(source, Signals):
        return source
    options = ReadOptions(sheet=None, variable=None) | options
    members = archive_members(source) if is_path(source) else []
    if members and all(member.endswith(".npy") for member in members):
        names = [member.removesuffix(".npy") for member in members]
        stored = _NOT_NODE_SIGNALS | {"kind"} | ({"node_signals"} if len(names) > 1 else set())
        if options["variable"] is None and stored.intersection(names):
            return load_dataset(source)
        arrays = read_archive(source)
        shapes = {name: " × ".join(map(str, array.shape)) for name, array in arrays.items()}
        source = arrays[choose("variable", shapes, list(arrays), options, str(source))]
    if isinstance(source, Dataset | Result | Study | States):
        return load_dataset(source)
    return read_source(source, options, notes)


def _with_confounds(source: Any, options: ReadOptions, notes: Notes) -> tuple[list[Recording], list[str]]:
    """The table, with the known causes among its channels, and their names."""
    given = options.get("confounds")
    if not (
        isinstance(given, Path | pd.DataFrame | pd.Series | np.ndarray)
        or (isinstance(given, str) and Path(given).is_file())
    ):
        names, columns = as_names(given), as_names(options.get("columns"))
        chosen: Any = {"columns": list(dict.fromkeys([*columns, *names]))} if columns and names else {}
        recording = _recording(source, options | chosen, notes)
        labels = [
            channel[0] for channel in recording.channels if channel[0] not in as_names(options.get("exclude"))
        ]
        if unknown := [name for name in names if name not in labels]:
            raise unknown_name("confound", unknown[0], labels)
        return [recording], names
    recording, plain = _recording(source, options, notes), ReadOptions(layout="wide")
    given = given if is_path(given) else pd.DataFrame(given)
    causes = _recording(open_input(given, plain, notes), plain, notes)
    if len(causes.times) != len(recording.times) or (
        causes.timed and recording.timed and (causes.times != recording.times).any()
    ):
        raise InputError(
            f"The confounds' {len(causes.times):,} rows are not at the times of the signals' "
            f"{len(recording.times):,}."
        )
    names = [f"confound {channel[0]}" for channel in causes.channels]
    channels, values = (
        [*recording.channels, *((name,) for name in names)],
        np.hstack([recording.values, causes.values]),
    )
    return [dataclasses.replace(recording, channels=channels, values=values)], names


def _recording(source: Any, options: ReadOptions, notes: Notes) -> Recording:
    table = read_columns(source, options, notes)
    if labels := as_names(options.get("labels")):
        index = [column for column in table if column.is_index] if len(labels) < len(table) else []
        if len(labels) != len(table) - len(index):
            raise InputError(
                f"There are {len(labels):,} labels for {len(table) - len(index):,} columns. "
                "Rows must be times."
            )
        renamed = zip(without(table, *index), labels, strict=True)
        table = index + [dataclasses.replace(column, name=name) for column, name in renamed]
    return read_recording(table, options, notes, plain=isinstance(source, np.ndarray))


def _in_steps(source: Any, flows: Any, options: ReadOptions, candidates: Candidates | None) -> Dataset:
    """Signals that are already cut into steps."""
    for name, value in options.items():
        switched_off = name in ("standardise", "difference", "detrend", "cycle") and not value
        if value is not None and name not in ("labels", "variable") and not switched_off:
            raise InputError(
                f"These signals are already in steps, and {spelt(name)} is for tables. Leave it out."
            )
    if isinstance(source, list) or isinstance(flows, list | Dataset | Signals):
        raise InputError(
            "Give node and edge signals alike: both as tables, or as (K, N, M) and (K, E, M) arrays."
        )
    if flows is not None and isinstance(source, Dataset | Signals):
        raise InputError("A Dataset or Signals holds its own edge signals, so give no others.")
    labels = options.get("labels")
    if isinstance(source, Dataset):
        return source if labels is None else source.replace(labels=labels)
    signals = source if isinstance(source, Signals) else Signals(source, flows)
    fields: dict[str, Any] = {"labels": labels, "node_signals": signals.nodes, "edge_signals": signals.edges}
    fields |= {name: getattr(signals, name) for name in ("counts", "elapsed", "known_edges")}
    widths = {field.shape[1:2] for field in (signals.edges, signals.known_edges) if field is not None}
    if candidates is not None and widths == {(candidates.num_edges,)}:
        fields |= {"edge_nodes": candidates.edge_nodes, "triangle_nodes": candidates.triangle_nodes}
        if labels is None and signals.nodes is None:
            fields["labels"] = np.arange(candidates.num_nodes)
    return Dataset(**fields)


def _from_windows(
    channels: np.ndarray, samples: np.ndarray, times: np.ndarray, timezone: str | None
) -> Dataset:
    """The node channels come first, and nodes that only links name follow them without signals."""
    count = int((channels[:, 1] == "").sum())
    labels, links = channels[:count, 0].tolist(), channels[count:].tolist()
    labels += in_natural_order({node for link in links for node in link} - set(labels))
    place = {label: index for index, label in enumerate(labels)}
    unmeasured = ((0, 0), (0, len(labels) - count), (0, 0))
    return Dataset(
        node_signals=np.pad(samples[:, :count], unmeasured, constant_values=np.nan) if count else None,
        edge_signals=samples[:, count:] if links else None,
        edge_nodes=[(place[source], place[target]) for source, target in links] or None,
        labels=typed_labels(labels),
        times=times,
        timezone=timezone,
    )
