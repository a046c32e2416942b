"""`Study`: several recordings tracked together, and the differences between their groups."""

import collections
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool

from simtrack_jax.data import averages
from simtrack_jax.data.groups import EVERYONE, Grouped, Name, as_name, check_confidence, within_range
from simtrack_jax.data.result import PRIOR_TRIANGLES, Result
from simtrack_jax.errors import InputError
from simtrack_jax.model.params import Params
from simtrack_jax.notes import counted
from simtrack_jax.stats import contrasts
from simtrack_jax.stats.relations import Relations

_UNNAMED = ("notes", "relations")  # the fields that are no mappings
_UNEQUAL_LENGTHS = 1.25  # the ratio of the groups' mean lengths from which a contrast warns


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Grouped):
    """Recordings on the same nodes, tracked with one model and one set of parameters.

    A recording's name is its key, its position, its file's name, or its values of the `by` columns.

    Attributes:
        results: each recording's `Result`, by name.
        groups: each recording's group; "all" where none was given.
        subjects: each recording's subject; by default each is its own.
        observed: for each recording, which edges had readings at each step. Means leave out the others.
        covariates: for each recording, its value of each column that describes it, such as an age.
        relations: the strengths that `track_many` measured in the signals, a row for each recording.
        failed: why a recording has no result, by name.
        notes: what holds for the whole study.
    """

    results: Mapping[Name, Result]
    groups: Mapping[Name, Name] = dataclasses.field(default_factory=dict)
    subjects: Mapping[Name, Name] = dataclasses.field(default_factory=dict)
    observed: Mapping[Name, Bool[np.ndarray, "K E"]] = dataclasses.field(default_factory=dict)
    covariates: Mapping[Name, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    relations: Relations | None = None
    failed: Mapping[Name, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields = {name: _by_name(name, value) for name, value in vars(self).items() if name not in _UNNAMED}
        results, groups, subjects = fields["results"], fields["groups"], fields["subjects"]
        if not results or not all(isinstance(result, Result) for result in results.values()):
            raise InputError("results must map each recording's name to its Result, and hold at least one.")
        first, observed = next(iter(results.values())), {}
        for name, result in results.items():
            if not all(
                np.array_equal(vars(result)[key], vars(first)[key]) for key in ("labels", "edge_nodes")
            ):
                raise InputError(f"Recording {name!r} has other nodes or candidates. Use track_many.")
            for kind, labels in (("group", groups), ("subject", subjects)):
                if labels and name not in labels:
                    raise InputError(f"Recording {name!r} has no {kind}. Give one for each recording.")
            observed[name] = np.asarray(fields["observed"].get(name, np.ones(result.edges.shape)), bool)
            if observed[name].shape != result.edges.shape:
                raise InputError(f"observed must have the shape of the edges of {name!r}.")
        if self.relations is not None:
            nodes, measures, values = self.relations
            if (nodes.shape, values.shape) != ((measures.size, 3), (len(results), measures.size)) or not (
                nodes.dtype.kind == "i"
                and values.dtype.kind == "f"
                and np.isin(nodes, range(-1, len(first.labels))).all()
            ):
                raise InputError("relations must have a row for each recording, and name the study's nodes.")
        vars(self).update(
            fields,
            groups={name: as_name(groups.get(name, EVERYONE)) for name in results},
            subjects={name: as_name(subjects.get(name, name)) for name in results},
            observed=observed,
            covariates={name: dict(fields["covariates"].get(name, {})) for name in results},
            notes=tuple(map(str, self.notes)),
        )

    @property
    def labels(self) -> np.ndarray:
        """The nodes of all the recordings."""
        return self._first.labels

    @property
    def measurement(self) -> str:
        """The name of the measurement model."""
        return self._first.measurement

    @property
    def params(self) -> Params | None:
        """The parameters that the recordings share."""
        return self._first.params

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed, such as other `groups` or fewer `results`."""
        if self.relations is not None and isinstance(fields.get("results"), Mapping):
            rows = {id(result): at for at, result in enumerate(self.results.values())}
            kept = [rows.get(id(result), -1) for result in fields["results"].values()]
            some = self.relations._replace(values=self.relations.values[kept])
            fields.setdefault("relations", None if -1 in kept else some)
        changed = dataclasses.replace(self, **fields)
        if not fields.keys() & {"results", "observed", "relations"}:
            vars(changed)["_averages"] = self._averages
        return changed

    def to_frame(self) -> pd.DataFrame:
        """A row per recording, simplex and measure, with its mean over time as `value`.

        "presence" is the tracked probability. "strength", "lagged strength" and "cancellation" are measured
        in the signals, with no shrinkage.
        """
        columns, values = self._averages
        rows, places = np.nonzero(~np.isnan(values))
        parts = [part.reset_index(drop=True) for part in (self._who().iloc[rows], columns.iloc[places])]
        return self._with_caveat(pd.concat(parts, axis=1).assign(value=values[rows, places]))

    def mean(self, *, confidence: float = 0.95, over_time: bool = False) -> pd.DataFrame:
        """A row per group, simplex and measure: the `mean` over its `subjects`, from `low` to `high`.

        Steps are averaged within a recording, and recordings within a subject. With `over_time` there is a
        row for each `step` of the tracked values instead, for recordings that share a clock, such as trials.
        """
        check_confidence(confidence)
        recordings = list(self.results.values()), list(self.observed.values())
        (columns, found), parts = averages.by_step(*recordings) if over_time else self._averages, []
        for group in dict.fromkeys(self.groups.values()):
            values = np.stack(list(self._by_subject(found, group).values()))
            mean, low, high = within_range(contrasts.mean_interval(values, confidence), columns)
            parts.append(columns.assign(mean=mean, low=low, high=high, subjects=(~np.isnan(values)).sum(0)))
            parts[-1].insert(0, "group", [group] * len(columns))
        return self._with_caveat(pd.concat(parts, ignore_index=True))

    def summary(self) -> str:
        """A few lines on the recordings and their groups, with every note."""
        steps = sorted({len(result.times) for result in self.results.values()})
        lengths = f"{steps[0]:,}" if len(steps) == 1 else f"{steps[0]:,} to {steps[-1]:,}"
        lines = [
            f"Study of {len(self.results):,} recordings: {len(self.labels):,} nodes, {lengths} steps each, "
            f"model {self.measurement}"
        ]
        for group, count in collections.Counter(self.groups.values()).items():
            subjects = {self.subjects[name] for name in self._members(group)}
            lines.append(f"{group}: {counted(count, 'recording')} of {counted(len(subjects), 'subject')}")
        lines += [PRIOR_TRIANGLES] * (not self._first.triangles_informed)
        lines += [f"Left out {name!r}: {reason}" for name, reason in self.failed.items()]
        return "\n  ".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _first(self) -> Result:
        return next(iter(self.results.values()))

    @functools.cached_property
    def _averages(self) -> averages.Averages:
        return averages.over_time(list(self.results.values()), list(self.observed.values()), self.relations)

    def _members(self, group: Name) -> list[Name]:
        return [name for name, own in self.groups.items() if own == group]

    def _shrunken(self) -> Bool[np.ndarray, " S"]:
        return (self._averages.columns["measure"] == "presence").to_numpy() | (self.relations is None)

    def _doubts_if_shrunken(self, pair: tuple[Name, Name]) -> list[str]:
        a, b = (np.mean([self.observed[name].any(1).sum() for name in self._members(one)]) for one in pair)
        doubt = (
            f"The recordings of {pair[0]!r} have {a:.0f} steps on average, and those of {pair[1]!r} {b:.0f}. "
            "Longer ones give surer estimates, which can pass for a difference. Cut them to like lengths."
        )
        return [doubt] * bool(max(a, b) > _UNEQUAL_LENGTHS * min(a, b))

    def _with_caveat(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._first.triangles_informed:
            table.attrs["note"] = PRIOR_TRIANGLES
        return table


def _by_name(field: str, mapping: Any) -> dict[Name, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"{field} must be a mapping from the recordings' names; got {type(mapping).__name__}."
        )
    named = {as_name(name): value for name, value in mapping.items()}
    if len(named) < len(mapping):
        raise InputError(f"Two of the names in {field} read the same. Give each recording its own.")
    return named
