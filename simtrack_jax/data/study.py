"""`Study`: several recordings tracked together, and the differences between their groups."""

import collections
import dataclasses
import functools
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import stats

from simtrack_jax.data import averages
from simtrack_jax.data.covariates import as_numbers
from simtrack_jax.data.result import PRIOR_TRIANGLES, Result
from simtrack_jax.errors import DataWarning, InputError, unknown_name
from simtrack_jax.model.params import Params
from simtrack_jax.stats import contrasts
from simtrack_jax.stats.products import known_mean
from simtrack_jax.stats.relations import Relations

Name = int | str | tuple[int | str, ...]

EVERYONE = "all"
_UNNAMED = ("notes", "relations")  # the fields that are no mappings
FALSE_DISCOVERY_RATE = (
    0.05  # the usual false discovery rate, which the default number of permutations must be able to reach
)
_PERMUTATIONS = 9_999
_MOST_STATISTICS = 5 * 10**8  # permutations × tests: about ten seconds
_MOST_LABELS = 10**7  # permutations × subjects
_UNEQUAL_LENGTHS = 1.25  # the ratio of the groups' mean lengths from which a contrast warns


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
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
        who: dict[str, Iterable[Name]] = {
            "recording": self.results.keys(),
            "subject": self.subjects.values(),
            "group": self.groups.values(),
        }
        recordings = pd.DataFrame({key: pd.Series(list(names)) for key, names in who.items()})
        parts = [part.reset_index(drop=True) for part in (recordings.iloc[rows], columns.iloc[places])]
        return self._with_caveat(pd.concat(parts, axis=1).assign(value=values[rows, places]))

    def mean(self, *, confidence: float = 0.95, over_time: bool = False) -> pd.DataFrame:
        """A row per group, simplex and measure: the `mean` over its `subjects`, from `low` to `high`.

        Steps are averaged within a recording, and recordings within a subject. With `over_time` there is a
        row for each `step` of the tracked values instead, for recordings that share a clock, such as trials.
        """
        _check_confidence(confidence)
        recordings = list(self.results.values()), list(self.observed.values())
        (columns, found), parts = averages.by_step(*recordings) if over_time else self._averages, []
        for group in dict.fromkeys(self.groups.values()):
            values = np.stack(list(self._by_subject(found, group).values()))
            mean, low, high = _within_range(contrasts.mean_interval(values, confidence), columns)
            parts.append(columns.assign(mean=mean, low=low, high=high, subjects=(~np.isnan(values)).sum(0)))
            parts[-1].insert(0, "group", [group] * len(columns))
        return self._with_caveat(pd.concat(parts, ignore_index=True))

    def contrast(
        self,
        first: Name | None = None,
        second: Name | None = None,
        *,
        covariates: Any = None,
        variable: Any = None,
        measure: str | None = None,
        paired: bool | None = None,
        confidence: float = 0.95,
        permutations: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """How the `first` group differs from the `second`: a row per simplex and measure, clearest first.

        `difference` is first minus second, with an interval from `low` to `high`. `p_value` is two-sided,
        from permuting whole subjects. `q_value` controls the false discovery rate over all the rows.

        Args:
            first, second: two groups. They may be left out if the study has just two.
            covariates: what to adjust for: names of the columns that describe the recordings, or "group"; or
                a table with a row for each recording, in order, or indexed by the recordings or subjects.
            variable: one such column to test in place of two groups, in all subjects or those of `first`.
                `difference` is then the slope for one unit of it.
            measure: the only one to test. By default all but "presence", which rises with sureness.
            paired: whether to compare each subject with itself. By default, if most are in both groups.
                False takes a subject's label to mean a different subject in each group.
            confidence: of each interval, taken alone.
            permutations: by default 9,999, and more where there are many rows.
            seed: of the permutations.
        """
        _check_confidence(confidence)
        for name, value, least in (("permutations", permutations, 1), ("seed", seed, 0)):
            if value is not None and not (isinstance(value, int | np.integer) and value >= least):
                raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
        table = self._averages.columns
        if measure is not None and measure not in set(table["measure"]):
            raise unknown_name(f"measure of {self.measurement}", measure, table["measure"].unique())
        tracked = (table["measure"] == "presence") | (self.relations is None)
        chosen = (~tracked | tracked.all()) if measure is None else table["measure"] == measure
        table, nuisance = table[chosen], self._numbers("covariates", [] if covariates is None else covariates)
        rows = np.hstack([self._averages.values[:, table.index], nuisance])
        if variable is None:
            rows, design, attrs, doubts = self._between_groups(rows, self._two_groups(first, second), paired)
            doubts += self._unequal_lengths(attrs["groups"]) if tracked[chosen].any() else []
        elif second is not None or paired:
            raise InputError("A variable is tested across subjects. Give at most one group, and no paired=.")
        else:
            (rows, design, attrs), doubts = self._along(rows, variable, first), []
        design = design._replace(covariates=rows[:, len(table) :])
        if not design.is_testable():
            raise InputError(
                "The covariates leave nothing to test: they tell what is compared, or are too many for the "
                "subjects, or one subject alone decides it. Give fewer."
            )
        wanted = (
            int(4 * len(table) / FALSE_DISCOVERY_RATE),
            _MOST_STATISTICS // len(table),
            _MOST_LABELS // len(rows),
        )
        permutations = permutations or max(_PERMUTATIONS, min(wanted))
        interval, p_values = contrasts.effect(
            rows[:, : len(table)], design, confidence=confidence, permutations=permutations, seed=seed
        )
        q_values, tested = np.full(len(table), np.nan), ~np.isnan(p_values)
        q_values[tested] = stats.false_discovery_control(p_values[tested])
        difference, low, high = (
            interval if variable is not None else _within_range(interval, table, twice=True)
        )
        table = table.assign(difference=difference, low=low, high=high, p_value=p_values, q_value=q_values)
        table = table.iloc[np.lexsort([-np.abs(difference), p_values])].reset_index(drop=True)

        doubts += _limits(design, attrs["subjects"], tested)
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
        table.attrs.update(attrs, paired=design.paired, confidence=confidence, warnings=tuple(doubts))
        table.attrs["covariates"] = tuple(map(str, nuisance.columns))
        return self._with_caveat(table)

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
            lines.append(f"{group}: {count:,} recording(s) of {len(subjects):,} subject(s)")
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

    def _by_subject(self, values: np.ndarray, group: Name | None) -> dict[Name, np.ndarray]:
        """Each subject's mean over its recordings: those in this group, or all."""
        rows = collections.defaultdict(list)
        for name, row in zip(self.results, values, strict=True):
            if group is None or self.groups[name] == group:
                rows[self.subjects[name]].append(row)
        return {subject: known_mean(np.stack(own)) for subject, own in rows.items()}

    def _numbers(self, option: str, given: Any) -> pd.DataFrame:
        own = pd.DataFrame(
            [{"group": str(self.groups[name]), **row} for name, row in self.covariates.items()]
        )
        return as_numbers(option, given, own, self.subjects)

    def _between_groups(
        self, values: np.ndarray, pair: tuple[Name, Name], paired: bool | None
    ) -> tuple[np.ndarray, contrasts.Design, dict[str, Any], list[str]]:
        by_subject, paired, doubts = _design([self._by_subject(values, group) for group in pair], paired)
        if min(sizes := [len(group) for group in by_subject]) < 2:
            raise InputError(
                f"A contrast needs two subjects in each group; {pair[0]!r} has {sizes[0]}, and {pair[1]!r} "
                f"{sizes[1]}. To compare the trials of one subject, give the trials as subjects=."
            )
        a, b = (np.stack(list(group.values())) for group in by_subject)
        rows = a - b if paired else np.vstack([a, b])
        design = contrasts.Design(1.0 * (np.arange(len(rows)) < len(a)), rows[:, :0], paired)
        return rows, design, {"groups": pair, "subjects": tuple(sizes)}, doubts

    def _along(
        self, values: np.ndarray, variable: Any, group: Name | None
    ) -> tuple[np.ndarray, contrasts.Design, dict[str, Any]]:
        if (column := self._numbers("variable", variable)).shape[1] != 1:
            raise InputError("variable= must be one column, of numbers or of two labels.")
        group = None if group is None else self._group(group)
        rows = np.stack(list(self._by_subject(np.hstack([column, values]), group).values()))
        name = column.columns[0] if isinstance(column.columns[0], str) else "variable"
        return (
            rows[:, 1:],
            contrasts.Design(rows[:, 0], rows[:, :0]),
            {"variable": name, "subjects": (len(rows),)},
        )

    def _group(self, given: Name) -> Name:
        groups = {str(group): group for group in self.groups.values()}
        if str(as_name(given)) not in groups:
            raise unknown_name("group", given, groups)
        return groups[str(as_name(given))]

    def _two_groups(self, first: Name | None, second: Name | None) -> tuple[Name, Name]:
        groups = {str(group): group for group in self.groups.values()}
        if len(groups) < 2:
            raise InputError("A contrast needs two groups, and the study has one. Track it with groups=.")
        if first is None and second is None and len(groups) == 2:
            first, second = groups
        if first is None or second is None or str(first) == str(second):
            raise InputError(f"Name two different groups to contrast, among: {', '.join(groups)}.")
        return self._group(first), self._group(second)

    def _unequal_lengths(self, pair: tuple[Name, Name]) -> list[str]:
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


def as_name(value: Any) -> Name:
    """A whole number, text or a tuple of those, so that it is the same after saving."""
    if isinstance(value, tuple | list):
        return tuple(map(as_name, value))  # type: ignore[arg-type]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int) else str(value)


def _by_name(field: str, mapping: Any) -> dict[Name, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"{field} must be a mapping from the recordings' names; got {type(mapping).__name__}."
        )
    named = {as_name(name): value for name, value in mapping.items()}
    if len(named) < len(mapping):
        raise InputError(f"Two of the names in {field} read the same. Give each recording its own.")
    return named


def _design(
    groups: list[dict[Name, np.ndarray]], paired: bool | None
) -> tuple[list[dict[Name, np.ndarray]], bool, list[str]]:
    """The subjects to compare, whether in pairs, and a warning if some do not fit that design."""
    if paired is False:
        return groups, False, []
    both = [subject for subject in groups[0] if subject in groups[1]]
    single = [subject for group in groups for subject in group if subject not in both]
    paired = bool(paired) or len(both) >= len(single)
    kept, dropped, where = (both, single, "only one group") if paired else (single, both, "both groups")
    doubt = (
        f"Left out {len(dropped):,} subject(s) who are in {where}: {', '.join(map(repr, dropped[:6]))}. "
        "If each group numbers its own subjects, give paired=False."
    )
    chosen = [{subject: group[subject] for subject in kept if subject in group} for group in groups]
    return chosen, paired, [doubt] * bool(dropped)


def _limits(design: contrasts.Design, sizes: tuple[int, ...], tested: Bool[np.ndarray, " S"]) -> list[str]:
    """What keeps a contrast from finding a difference, however large."""
    limits = []
    mirrored = len(sizes) == 2 and sizes[0] == sizes[1] and (design.paired or not design.covariates.size)
    least = (1 + mirrored) / design.relabellings()
    if (needed := int(np.ceil(least * int(tested.sum()) / FALSE_DISCOVERY_RATE))) > 1:
        reach = "is out of reach" if needed > tested.sum() else f"needs {needed:,} rows that differ together"
        limits.append(
            f"With {' and '.join(map(str, sizes))} subjects no p-value is under {least:.2g}, so "
            f"q = {FALSE_DISCOVERY_RATE} {reach}."
        )
    if not tested.all():
        limits.append(f"{(~tested).sum():,} row(s) have no p-value, since too few subjects have their nodes.")
    return limits


def _within_range(
    interval: contrasts.Interval, columns: pd.DataFrame, *, twice: bool = False
) -> list[np.ndarray]:
    """A presence lies in [0, 1] and a strength in [−1, 1]. With `twice`, these are differences of two."""
    least = np.where(columns["measure"] == "presence", 0, -1)
    low, high = (least - 1, 1 - least) if twice else (least, 1)
    return [values.clip(low, high) for values in interval]


def _check_confidence(confidence: Any) -> None:
    if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
