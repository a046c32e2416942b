"""A timeline in other tools' terms: HIF, XGI, TopoNetX and NetworkX."""

from typing import Any

import numpy as np

from simtrack_jax.data.timeline import Timeline
from simtrack_jax.extras import import_extra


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


def to_xgi(timeline: Timeline, step: int) -> Any:
    converted = import_extra("xgi").SimplicialComplex(**_about(timeline, step))
    converted.add_nodes_from(timeline.labels.tolist())
    # One call: `add_simplex` searches every earlier simplex each time.
    converted.add_simplices_from(
        (nodes, index, attributes) for index, (nodes, attributes) in enumerate(_records(timeline, step))
    )
    return converted


def to_toponetx(timeline: Timeline, step: int) -> Any:
    converted = import_extra("toponetx").SimplicialComplex(**_about(timeline, step))
    converted.add_simplices_from([label] for label in timeline.labels.tolist())
    for nodes, attributes in _records(timeline, step):
        converted.add_simplex(nodes, **attributes)
    return converted


def to_networkx(timeline: Timeline, step: int) -> Any:
    records = _records(timeline, step)
    filled = [about for nodes, about in records if len(nodes) == 3]
    triangles = {"triangles": {about["nodes"]: about["probability"] for about in filled}}
    if timeline.triangle_strengths is not None:
        triangles["triangle_strengths"] = {about["nodes"]: about["strength"] for about in filled}
    graph = import_extra("networkx").Graph(**triangles, **_about(timeline, step))
    graph.add_nodes_from(timeline.labels.tolist())
    graph.add_edges_from((*nodes, about) for nodes, about in records if len(nodes) == 2)
    return graph


def _records(timeline: Timeline, step: int) -> list[tuple[list[Any], dict[str, Any]]]:
    """The labels and attributes of each simplex present at `step`, edges first.

    These packages forget the order of a simplex's nodes, so `nodes` keeps the user's direction.
    """
    records = []
    for level, present in zip(timeline.levels, timeline.present(step), strict=True):
        for column in np.flatnonzero(present):
            nodes = timeline.labels[level.nodes[column]].tolist()
            about = {"nodes": tuple(nodes), "probability": float(level.values[step, column])}
            if level.strengths is not None:
                about["strength"] = float(level.strengths[step, column])
            records.append((nodes, about))
    return records


def _about(timeline: Timeline, step: int | None = None) -> dict[str, Any]:
    about: dict[str, Any] = {"name": timeline.title, "threshold": timeline.threshold}
    if step is not None:
        about |= {"step": timeline.position(step), "time": timeline.times[step]}
    return about | ({"note": timeline.caveat} if timeline.caveat else {})
