"""From what the user gave to named recordings, each with its subject and group."""

import contextlib
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simtrack_jax.api.ledger import QuietNotes
from simtrack_jax.data import Dataset
from simtrack_jax.data.groups import EVERYONE, Name, as_name
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.dataframe import read_table
from simtrack_jax.io.read.names import name_key
from simtrack_jax.io.read.signals import open_input
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.io.read.sources.frames import is_frame
from simtrack_jax.io.read.sources.xarrays import by_recording, is_xarray
from simtrack_jax.io.read.table import as_label, as_names
from simtrack_jax.notes import Notes, some
from simtrack_jax.spelling import spelt

_SUBJECT_NAME = re.compile("(subj|subject|participant|patient|person|animal)(id|name|number|no)?")


class Entry(NamedTuple):
    """One recording, not yet read. Its `covariates` are the columns that describe it, such as an age."""

    source: Any
    subject: Name
    group: Name
    covariates: Mapping[str, Any] = {}


def list_recordings(
    data: Any, by: Any, groups: Any, subjects: Any, reading: Any, notes: Notes
) -> tuple[dict[Name, Entry], dict[Name, str]]:
    """The recordings by name, and the reason for each table that could not be split."""
    by = as_names(by)
    sources = _sources(data, reading, notes, split=bool(by))
    stated = {"subjects": subjects, "groups": groups}
    columns = {role: as_label(value) for role, value in stated.items() if isinstance(value, str)}
    entries: dict[Name, Entry] = {}
    failed: dict[Name, str] = {}
    for name, source in sources.items():
        try:
            entries |= _split(name, source, by, columns, reading, notes, find_subjects=subjects is None)
        except InputError as error:
            if name is None:
                raise
            failed[name] = str(error)
    for role, value in stated.items():
        if value is not None and role not in columns:
            labels = _labels(role, value, list(sources), list(entries), split=bool(by))
            given: dict[Name, Any] = {name: {role[:-1]: label} for name, label in labels.items()}
            entries = {name: entry._replace(**given[name]) for name, entry in entries.items()}
    return _described(entries, reading, notes), failed


def are_several(data: Any) -> bool:
    """Whether this is a list or a mapping of recordings, rather than of one table's rows or columns."""
    items = list(
        data.values() if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else ()
    )
    return bool(items) and all(
        is_path(item) or is_frame(item) or isinstance(item, Dataset) or getattr(item, "ndim", 0) > 1
        for item in items
    )


def _described(entries: dict[Name, Entry], reading: Any, notes: Notes) -> dict[Name, Entry]:
    """A column that has one value in each recording, and not the same in all, is no signal."""
    values = {}
    for name, entry in entries.items():
        if (frame := _as_frame(entry.source, reading)) is None or len(frame) < 2:
            return entries
        frame = frame.loc[:, ~frame.columns.duplicated(keep=False)]
        values[name] = frame.iloc[0][frame.eq(frame.iloc[0]).all() | frame.isna().all()].to_dict()
    table = pd.DataFrame(list(values.values()))
    named = as_names(reading.get("columns"))
    keys = [
        key
        for key in table.columns
        if all(key in own for own in values.values()) and table[key].nunique() > 1 and key not in named
    ]
    if not keys:
        return entries
    notes.append(f"These columns describe the recordings, and a contrast can adjust for them: {some(keys)}.")
    dropped = [key for key in keys if key not in as_names(reading.get("exclude"))]
    return {
        name: entry._replace(
            source=read_table(entry.source, reading, notes).drop(columns=dropped),
            covariates={key: _plain(values[name][key]) for key in keys},
        )
        for name, entry in entries.items()
    }


def _plain(value: Any) -> float | str | None:
    """As it will be after saving."""
    return None if pd.isna(value) else float(value) if isinstance(value, numbers.Real) else str(value)


