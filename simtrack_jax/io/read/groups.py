"""The three formats of timed groups: ScHoLP, AHORN and HIF."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.columns import typed
from simtrack_jax.io.read.meetings import Meetings, from_groups
from simtrack_jax.io.read.numbers import read_numbers
from simtrack_jax.io.read.sources.files import as_text, parse_json, read_bytes
from simtrack_jax.io.read.table import TEXT, Column, as_label, in_natural_order
from simtrack_jax.notes import Notes, quoted, some
from simtrack_jax.options import ReadOptions

Group = tuple[int, Any, Sequence[Any]]  # a line or record number, the attributes and the members

_SCHOLP = re.compile(r"(.*-)(nverts|simplices|times)(\.txt(?:\.\w+)?)")
_TIME_KEYS = ("time", "timestamp", "times", "datetime", "date", "year")
_COMMENTS = re.compile(r"(?:\s*(?:(?:#|//|%)[^\n]*|/\*.*?\*/))++", re.DOTALL)
_JSON_LINE = re.compile(r'\[?\{|[^{}"\n\t;]*[^{}"\s,;] *\{ *["}]')


def is_scholp(path: PathLike) -> bool:
    return _SCHOLP.fullmatch(Path(path).name) is not None


def holds_json(text: str) -> bool:
    """Whether some line is JSON, or ends in JSON as those of AHORN do."""
    text = text[comments.end() :] if (comments := _COMMENTS.match(text)) else text
    line = text.rfind("\n", 0, max(text.find("{"), 0)) + 1
    return _JSON_LINE.match(text[line : line + 100_000].lstrip()) is not None


def read_scholp(path: PathLike, notes: Notes, options: ReadOptions) -> Meetings:
    """NAME-nverts.txt, NAME-simplices.txt and NAME-times.txt, given any one of them."""
    name = Path(path).name
    counts, members, time = (
        _one_column(Path(path).with_name(_SCHOLP.sub(rf"\g<1>{part}\g<3>", name)), part, notes)
        for part in ("nverts", "simplices", "times")
    )
    counts, time = typed([counts], {}, notes)[0], typed([time], options, notes)[0]
    sizes = read_numbers([counts], notes)[:, 0]
    if (bad := ~((sizes >= 0) & (sizes <= len(members.cells)) & (sizes == np.floor(sizes)))).any():
        raise counts.error(bad, "is not the size of a group.")
    if len(sizes) != len(time.cells) or sizes.sum() != len(members.cells):
        raise InputError(
            f"The three files of {name} disagree: {len(sizes):,} groups with {sizes.sum():,.0f} members, "
            f"but {len(time.cells):,} times and {len(members.cells):,} members listed. Fetch them again."
        )
    return from_groups(time, sizes.astype(int), members, notes, options)


def read_json_groups(text: str, name: str, notes: Notes, options: ReadOptions) -> Meetings:
    """HIF, which is one JSON object, or AHORN, which is an optional JSON line and a line for each group."""
    if comments := _COMMENTS.match(text):
        notes.warn(f"{name}: skipped the comment above the JSON: {quoted(comments[0].strip())}.")
        text = "\n" * comments[0].count("\n") + text[comments.end() :]  # the lines keep their numbers
    if _is_one_document(text):
        (found, nodes), origin = _hif(parse_json(text, name), name, notes), f"{name}, edge"
    else:
        (found, nodes), origin = _ahorn(re.split("\r\n?|\n", text), name), f"{name}, line"
    if not found:
        raise InputError(f"{name} holds no group of nodes.")
    groups = [(number, time, members) for number, about, members in found for time in _times_in(about)]
    untimed = [number for number, time, _ in groups if time is None]
    keys = list(dict.fromkeys(key for _, about, _ in found[:1000] for key in about))
    if len(untimed) == len(groups):
        hint = f' If one of {some(keys)} is the time, name it "time".' if keys else ""
        notes.warn(f"{name} holds no times, so all its groups make one step.{hint}")
    elif untimed:
        raise InputError(f'{origin} {untimed[0]} has no "time" attribute, though others do. Add one.')
    if not groups:
        raise InputError(f"{name} holds no group of nodes that has a time.")
    numbers, sizes = np.array([(number, len(members)) for number, _, members in groups]).T
    key = next((key for key in _TIME_KEYS if key in keys), "time")
    times = _column(key, (time or 0 for _, time, _ in groups), origin, numbers)
    [times] = typed([times], options | {"decimal": "."}, notes)
    listed = _column(
        "nodes", (node for _, _, members in groups for node in members), origin, numbers.repeat(sizes)
    )
    met = from_groups(times, sizes, listed, notes, options)
    return met.among(in_natural_order({*met.labels, *map(as_label, nodes)}))


def _is_one_document(text: str) -> bool:
    first, _, rest = text.strip().partition("\n")
    if not first.startswith(("{", "[")):
        return False
    with contextlib.suppress(InputError):
        return "incidences" in parse_json(first, "") or not rest
    return not (rest and first.rstrip().endswith("}") and first.count("{") == first.count("}"))


def _ahorn(lines: list[str], name: str) -> tuple[list[Group], list[str]]:
    groups: list[Group] = []
    nodes: list[str] = []
    for number, line in enumerate(lines, 1):
        listed, brace, attributes = line.partition("{")
        if brace and not listed.strip() and (not attributes.strip() or '"incidences"' in attributes):
            raise InputError(
                f"{name} has text above its JSON, which starts at line {number}. Delete that text."
            )
        if brace and not listed.strip() and (groups or nodes):
            raise InputError(f"{name}, line {number} starts another network. Put each in a file of its own.")
        about = parse_json(brace + attributes, f"{name}, line {number}") if brace else {}
        if "," in listed:
            groups.append((number, about, listed.split(",")))
        elif listed.strip():
            nodes.append(listed)
    return groups, nodes


def _hif(document: Any, name: str, notes: Notes) -> tuple[list[Group], list[Any]]:
    if "incidences" not in document:
        raise InputError(f'{name} is JSON but not HIF: it has no "incidences".')
    incidences = _records(document, "incidences", name, "edge", "node")
    if any("direction" in record or "weight" in record for record in incidences):
        notes.warn(f"{name}: the directions and weights of incidences are not used.")
    timed: dict[Any, list[Any]] = {}
    for record in _records(document, "edges", name, "edge"):
        timed.setdefault(record["edge"], []).append(_attributes(record))
    members: dict[Any, list[dict[str, Any]]] = {}
    for record in incidences:
        members.setdefault(record["edge"], []).append(record)
    groups: list[Group] = []
    for number, (edge, records) in enumerate(members.items(), 1):
        versions = [about for about in timed.get(edge, []) if _times_in(about) != [None]]
        parts = [(about, [record["node"] for record in records]) for about in versions]
        if not versions:  # each member may have times of its own
            present: dict[Any, list[Any]] = {}
            for record in records:
                for time in _times_in(_attributes(record)):
                    present.setdefault(time if time is None else as_label(time), []).append(record["node"])
            about = timed.get(edge, [{}])[0]
            parts = [(about if time is None else {"time": time}, nodes) for time, nodes in present.items()]
        groups += [(number, about, nodes) for about, nodes in parts if len(nodes) > 1]
    nodes = [record["node"] for record in (*_records(document, "nodes", name, "node"), *incidences)]
    spellings: dict[str, Any] = {}
    for node in nodes:
        if (other := spellings.setdefault(as_label(node), node)) != node:
            cause = "as a number and text do"
            if isinstance(node, str) and isinstance(other, str):
                cause = (
                    "in the spaces round them"
                    if node.strip() == other.strip()
                    else "in how accents are coded"
                )
            raise InputError(
                f"{name} has the nodes {other!r} and {node!r}, which differ only {cause}. Write them alike."
            )
    return groups, nodes


def _records(document: dict[str, Any], key: str, name: str, *ids: str) -> list[dict[str, Any]]:
    records = document.get(key, [])
    for record in records if isinstance(records, list) else [None]:
        if not isinstance(record, dict) or not all(_is_id(record.get(field)) for field in ids):
            raise InputError(
                f'{name} is not valid HIF: "{key}" must list objects whose {" and ".join(ids)} '
                f"are text or whole numbers; got {quoted(record)}."
            )
    return records


def _is_id(value: Any) -> bool:
    """To JSON Schema, 1.0 is an integer."""
    return type(value) in (int, str) or (type(value) is float and value.is_integer())


def _attributes(record: dict[str, Any]) -> dict[str, Any]:
    return record["attrs"] if isinstance(record.get("attrs"), dict) else {}


def _times_in(attributes: dict[str, Any]) -> list[Any]:
    """[None] if there is none. A year alone stays a number, so that a window can be a number of years."""
    key = next((key for key in _TIME_KEYS if attributes.get(key) is not None), None)
    if key == "year" and "month" in attributes:
        return [f"{attributes['year']!s:0>4}-{attributes['month']!s:0>2}-{attributes.get('day', 1)!s:0>2}"]
    time = None if key is None else attributes[key]
    return time if isinstance(time, list) else [time]


def _column(name: str, cells: Iterable[Any], origin: str, lines: np.ndarray) -> Column:
    return Column(name, np.array([as_label(cell) for cell in cells], TEXT), origin, lines)


def _one_column(path: Path, name: str, notes: Notes) -> Column:
    cells = np.strings.strip(np.array(as_text(read_bytes(path), str(path), notes).splitlines(), TEXT))
    if not (filled := np.flatnonzero(cells != "")).size:
        raise InputError(f"{path} is empty.")
    return Column(name, cells[filled], f"{path}, line", filled + 1)
