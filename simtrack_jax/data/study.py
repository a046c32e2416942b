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
from simtrack_jax.data.result import PRIOR_TRIANGLES, Result
from simtrack_jax.errors import DataWarning, InputError, unknown_name
from simtrack_jax.model.params import Params
from simtrack_jax.stats import contrasts

Name = int | str | tuple[int | str, ...]

EVERYONE = "all"
FALSE_DISCOVERY_RATE = (
    0.05  # the usual false discovery rate, which the default number of permutations must be able to reach
)
_PERMUTATIONS = 9_999
_MOST_STATISTICS = 10**9  # permutations × tests: about ten seconds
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
        failed: why a recording has no result, by name.
        notes: what holds for the whole study.
    """

    results: Mapping[Name, Result]
    groups: Mapping[Name, Name] = dataclasses.field(default_factory=dict)
    subjects: Mapping[Name, Name] = dataclasses.field(default_factory=dict)
    observed: Mapping[Name, Bool[np.ndarray, "K E"]] = dataclasses.field(default_factory=dict)
    failed: Mapping[Name, str] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields = {name: _by_name(name, value) for name, value in vars(self).items() if name != "notes"}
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
        vars(self).update(
            fields,
            groups={name: as_name(groups.get(name, EVERYONE)) for name in results},
            subjects={name: as_name(subjects.get(name, name)) for name in results},
            observed=observed,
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
        changed = dataclasses.replace(self, **fields)
        if not fields.keys() & {"results", "observed"}:
            vars(changed)["_averages"] = self._averages
        return changed

    def to_frame(self) -> pd.DataFrame:
        """A row per recording, simplex and measure, with its mean over time as `value`.

        The measures are "presence", the probability, and where the model has one "strength", which is
        signed and counts as 0 while the simplex is absent.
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

    def mean(self, *, confidence: float = 0.95) -> pd.DataFrame:
        """A row per group, simplex and measure: the `mean` over its `subjects`, from `low` to `high`.

        Steps are averaged within a recording, and recordings within a subject.
        """
        _check_confidence(confidence)
        columns, parts = self._averages.columns, []
        for group in dict.fromkeys(self.groups.values()):
            values = np.stack(list(self._by_subject(group).values()))
            mean, low, high = _within_range(contrasts.mean_interval(values, confidence), columns, least=0)
            parts.append(columns.assign(mean=mean, low=low, high=high, subjects=(~np.isnan(values)).sum(0)))
            parts[-1].insert(0, "group", [group] * len(columns))
        return self._with_caveat(pd.concat(parts, ignore_index=True))

    def contrast(
        self,
        first: Name | None = None,
        second: Name | None = None,
        *,
        measure: str | None = None,
        paired: bool | None = None,
        confidence: float = 0.95,
        permutations: int | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """How the `first` group differs from the `second`: a row per simplex and measure, clearest first.

        `difference` is first minus second, with a t interval from `low` to `high`. `p_value` is two-sided,
        from permuting whole subjects. `q_value` controls the false discovery rate over all the rows.

        Args:
            first, second: two groups. They may be left out if the study has just two.
            measure: "presence" or "strength", to test only that.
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
        table, pair = self._averages.columns, self._two_groups(first, second)
        if measure is not None and measure not in set(table["measure"]):
            raise unknown_name(f"measure of {self.measurement}", measure, table["measure"].unique())
        table = table if measure is None else table[table["measure"] == measure]
        by_subject, paired, doubts = _design([self._by_subject(group) for group in pair], paired)
        if min(sizes := [len(group) for group in by_subject]) < 2:
            raise InputError(
                f"A contrast needs two subjects in each group; {pair[0]!r} has {sizes[0]}, and {pair[1]!r} "
                f"{sizes[1]}. To compare the trials of one subject, give the trials as subjects=."
            )
        a, b = (np.stack(list(group.values()))[:, table.index] for group in by_subject)
        wanted = min(int(4 * len(table) / FALSE_DISCOVERY_RATE), _MOST_STATISTICS // len(table))
        permutations = permutations or max(_PERMUTATIONS, wanted)
        p_values = contrasts.permutation_p_values(a, b, paired=paired, permutations=permutations, seed=seed)
        q_values, tested = np.full(len(table), np.nan), ~np.isnan(p_values)
        q_values[tested] = stats.false_discovery_control(p_values[tested])
        interval = contrasts.difference_interval(a, b, confidence, paired=paired)
        difference, low, high = _within_range(interval, table, least=-1)
        table = table.assign(difference=difference, low=low, high=high, p_value=p_values, q_value=q_values)
        table = table.iloc[np.lexsort([-np.abs(difference), p_values])].reset_index(drop=True)

        doubts += _limits(sizes, tested, paired=paired) + self._unequal_lengths(pair)
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
        table.attrs.update(groups=pair, subjects=tuple(sizes), paired=paired, confidence=confidence)
        table.attrs["warnings"] = tuple(doubts)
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
        return averages.over_time(list(self.results.values()), list(self.observed.values()))

    def _members(self, group: Name) -> list[Name]:
        return [name for name, own in self.groups.items() if own == group]

    def _by_subject(self, group: Name) -> dict[Name, np.ndarray]:
        """Each subject's mean over its recordings in this group."""
        rows = collections.defaultdict(list)
        for name, row in zip(self.results, self._averages.values, strict=True):
            if self.groups[name] == group:
                rows[self.subjects[name]].append(row)
        return {subject: contrasts.column_means(np.stack(own)) for subject, own in rows.items()}

    def _two_groups(self, first: Name | None, second: Name | None) -> tuple[Name, Name]:
        groups = {str(group): group for group in self.groups.values()}
        if len(groups) < 2:
            raise InputError("A contrast needs two groups, and the study has one. Track it with groups=.")
        if first is None and second is None and len(groups) == 2:
            first, second = groups
        if first is None or second is None or str(first) == str(second):
            raise InputError(f"Name two different groups to contrast, among: {', '.join(groups)}.")
        for group in (first, second):
            if str(as_name(group)) not in groups:
                raise unknown_name("group", group, groups)
        return groups[str(as_name(first))], groups[str(as_name(second))]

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


def _limits(sizes: list[int], tested: Bool[np.ndarray, " S"], *, paired: bool) -> list[str]:
    """What keeps a contrast from finding a difference, however large."""
    limits = []
    mirrored = paired or sizes[0] == sizes[1]
    least = (1 + mirrored) / contrasts.count_relabellings(*sizes, paired=paired)
    if (needed := int(np.ceil(least * tested.sum() / FALSE_DISCOVERY_RATE))) > 1:
        reach = "is out of reach" if needed > tested.sum() else f"needs {needed:,} rows that differ together"
        limits.append(
            f"With {sizes[0]} and {sizes[1]} subjects no p-value is under {least:.2g}, so "
            f"q = {FALSE_DISCOVERY_RATE} {reach}."
        )
    if not tested.all():
        limits.append(
            f"{(~tested).sum():,} row(s) have no p-value, since under two subjects of a group have readings "
            "of their nodes. A node that only one group lacks can also link its neighbours there: exclude it."
        )
    return limits


def _within_range(interval: contrasts.Interval, columns: pd.DataFrame, *, least: int) -> list[np.ndarray]:
    bounded = (columns["measure"] == "presence").to_numpy()
    return [np.where(bounded, values.clip(least, 1), values) for values in interval]


def _check_confidence(confidence: Any) -> None:
    if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