def _as_frame(source: Any, reading: Any) -> pd.DataFrame | None:
    """None for an array, for signals in steps, and for what cannot be read: reading it will say why."""
    if is_frame(source) or is_path(source):
        with contextlib.suppress(InputError):
            if isinstance(opened := open_input(source, reading, QuietNotes()), list):
                return read_table(opened, reading, QuietNotes())
    return None


def _sources(data: Any, reading: Any, notes: Notes, *, split: bool) -> dict[Any, Any]:
    """Each source by name; one table that is to be split has the name None."""
    if split and (is_path(data) or is_xarray(data) or is_frame(data)):
        return {None: data}
    if is_xarray(data):
        data = by_recording(data)
    if is_path(data):
        data = opened if isinstance(opened := open_input(data, reading, notes), np.ndarray) else None
    if isinstance(data, pd.api.typing.DataFrameGroupBy):
        raise InputError(f"Give the table itself, and name the columns to group it by with {spelt('by')}.")
    if not isinstance(data, Iterable) or getattr(data, "ndim", 3) < 3 or is_frame(data):
        raise InputError(
            "Give a list or a mapping of recordings, a (recording, time, node) array, or one table with "
            f"{spelt('by')} to name the columns that tell its recordings apart."
        )
    if isinstance(data, Mapping):
        names, sources = list(map(as_name, data)), list(data.values())
    else:
        sources = list(map(_without_padding, data) if hasattr(data, "ndim") else data)
        names = _file_names(sources) if all(map(is_path, sources)) else list(range(len(sources)))
    if not sources:
        raise InputError("There are no recordings.")
    if (twice := pd.Index(names, tupleize_cols=False).duplicated()).any():
        raise InputError(f"The recording {names[twice.argmax()]!r} is given twice. Give each once.")
    return dict(zip(names, sources, strict=True))


def _without_padding(recording: Any) -> np.ndarray:
    """One array holds recordings of unequal length by ending the shorter ones in NaN."""
    values = np.asanyarray(recording)
    missing = np.ma.getmaskarray(values) | pd.isna(np.ma.getdata(values))
    read = np.flatnonzero(~missing.all(axis=tuple(range(1, values.ndim))))
    return values[: read[-1] + 1] if read.size else values


def _file_names(paths: list[Any]) -> list[Any]:
    short = [Path(path).name.partition(".")[0] for path in paths]
    return short if len(set(short)) == len(short) else list(map(str, paths))


def _subject_column(header: Iterable[str], by: list[str], group: str | None, *, alone: bool) -> str | None:
    """One with a subject's name; or else the first of `by`, unless each of several tables is a subject."""
    named = [column for column in header if _SUBJECT_NAME.fullmatch(name_key(column))]
    others = by if alone and len(by) > 1 else []
    return next((column for column in [*named, *others] if column != group), None)


def _split(
    table: Any,
    source: Any,
    by: list[str],
    columns: dict[str, str],
    reading: Any,
    notes: Notes,
    *,
    find_subjects: bool,
) -> Iterator[tuple[Name, Entry]]:
    """A source's recordings, without the columns that describe them."""
    if not by and not columns:
        probe = _as_frame(source, reading) if find_subjects else None
        if probe is None or not _subject_column(probe, by, None, alone=False):
            yield table, Entry(source, table, EVERYONE)
            return
    frame = read_table(source, reading, notes)
    if find_subjects and (column := _subject_column(frame, by, columns.get("groups"), alone=table is None)):
        columns = columns | {"subjects": column}
        notes.append(f"Column {column!r} gives the subjects; name another with {spelt('subjects')}.")
    keys = list(dict.fromkeys([*by, *columns.values()]))
    for key in keys:
        if key not in frame.columns:
            raise unknown_name("column", key, frame.columns)
        if (frame.columns == key).sum() > 1:
            raise InputError(f"Two columns are named {key!r}. Give each its own name.")
        if (blank := frame[key].isna() | (frame[key] == "")).any():
            raise InputError(
                f"{frame.attrs['origin']} {blank.idxmax()} has no {key!r}. Fill it in or delete the row."
            )
    # A column that describes the recordings may be excluded as well, as `track` would need it to be.
    signals = frame.drop(columns=[key for key in keys if key not in as_names(reading.get("exclude"))])
    places = frame.groupby(by, sort=False).ngroup().to_numpy() if by else np.zeros(len(frame), int)
    for rows in np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1]):
        labels = {key: frame[key].iloc[rows].unique() for key in keys}
        parts = [table] * (table is not None) + [labels[key][0] for key in by]
        name = as_name(parts if len(parts) > 1 else parts[0])
        if mixed := [key for key in keys if len(labels[key]) > 1]:
            raise InputError(
                f"Column {mixed[0]!r} changes within the recording {name!r} ({some(labels[mixed[0]])}). Add "
                f"it to {spelt('by')}, so that each of its values is a recording."
            )
        found = {role: as_name(labels[key][0]) for role, key in columns.items()}
        subject = found.get("subjects", name if table is None else table)
        yield name, Entry(signals.iloc[rows], subject, found.get("groups", EVERYONE))


