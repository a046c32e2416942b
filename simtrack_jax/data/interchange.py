"""A timeline in other tools' terms: HIF, XGI, TopoNetX and NetworkX."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from simtrack_jax.data.timeline import Step, Timeline
from simtrack_jax.extras import import_extra


def _as_its_time(name: str) -> Callable[[Any, Any], Any]:
    """An operator that acts on the text beside other text, and otherwise on the time."""

    def operator(self: Any, other: Any) -> Any:
        if type(other) is str:
            return getattr(str, name, lambda *_: NotImplemented)(self, other)
        return getattr(self.time, name)(other.time if isinstance(other, _IsoTime) else other)

    return operator


class _IsoTime(str):
    """ISO 8601 text, which XGI can write as JSON, that still compares, adds and answers as its time does."""

    time: Any

    def __new__(cls, time: Any) -> Self:
        text = super().__new__(cls, time.isoformat())
        text.time = time
        return text

    def __getnewargs__(self) -> tuple[Any]:
        return (self.time,)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.time, name)

    __eq__, __ne__, __lt__, __le__, __gt__, __ge__, __add__, __radd__, __sub__, __rsub__ = (
        _as_its_time(f"__{name}__")
        for name in ("eq", "ne", "lt", "le", "gt", "ge", "add", "radd", "sub", "rsub")
    )
    __hash__ = str.__hash__


def to_hif(timeline: Timeline) -> dict[str, Any]:
    """One record a simplex, with its history in `attrs`: XGI drops repeated records, weights and metadata."""
    times = timeline.plain_times()
    records: list[dict[str, Any]] = []
    for level in timeline.levels:
        present = level.values >= timeline.threshold
        for column in np.flatnonzero(present.any(axis=0)):
            steps = np.flatnonzero(present[:, column]).tolist()
            history = {
                "nodes": timeline.labels[level.nodes[column]].tolist(),
                "steps": steps,
                "times": [times[step] for step in steps],
                "probabilities": level.values[steps, column].astype(float).tolist(),
            }
            if level.strengths is not None:
                history["strengths"] = level.strengths[steps, column].astype(float).tolist()
            records.append({"edge": len(records), "attrs": history})
    return {
        "network-type": "asc",
        "metadata": _about(timeline) | {"times": times},
        "nodes": [{"node": label} for label in timeline.labels.tolist()],
        "edges": records,
        "incidences": [
            {"edge": record["edge"], "node": node} for record in records for node in record["attrs"]["nodes"]
        ],
    }


def to_xgi(timeline: Timeline, step: Step) -> Any:
    about = _about(timeline, step)
    time = about["time"]
    about["time"] = _IsoTime(time) if hasattr(time, "isoformat") else np.asarray(time).item()
    converted = import_extra("xgi").SimplicialComplex(**about)
    converted.add_nodes_from(timeline.labels.tolist())
    # One call: `add_simplex` searches every earlier simplex each time.
    converted.add_simplices_from(
        (nodes, index, attributes) for index, (nodes, attributes) in enumerate(_records(timeline, step))
    )
    return converted


def to_toponetx(timeline: Timeline, step: Step) -> Any:
    converted = import_extra("toponetx").SimplicialComplex(**_about(timeline, step))
    converted.add_simplices_from([label] for label in timeline.labels.tolist())
    for nodes, attributes in _records(timeline, step):
        converted.add_simplex(nodes, **attributes)
    return converted


def to_networkx(timeline: Timeline, step: Step) -> Any:
    records = _records(timeline, step)
    filled = [about for nodes, about in records if len(nodes) == 3]
    triangles = {"triangles": {about["nodes"]: about["probability"] for about in filled}}
    if timeline.triangle_strengths is not None:
        triangles["triangle_strengths"] = {about["nodes"]: about["strength"] for about in filled}
    graph = import_extra("networkx").Graph(**triangles, **_about(timeline, step))
    graph.add_nodes_from(timeline.labels.tolist())
    graph.add_edges_from((*nodes, about) for nodes, about in records if len(nodes) == 2)
    return graph


def _records(timeline: Timeline, step: Step) -> list[tuple[list[Any], dict[str, Any]]]:
    """The labels and attributes of each simplex present at `step`, edges first.

    These packages forget the order of a simplex's nodes, so `nodes` keeps the user's direction.
    """
    records, step = [], timeline.position(step)
    for level, present in zip(timeline.levels, timeline.present(step), strict=True):
        for column in np.flatnonzero(present):
            nodes = timeline.labels[level.nodes[column]].tolist()
            about = {"nodes": tuple(nodes), "probability": float(level.values[step, column])}
            if level.strengths is not None:
                about["strength"] = float(level.strengths[step, column])
            records.append((nodes, about))
    return records


def _about(timeline: Timeline, step: Step | None = None) -> dict[str, Any]:
    about: dict[str, Any] = {"name": timeline.title, "threshold": timeline.threshold}
    if step is not None:
        about |= {"step": (at := timeline.position(step)), "time": timeline.times[at]}
    return about | ({"note": timeline.caveat} if timeline.caveat else {})
