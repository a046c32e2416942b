"""The page of one result, or of a true complex."""

from pathlib import Path
from typing import Any

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import ChangeTest, Result
from simtrack_jax.data.axes import offer_of_dates
from simtrack_jax.data.labelled import Labelled
from simtrack_jax.data.result import PRIOR_TRIANGLES
from simtrack_jax.data.scoring import align
from simtrack_jax.data.states import States
from simtrack_jax.data.timeline import Timeline, timeline_of, truth_of
from simtrack_jax.io.report import findings, parameters
from simtrack_jax.io.report.changes import describe_changes
from simtrack_jax.io.report.encoding import encode, room_left, slider_stops
from simtrack_jax.io.report.nodes import describe_nodes
from simtrack_jax.io.report.page import write_page
from simtrack_jax.io.report.states import states_beside
from simtrack_jax.io.report.terms import describe_causes, describe_terms
from simtrack_jax.io.report.times import describe_times, step_length
from simtrack_jax.notes import WARNING


def write_report(
    path: PathLike,
    source: Labelled,
    *,
    truth: Labelled | None,
    threshold: float | None,
    positions: Any,
    changes: ChangeTest | None,
    states: States | None = None,
    name: str | None = None,
) -> None:
    """With no `name`, the title is that of the page's file."""
    timeline = timeline_of(source, threshold)
    shown = [timeline] if truth is None else [align(truth_of(truth), timeline), timeline]
    settings = _with_window(source) if isinstance(source, Result) else {}
    stops = slider_stops(timeline)
    dates = [] if changes is None else describe_changes(changes, timeline)
    data = describe_nodes(shown[0], positions) | describe_times(timeline.times)
    data |= {
        "title": name or Path(path).stem,
        "step": step_length(timeline.times, settings),
        "plainTimes": timeline.plain_times(),
        "timezone": source.timezone,
        "threshold": timeline.threshold,
        "valueName": "value" if getattr(source, "edge_variance", None) is not None else "probability",
        "stops": stops.tolist(),
        "complexes": [
            {
                "title": "Truth" if one.is_truth else "Estimate",
                "isTruth": one.is_truth,
                "levels": [encode(level, stops) for level in one.levels[: 1 if one.caveat else 2]],
            }
            for one in shown
        ],
        "candidates": _candidates(timeline),
        "changes": dates,
    }
    notes, asides = offer_of_dates(source.times), []
    found = [findings.caveat(one.caveat) for one in shown if one.caveat]
    if isinstance(source, Result):
        notes += [WARNING + text for text in source._statuses().values()]
        notes += [
            note for note in source._remarks() if note not in (PRIOR_TRIANGLES, *source._statuses().values())
        ]
        terms, left_out = describe_terms(source, stops, room_left(timeline, stops))
        notes += [WARNING + text for text in left_out]
        found += findings.of_model(source)
        data |= {"terms": terms, "causes": describe_causes(source)}
        data |= {"parameters": parameters.used(source), "settings": parameters.settings(source)}
    if changes is not None:
        found.append(findings.of_changes(changes, dates))
        asides += [findings.about("The test for change", note) for note in changes.notes if note not in notes]
    if states is not None:
        data["states"] = states_beside(states, timeline)
        found.append(findings.of_states(states))
        asides += [findings.about("The states", note) for note in states.notes if note not in notes]
    is_empty = not (timeline.edges >= timeline.threshold).any()
    write_page(path, "run", data | findings.arrange(found, notes, asides=asides, is_empty=is_empty))


def _with_window(result: Result) -> dict[str, Any]:
    """The settings, with the number of samples in a window if the run chose it."""
    settings = dict(result.settings)
    if settings.get("window") in (None, "auto") and result.resume.get("stream.by_rows"):
        settings["window"] = int(result.resume["stream.window"])
    return settings


def _candidates(timeline: Timeline) -> list[int] | None:
    """The candidate edges, unless they are all pairs: the page must not call an untracked pair absent."""
    count, edges = len(timeline.labels), timeline.candidates.edge_nodes
    return None if timeline.is_truth or 2 * len(edges) == count * (count - 1) else edges.ravel().tolist()