def _labels(role: str, given: Any, sources: list[Any], names: list[Name], *, split: bool) -> dict[Name, Name]:
    """Each recording's label, from one for each source or recording, or from a mapping."""
    if not isinstance(given, Iterable):
        raise InputError(f"{spelt(role)} must be a column's name, a list or a mapping; got {given!r}.")
    if isinstance(given, pd.Series) and given.index.name is None and given.index.dtype.kind in "iu":
        firsts = list(dict.fromkeys(name[0] if isinstance(name, tuple) else name for name in names))
        if set(firsts).isdisjoint(given.index):
            given = given.tolist()
        elif given.index.tolist() != firsts and given.index.tolist() != sources:
            raise InputError(
                f"The index of {spelt(role)} may name the recordings or only count rows. Give a list in the "
                "recordings' order, a dict from their names, or the name of a column."
            )
    if isinstance(given, Mapping | pd.Series):
        keyed = {as_name(key): label for key, label in given.items()}
    else:
        listed = list(given)
        keys = names if None in sources or (split and len(listed) == len(names)) else sources
        if len(listed) != len(keys):
            raise InputError(f"{spelt(role)} has {len(listed):,} labels for {len(keys):,} recordings.")
        keyed = dict(zip(keys, listed, strict=True))
    labels = {}
    for name in names:
        label: Any = keyed.get(name, keyed.get(name[0]) if isinstance(name, tuple) else None)
        if np.ndim(label) == 0 and (pd.isna(label) or label == ""):
            raise InputError(f"{spelt(role)} has no label for the recording {name!r}. Give one for each.")
        labels[name] = as_name(label)
    return labels


def own_options(sources: Mapping[Name, Any], reading: Any) -> dict[Name, dict[str, Any]]:
    """Each recording's `columns` and `exclude`, without the channels that only the others have."""
    asked = {
        key: as_names(reading.get(key)) for key in ("columns", "exclude") if reading.get(key) is not None
    }
    wanted = {label for labels in asked.values() for label in labels}
    if not wanted or reading.get("labels") is not None:
        return {}
    has: dict[Name, set[str]] = {}
    for name, source in sources.items():
        with contextlib.suppress(InputError):  # reading it will say why
            frame = read_table(source, reading, QuietNotes())
            has[name] = wanted.intersection(frame.columns)
            if has[name] != wanted:  # in long form, a node is named in the cells
                for _, cells in frame.select_dtypes(exclude="floating").items():
                    has[name] |= wanted.intersection(as_names(cells.unique()))
    known = set().union(*has.values())
    return {
        name: {
            key: [one for one in labels if one in own or one not in known] for key, labels in asked.items()
        }
        for name, own in has.items()
        if not asked.get("columns") or own.intersection(asked["columns"])
    }
