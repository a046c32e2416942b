"""The three formats of timed groups: ScHoLP, AHORN and HIF."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.files import open_text, parse_json, read_bytes
from simtrack_jax.io.read.meetings import Meetings, from_groups
from simtrack_jax.io.read.notes import Notes, quoted
from simtrack_jax.io.read.numbers import read_numbers
from simtrack_jax.io.read.table import TEXT, Column, as_label, in_natural_order
from simtrack_jax.options import ReadOptions

Group = tuple[int, Any, Sequence[Any]]  # a line or record number, a time and the members

_SCHOLP = re.compile(r"(.*-)(nverts|simplices|times)(\.txt(?:\.\w+)?)")
_TIME_KEYS = ("time", "timestamp", "times")


def is_scholp(path: PathLike) -> bool:
    return _SCHOLP.fullmatch(Path(path).name) is not None


def read_scholp(path: PathLike, notes: Notes, options: ReadOptions) -> Meetings:
    """NAME-nverts.txt, NAME-simplices.txt and NAME-times.txt, given any one of them."""
    name = Path(path).name
    counts, members, time = (
        _one_column(Path(path).with_name(_SCHOLP.sub(rf"\g<1>{part}\g<3>", name)), part, notes)
        for part in ("nverts", "simplices", "times")
    )
    sizes = read_numbers([counts])[:, 0]
    if (bad := ~((sizes >= 0) & (sizes <= len(members.cells)) & (sizes == np.floor(sizes)))).any():
        raise counts.error(bad, "is not the size of a group.")
    if len(sizes) != len(time.cells) or sizes.sum() != len(members.cells):
        raise InputError(
            f"The three files of {name} disagree: {len(sizes):,} groups with {sizes.sum():,.0f} members, "
            f"but {len(time.cells):,} times and {len(members.cells):,} members listed. Fetch them again."
        )
    return from_groups(time, sizes.astype(int), members, notes, options)


def read_json_groups(content: bytes, name: str, notes: Notes, options: ReadOptions) -> Meetings:
    """HIF, which is one JSON object, or AHORN, which is a JSON line and then a line for each group."""
    text = open_text(content, name, notes).read().strip()
    first, _, rest = text.partition("\n")
    if first.rstrip().endswith("}") and first.count("{") == first.count("}") and rest:
        parse_json(first, f"{name}, line 1")
        (groups, nodes), origin = _ahorn(rest.split("\n"), name), f"{name}, line"
    else:
        (groups, nodes), origin = _hif(parse_json(text, name), name, notes), f"{name}, edge"
    if not groups:
        raise InputError(f"{name} holds no group of nodes.")
    untimed = [number for number, time, _ in groups if time is None]
    if len(untimed) == len(groups):
        notes.warn(f"{name} holds no times, so all its groups make one step.")
    elif untimed:
        raise InputError(f'{origin} {untimed[0]} has no "time" attribute, though others do. Add one.')
    numbers, sizes = np.array([(number, len(members)) for number, _, members in groups]).T
    times = _column("time", (time or 0 for _, time, _ in groups), origin, numbers)
    listed = _column(
        "nodes", (node for _, _, members in groups for node in members), origin, numbers.repeat(sizes)
    )
    met = from_groups(times, sizes, listed, notes, options)
    labels = in_natural_order({*met.labels, *map(as_label, nodes)})
    place = {label: index for index, label in enumerate(labels)}
    moved = np.array([place[label] for label in met.labels])
    pairs, triples = (np.column_stack([rows[:, 0], moved[rows[:, 1:]]]) for rows in (met.pairs, met.triples))
    return dataclasses.replace(met, labels=labels, pairs=pairs, triples=triples)


def _ahorn(lines: list[str], name: str) -> tuple[list[Group], list[str]]:
    groups: list[Group] = []
    nodes = []
    for number, line in enumerate(lines, 2):
        listed, brace, attributes = line.partition("{")
        if brace and not listed.strip():
            raise InputError(f"{name}, line {number} starts another network. Put each in a file of its own.")
        time = _time_in(parse_json(brace + attributes, f"{name}, line {number}")) if brace else None
        if "," in listed:
            groups.append((number, time, listed.split(",")))
        elif listed.strip():
            nodes.append(listed)
    return groups, nodes


def _hif(document: dict[str, Any], name: str, notes: Notes) -> tuple[list[Group], list[Any]]:
    if "incidences" not in document:
        raise InputError(f'{name} is JSON but not HIF: it has no "incidences".')
    members: dict[Any, list[Any]] = {}
    incidences = _records(document, "incidences", name, "edge", "node")
    for record in incidences:
        members.setdefault(record["edge"], []).append(record["node"])
    if any("direction" in record or "weight" in record for record in incidences):
        notes.warn(f"{name}: the directions and weights of incidences are not used.")
    times: dict[Any, list[Any]] = {}
    for record in _records(document, "edges", name, "edge"):
        if (time := _time_in(record.get("attrs"))) is not None:
            times.setdefault(record["edge"], []).extend(time if isinstance(time, list) else [time])
    groups: list[Group] = [
        (number, time, nodes)
        for number, (edge, nodes) in enumerate(members.items(), 1)
        for time in times.get(edge, [None])
        if len(nodes) > 1
    ]
    nodes = [record["node"] for record in (*_records(document, "nodes", name, "node"), *incidences)]
    if len(set(nodes)) > len(set(map(as_label, nodes))):
        raise InputError(f'{name} has nodes that differ only as 7 and "7" do. Rename one.')
    return groups, nodes


def _records(document: dict[str, Any], key: str, name: str, *ids: str) -> list[dict[str, Any]]:
    records = document.get(key, [])
    for record in records if isinstance(records, list) else [None]:
        if not isinstance(record, dict) or any(type(record.get(field)) not in (int, str) for field in ids):
            raise InputError(
                f'{name} is not valid HIF: "{key}" must list objects whose {" and ".join(ids)} '
                f"are text or whole numbers; got {quoted(record)}."
            )
    return records


def _time_in(attributes: Any) -> Any:
    known = attributes if isinstance(attributes, dict) else {}
    return next((known[key] for key in _TIME_KEYS if key in known), None)


def _column(name: str, cells: Iterable[Any], origin: str, lines: np.ndarray) -> Column:
    return Column(name, np.array([as_label(cell) for cell in cells], TEXT), origin, lines)


def _one_column(path: Path, name: str, notes: Notes) -> Column:
    cells = np.strings.strip(np.array(open_text(read_bytes(path), str(path), notes).read().split("\n"), TEXT))
    if not (filled := np.flatnonzero(cells != "")).size:
        raise InputError(f"{path} is empty.")
    return Column(name, cells[filled], f"{path}, line", filled + 1)
