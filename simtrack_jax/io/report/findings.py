"""What a reader should know before the picture: the verdicts, the warnings and the model."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from simtrack_jax.data import ChangeTest, Result
from simtrack_jax.data.axes import UNIX_TIME
from simtrack_jax.data.groups import FALSE_DISCOVERY_RATE
from simtrack_jax.data.states import States
from simtrack_jax.notes import WARNING


class Finding(NamedTuple):
    """`tone` is one of `_TONES`, which are in the order of the page."""

    tone: str
    title: str
    text: str


_TONES = ("verdict", "warning", "fact")
_MOST_TO_NAME = 4
_DIRECTIONS = {"presence": ("More often present", "Less often present")}
_NO_LINKS = "No evidence of any link"
# Notes are sentences, in stored files too, so those that belong at the top are known by a phrase.
_RAISED = {
    "no evidence of any link": ("verdict", _NO_LINKS),
    "no evidence of any filled triangle": ("fact", "Triangles"),
    "hidden cause": ("fact", "Shared causes"),
    "was taken out of every node": ("fact", "Known causes"),
    UNIX_TIME: ("fact", "Times"),
}
_MODELS = {
    "curl": "linked nodes have close values, and the flow round a filled triangle is small",
    "similarity": "linked nodes have close values, and so have the edges of a filled triangle",
    "terms": "each node follows other nodes at several lags, and products of two, which are triangles",
    "sem": "each node is a regression on its neighbours",
    "sem-lag": "each node is a regression on its neighbours' previous sample",
    "volterra": "each node is a regression on its neighbours, and on their products over its triangles",
    "volterra-lag": "each node is a regression on its neighbours' previous sample, and on its products",
    "strengths": "an edge is a partial correlation, with a sign and size of its own",
    "strengths-lag": "an edge means that one node follows the other, with a sign and size of its own",
    "strengths-products": "an edge is a partial correlation, and a triangle ties a node to a product of two",
    "strengths-lag-products": "an edge means that a node follows another, and a triangle a product of two",
}


def caveat(text: str) -> Finding:
    return Finding("fact", "Triangles", text)


def of_model(result: Result) -> list[Finding]:
    if result.measurement == "unknown":
        return []
    meaning = f": {_MODELS[result.measurement]}" if result.measurement in _MODELS else ""
    return [Finding("fact", "Model", f"{result.measurement}{meaning}.")]


def of_changes(test: ChangeTest, dates: list[dict[str, Any]]) -> Finding:
    p_value, count = f"p = {test.p_value:.3g}", len(test.steps)
    if test.p_value > test.alpha:
        return Finding("verdict", "No evidence of change", f"{p_value}. That is no proof that there is none.")
    if not count:
        return Finding("verdict", "The network changed", f"{p_value}, but no one date stands out.")
    text = f"At {_listed([date['time'] for date in dates])} ({p_value} for any change)."
    if filled := [date["time"] for date in dates if "triangle" in date["counts"]]:
        text += f" Triangles changed at {_listed(filled)}."
    return Finding("verdict", "The network changed", text)


def of_states(states: States) -> Finding:
    if states.n_states == 1:
        return Finding("verdict", "One state", "No evidence that the network takes turns between wirings.")
    visits = states.to_frame().groupby("state").visits.sum()
    again = [str(state) for state in visits.index[visits > 1]]
    text = f"Visited more than once: state {_listed(again)}." if again else "None is visited more than once."
    return Finding("verdict", f"{states.n_states} states", text)


def of_contrast(first: str, second: str, table: pd.DataFrame | str) -> Finding:
    """`table` is the contrast, or why there is none."""
    title = f"{first} against {second}"
    if isinstance(table, str):
        return Finding("verdict", title, f"Not tested. {table}")
    a, b = table.attrs["subjects"]
    design = f"{a} subjects, each in both groups" if table.attrs["paired"] else f"{a} and {b} subjects"
    found, tested = table[table.q_value <= FALSE_DISCOVERY_RATE], table[table.p_value.notna()]
    rate = f"at a false discovery rate of {FALSE_DISCOVERY_RATE}, with {design}"
    if not len(found):
        return Finding("verdict", title, f"No evidence of a difference {rate}. That is no proof of none.")
    clauses = []
    for (measure, is_more), rows in found.groupby(["measure", found.difference > 0], sort=False):
        names = [
            " – ".join(map(str, simplex)) for simplex in rows.sort_values("q_value", kind="stable").simplex
        ]
        more, less = _DIRECTIONS.get(measure, (f"Higher {measure}", f"Lower {measure}"))
        clauses.append(f"{more if is_more else less} in {first}: {_listed(names)}.")
    count = found.simplex.nunique()
    verdict = f"{count:,} of {tested.simplex.nunique():,} links differ{'s' * (count == 1)}, {rate}."
    return Finding("verdict", title, " ".join([verdict, *clauses]))


def about(subject: str, note: str) -> str:
    """`note` with its `subject` in front. A warning stays one."""
    return f"{WARNING * note.startswith(WARNING)}{subject}: {note.removeprefix(WARNING)}"


def arrange(
    found: Iterable[Finding], notes: Sequence[str], *, asides: Sequence[str] = (), is_empty: bool = False
) -> dict[str, Any]:
    """The findings for the top of the page, with the notes that belong there, and the notes that are left.

    Of the `asides`, which are not about the page's own subject, only warnings go to the top.
    """
    found, rest = list(found), []
    for note in dict.fromkeys([*notes, *asides]):
        if note.startswith(WARNING):
            found.append(Finding("warning", "Warning", note.removeprefix(WARNING)))
        elif note in notes and (phrase := next((phrase for phrase in _RAISED if phrase in note), None)):
            found.append(Finding(*_RAISED[phrase], note))
        elif not note.startswith("Fitted to the data"):  # the table of parameters says it better
            rest.append(note)
    if is_empty and not any(one.title == _NO_LINKS for one in found):
        found.append(Finding("verdict", "No links", "No edge reaches the threshold at any step."))
    found.sort(key=lambda one: (_TONES.index(one.tone), one.title != _NO_LINKS, one.title == "Triangles"))
    return {"findings": [one._asdict() for one in found], "notes": rest}


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_TO_NAME
    return ", ".join(names[:_MOST_TO_NAME]) + f" and {more:,} more" * (more > 0)
