"""What a figure draws: one recording's complex, or the mean of a study's group."""

from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.data.study import Study
from simtrack_jax.data.timeline import Timeline, timeline_of
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.notes import counted
from simtrack_jax.plot.style import shorten
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

WHOLE = "all steps"


def drawn(source: Any, threshold: float | None, group: Any = None, *, step: Any = None) -> Timeline:
    """A study gives its mean at each step. At the default `step`, −1, it gives one mean over all time."""
    if not isinstance(source, Study):
        if group is not None:
            raise InputError(f"{spelt('group')} chooses among the recordings of a Study. Leave it out.")
        return timeline_of(source, threshold)
    is_whole = isinstance(step, int) and step == -1
    study, first = members(source, group), source._first._timeline
    table = study.mean(over_time=not is_whole)
    if is_whole:
        table = table.assign(step=0, time=WHOLE)
    times = pd.Index(table.drop_duplicates("step").sort_values("step").time)
    nodes = {label: node for node, label in enumerate(study.labels.tolist())}
    codes, simplices = pd.factorize(table.simplex)
    fields: dict[str, Any] = {}
    corners = {}
    for kind, width in (("edge", 2), ("triangle", 3)):
        own = pd.unique(codes[(table.kind == kind) & (table.measure == "presence")])
        rows = [[nodes[label] for label in simplices[code]] for code in own]
        corners[kind] = np.array(rows, int).reshape(-1, width)
        for measure, name in (("presence", f"{kind}s"), ("strength", f"{kind}_strengths")):
            means, chosen = np.full((len(times), len(simplices)), np.nan), table.measure == measure
            means[table.step[chosen], codes[chosen]] = table["mean"][chosen]
            if measure == "presence":
                fields[name] = means[:, own]
            elif np.isfinite(means[:, own]).any():
                fields[name] = np.nan_to_num(means[:, own])
    subjects = len(set(study.subjects.values()))
    return Timeline(
        title=f"Mean of {counted(subjects, 'subject')}" + ("" if group is None else f" in {shorten(group)}"),
        candidates=Candidates.from_edges(
            corners["edge"], num_nodes=len(nodes), triangles=corners["triangle"]
        ),
        labels=study.labels,
        times=times,
        threshold=first.threshold,
        caveat=first.caveat,
        **fields,
    ).at_threshold(threshold)


def members(study: Study, group: Any) -> Study:
    """The recordings of `group`, or all of them, as one group."""
    names = {str(own) for own in study.groups.values()}
    if group is not None and str(group) not in names:
        raise unknown_name("group", group, sorted(names))
    kept = [name for name, own in study.groups.items() if group is None or str(own) == str(group)]
    return study.replace(results={name: study.results[name] for name in kept}, groups={})
