"""Labels, times and the sizes that a container's arrays must share."""

import datetime
import math
import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from simtrack_jax.errors import InputError
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

UNIX_TIME = "The times look like Unix time."
_MEANINGS = {"K": "steps", "N": "nodes", "E": "candidate edges", "T": "candidate triangles"}


class Sizes(dict[str, int]):
    """The length of each named axis, taken from the first array that has it."""

    def __init__(self) -> None:
        self.sources: dict[str, str] = {}

    def bind(self, axis: str, size: int, source: str) -> None:
        if axis not in self:
            self[axis], self.sources[axis] = size, source
        if self[axis] != size:
            raise InputError(
                f"{source} gives {size:,} {_MEANINGS[axis]}, but {self.sources[axis]} gives {self[axis]:,}. "
                "Check the order of the axes: time comes first."
            )

    def check(self, name: str, array: np.ndarray | None, *axes: str | int) -> None:
        """Raise unless `array` is None or has these axes, each a letter or a fixed length."""
        if array is None:
            return
        expected = f"({', '.join(map(str, axes))})"
        fixed = [(axis, size) for axis, size in zip(axes, array.shape, strict=False) if isinstance(axis, int)]
        if array.ndim != len(axes) or any(axis != size for axis, size in fixed):
            raise InputError(f"{name} must have shape {expected}; got {array.shape}.")
        for axis, size in zip(axes, array.shape, strict=True):
            if size == 0 and axis != "T":
                raise InputError(f"{name} is empty: its shape {expected} is {array.shape}.")
            if axis in _MEANINGS:
                self.bind(str(axis), size, f"{name}, whose shape {expected} is {array.shape},")

    def candidates(self, edge_nodes: Any, triangle_nodes: Any) -> Candidates:
        """The listed candidates, or else all pairs and triples, checked against the other arrays."""
        if edge_nodes is not None:
            found = Candidates.from_edges(edge_nodes, num_nodes=self.get("N"), triangles=triangle_nodes)
        elif triangle_nodes is None:
            found = Candidates.complete(self.num_nodes())
        else:
            pairs = np.column_stack(np.triu_indices(self.num_nodes(), 1))
            found = Candidates.from_edges(pairs, triangles=triangle_nodes)
        all_pairs = f"taking all pairs of {found.num_nodes} nodes, for lack of edge_nodes,"
        cliques = "taking all 3-cliques, for lack of triangle_nodes,"
        self.bind("N", found.num_nodes, "edge_nodes")
        self.bind("E", found.num_edges, all_pairs if edge_nodes is None else "edge_nodes")
        self.bind("T", found.num_triangles, cliques if triangle_nodes is None else "triangle_nodes")
        return found

    def num_nodes(self) -> int:
        """N, or failing that the number of nodes that have E pairs."""
        if "N" in self:
            return self["N"]
        if "E" in self:
            return (1 + math.isqrt(1 + 8 * self["E"])) // 2
        raise InputError("The number of nodes is unknown. Give node_signals, labels or edge_nodes.")


def as_labels(labels: Any) -> Shaped[np.ndarray, " N"]:
    """Distinct integers if every label is one, and distinct text otherwise."""
    names = _as_index("labels", labels)
    if names.hasnans:
        raise InputError("labels has a missing entry. If it was the text NA, read the labels as text.")
    if names.dtype.kind == "f" and (np.abs(names) < 2**53).all() and (names == np.floor(names)).all():
        names = names.astype(np.int64)
    array = np.array(names.tolist()) if names.dtype.kind in "iu" else _as_text(names)
    if array.dtype.kind == "f":  # NumPy's answer to integers on both sides of 2⁶³
        array = _as_text(names)
    if (repeated := pd.Index(array).duplicated()).any():
        raise InputError(f"The label {array[repeated][0].item()!r} names two nodes. Rename one.")
    return array


def as_times(times: Any, timezone: str | None) -> tuple[Shaped[np.ndarray, " K"], str | None]:
    """Numbers, datetimes, durations or text; datetimes that have a zone become UTC and the zone's name."""
    index = _as_index("times", times)
    if index.hasnans or (index.dtype.kind == "f" and np.isinf(index).any()):
        raise InputError("times has a missing or infinite entry. Give each step a time, or leave times out.")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=any(getattr(time, "tzinfo", None) for time in index))
    if getattr(index, "tz", None) is not None:
        timezone = zone_name(index.tz) or "UTC"
        index = index.tz_convert(None)
    if timezone is not None and not (index.dtype.kind == "M" and _is_zone(timezone)):
        raise InputError(f"timezone must name a zone, and times must be datetimes; got {timezone!r}.")
    return (np.asarray(index) if index.dtype.kind in "iufmM" else _as_text(index)), timezone


def time_index(times: Shaped[np.ndarray, " K"], timezone: str | None) -> pd.Index:
    """The times as the user gave them."""
    index = pd.Index(times, name="time")
    return index if timezone is None else index.tz_localize("UTC").tz_convert(timezone)


def zone_name(zone: Any) -> str | None:
    """The name under which pandas finds a zone again, whichever library made it; None if it has none."""
    name = str(zone)
    if path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)|dateutil/(.+)", name):
        name = path[1] or path[2]
    elif hasattr(zone, "utcoffset") and (offset := zone.utcoffset(None)) is not None and not _is_zone(name):
        name = str(datetime.timezone(offset))
    elif fixed := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", name):
        name = f"UTC{fixed[1]}{fixed[2]:0>2}:{fixed[3] or '00'}"
    return name if _is_zone(name) else None


def offer_of_dates(times: np.ndarray) -> list[str]:
    """The note for times that look like Unix time, if they do."""
    offer = f"{UNIX_TIME} {spelt('timezone', 'UTC')}, or another zone, reads them as dates."
    return [offer] * looks_like_unix_time(times)


def looks_like_unix_time(times: np.ndarray) -> bool:
    """Whether plain numbers would be dates from 1990 to 2039 as seconds, ms, µs or ns since 1970."""
    return times.dtype.kind in "iuf" and any(
        6.3e8 * unit < times.min() and times.max() < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9)
    )


def _as_index(name: str, values: Any) -> pd.Index:
    try:
        return pd.Index(values, tupleize_cols=False).to_flat_index().infer_objects()
    except (NotImplementedError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a flat sequence: {error}") from error


def _as_text(values: pd.Index) -> np.ndarray:
    return np.array([v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values], str)


def _is_zone(name: str) -> bool:
    try:
        return pd.Timestamp(0, tz=name).tz is not None
    except (LookupError, OSError, TypeError, ValueError):
        return False
