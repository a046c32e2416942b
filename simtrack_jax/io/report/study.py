"""The page of a study: its groups' means, and their contrasts."""

import dataclasses
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import Study
from simtrack_jax.data.groups import FALSE_DISCOVERY_RATE
from simtrack_jax.data.result import PRIOR_TRIANGLES
from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.io.report import findings, parameters
from simtrack_jax.io.report.nodes import describe_nodes
from simtrack_jax.io.report.page import finite, name_of, write_page
from simtrack_jax.io.report.times import step_length
from simtrack_jax.notes import WARNING

_MOST_GROUPS_IN_ALL_PAIRS = 4
_RAREST_TRIANGLE = 0.05  # a mean presence; there are too many triangles to list the absent ones
_COLUMNS = ["difference", "low", "high", "p_value", "q_value"]


def write_study_report(path: PathLike, study: Study, contrast: pd.DataFrame | None, positions: Any) -> None:
    groups, first = list(dict.fromkeys(study.groups.values())), study._first
    tests = _contrasts(study, groups) if contrast is None else {_pair_of(contrast, study): contrast}
    means = study.mean()
    listed = means.simplex[(means.kind == "edge") | (means["mean"].abs() >= _RAREST_TRIANGLE)].tolist()
    for table in tests.values():
        listed += (
            [] if isinstance(table, str) else table.simplex[table.q_value <= FALSE_DISCOVERY_RATE].tolist()
        )
    simplices = {simplex: place for place, simplex in enumerate(dict.fromkeys(listed))}
    nodes = {label: node for node, label in enumerate(study.labels.tolist())}

    edges = np.concatenate([result.edges for result in study.results.values()])
    data = describe_nodes(dataclasses.replace(first._timeline, edges=edges), positions) | {
        "title": f"Study of {len(study.results):,} recordings",
        "step": step_length(first._timeline.times, first.settings),
        "level": FALSE_DISCOVERY_RATE,
        "simplices": [[nodes[label] for label in simplex] for simplex in simplices],
        "groups": [_group(study, group, means, simplices) for group in groups],
        "contrasts": [
            {"groups": list(map(groups.index, pair))} | _contrast(table, simplices)
            for pair, table in tests.items()
        ],
        "recordings": [
            [*map(name_of, (name, study.subjects[name], study.groups[name])), f"{len(result.times):,}"]
            for name, result in study.results.items()
        ],
        "parameters": parameters.used(first),
        "settings": parameters.settings(first),
    }
    found = [findings.of_contrast(name_of(a), name_of(b), table) for (a, b), table in tests.items()]
    found += findings.of_model(first) + [findings.caveat(PRIOR_TRIANGLES)] * (not first.triangles_informed)
    notes = [f"{WARNING}Left out {name_of(name)}: {reason}" for name, reason in study.failed.items()]
    for table in tests.values():
        notes += (
            [] if isinstance(table, str) else [WARNING + text for text in table.attrs.get("warnings", ())]
        )
    if len(tests) > 1:
        notes.append(
            f"{WARNING}Each q-value allows for the rows of its own pair of groups, not for all pairs."
        )
    write_page(path, "study", data | findings.arrange(found, [*notes, *study.notes]))


def _contrasts(study: Study, groups: list[Any]) -> dict[tuple[Any, Any], pd.DataFrame | str]:
    """Each pair's contrast, or why it has none. Many groups are each set against the first."""
    pairs = list(itertools.combinations(groups, 2))
    tests: dict[tuple[Any, Any], pd.DataFrame | str] = {}
    for pair in pairs if len(groups) <= _MOST_GROUPS_IN_ALL_PAIRS else pairs[: len(groups) - 1]:
        try:
            tests[pair] = study.contrast(*pair)
        except InputError as error:
            warnings.warn(str(error), DataWarning, stacklevel=4)
            tests[pair] = str(error)
    return tests


def _pair_of(table: pd.DataFrame, study: Study) -> tuple[Any, Any]:
    if not (
        isinstance(table, pd.DataFrame)
        and {"simplex", "measure", *_COLUMNS} <= set(table.columns)
        and set(table.attrs.get("groups", [None])) <= set(study.groups.values())
        and set(itertools.chain(*table.simplex)) <= set(study.labels.tolist())
    ):
        raise InputError("contrast must be a table from this study's contrast().")
    return table.attrs["groups"]


def _group(study: Study, group: Any, means: pd.DataFrame, simplices: dict[Any, int]) -> dict[str, Any]:
    own = means[[name == group for name in means.group]]
    by_measure = {
        measure: dict(zip(rows.simplex, rows["mean"], strict=True))
        for measure, rows in own.groupby("measure")
    }
    return {
        "name": name_of(group),
        "subjects": len({study.subjects[name] for name in study._members(group)}),
        "means": {
            measure: [finite(values.get(simplex, np.nan)) for simplex in simplices]
            for measure, values in by_measure.items()
        },
    }


def _contrast(table: pd.DataFrame | str, simplices: dict[Any, int]) -> dict[str, Any]:
    if isinstance(table, str):
        return {"rows": []}
    return {
        "confidence": table.attrs["confidence"],
        "rows": [
            [simplices[simplex], measure, *map(finite, values), bool(values[-1] <= FALSE_DISCOVERY_RATE)]
            for simplex, measure, *values in table[["simplex", "measure", *_COLUMNS]].itertuples(index=False)
            if simplex in simplices
        ],
    }
