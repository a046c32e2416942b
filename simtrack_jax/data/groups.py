"""Recordings that belong to subjects and groups, and the contrast of any numbers that describe them."""

import collections
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool
from scipy import stats

from simtrack_jax.data.averages import Averages
from simtrack_jax.data.covariates import as_numbers
from simtrack_jax.errors import DataWarning, InputError, unknown_name
from simtrack_jax.notes import counted
from simtrack_jax.spelling import spelt
from simtrack_jax.stats import contrasts
from simtrack_jax.stats.products import known_mean

Name = int | str | tuple[int | str, ...]

EVERYONE = "all"
FALSE_DISCOVERY_RATE = 0.05  # the usual one, which the default number of permutations must be able to reach
_PERMUTATIONS = 9_999
_MOST_STATISTICS = 5 * 10**8  # permutations × tests: about ten seconds
_MOST_LABELS = 10**7  # permutations × subjects
_SHARES = ("presence", "occupancy", "transition")  # the measures that lie in [0, 1]; others lie in [−1, 1]


class Grouped:
    """A subclass has each recording's group, subject and covariates, and a row of `_averages` for it."""

    groups: Mapping[Name, Name]
    subjects: Mapping[Name, Name]
    covariates: Mapping[Name, Mapping[str, Any]]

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
        """How the `first` group differs from the `second` in each measure, clearest first.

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
        check_confidence(confidence)
        for name, value, least in (("permutations", permutations, 1), ("seed", seed, 0)):
            if value is not None and not (isinstance(value, int | np.integer) and value >= least):
                raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
        table = self._averages.columns
        if measure is not None and measure not in set(table["measure"]):
            raise unknown_name("measure", measure, table["measure"].unique())
        tracked = self._shrunken()
        chosen = (~tracked | tracked.all()) if measure is None else table["measure"] == measure
        table, nuisance = table[chosen], self._numbers("covariates", [] if covariates is None else covariates)
        rows = np.hstack([self._averages.values[:, table.index], nuisance])
        if variable is None:
            rows, design, attrs, doubts = self._between_groups(rows, self._two_groups(first, second), paired)
            doubts += self._doubts_if_shrunken(attrs["groups"]) if tracked[chosen].any() else []
        elif second is not None or paired:
            raise InputError(
                f"A variable is tested across subjects. Give at most one group, and no {spelt('paired')}."
            )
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
            interval if variable is not None else within_range(interval, table, twice=True)
        )
        table = table.assign(difference=difference, low=low, high=high, p_value=p_values, q_value=q_values)
        table = table.iloc[np.lexsort([-np.abs(difference), p_values])].reset_index(drop=True)

        doubts += _limits(design, attrs["subjects"], tested)
        for doubt in doubts:
            warnings.warn(doubt, DataWarning, stacklevel=2)
        table.attrs.update(attrs, paired=design.paired, confidence=confidence, warnings=tuple(doubts))
        table.attrs["covariates"] = tuple(map(str, nuisance.columns))
        return self._with_caveat(table)

    @property
    def _averages(self) -> Averages:
        raise NotImplementedError

    def _shrunken(self) -> Bool[np.ndarray, " S"]:
        """The columns that rise with the sureness of a recording."""
        return np.zeros(len(self._averages.columns), bool)

    def _doubts_if_shrunken(self, pair: tuple[Name, Name]) -> list[str]:
        return []

    def _with_caveat(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def _who(self) -> pd.DataFrame:
        who: dict[str, Any] = {
            "recording": self.groups.keys(),
            "subject": self.subjects.values(),
            "group": self.groups.values(),
        }
        return pd.DataFrame({key: pd.Series(list(names)) for key, names in who.items()})

    def _by_subject(self, values: np.ndarray, group: Name | None) -> dict[Name, np.ndarray]:
        """Each subject's mean over its recordings: those in this group, or all."""
        rows = collections.defaultdict(list)
        for name, row in zip(self.groups, values, strict=True):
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
                f"{sizes[1]}. To compare the trials of one subject, give the trials as {spelt('subjects')}."
            )
        a, b = (np.stack(list(group.values())) for group in by_subject)
        rows = a - b if paired else np.vstack([a, b])
        design = contrasts.Design(1.0 * (np.arange(len(rows)) < len(a)), rows[:, :0], paired)
        return rows, design, {"groups": pair, "subjects": tuple(sizes)}, doubts

    def _along(
        self, values: np.ndarray, variable: Any, group: Name | None
    ) -> tuple[np.ndarray, contrasts.Design, dict[str, Any]]:
        if (column := self._numbers("variable", variable)).shape[1] != 1:
            raise InputError(f"{spelt('variable')} must be one column, of numbers or of two labels.")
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
            raise InputError(
                f"A contrast needs two groups, and there is one. Read the recordings with {spelt('groups')}."
            )
        if first is None and second is None and len(groups) == 2:
            first, second = groups
        if first is None or second is None or str(first) == str(second):
            raise InputError(f"Name two different groups to contrast, among: {', '.join(groups)}.")
        return self._group(first), self._group(second)


def as_name(value: Any) -> Name:
    """A whole number, text or a tuple of those, so that it is the same after saving."""
    if isinstance(value, tuple | list):
        return tuple(map(as_name, value))  # type: ignore[arg-type]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int) else str(value)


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
        f"Left out {counted(len(dropped), 'subject')} found in {where}: "
        f"{', '.join(map(repr, dropped[:6]))}. If each group numbers its own subjects, give "
        f"{spelt('paired', False)}."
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
        limits.append(
            f"There is no p-value for {counted((~tested).sum(), 'row')}, since too few subjects have their "
            "nodes."
        )
    return limits


def within_range(
    interval: contrasts.Interval, columns: pd.DataFrame, *, twice: bool = False
) -> list[np.ndarray]:
    """Cut to what each measure can be, or with `twice` to what a difference of two can."""
    least = np.where(columns["measure"].isin(_SHARES), 0, -1)
    low, high = (least - 1, 1 - least) if twice else (least, 1)
    return [values.clip(low, high) for values in interval]


def check_confidence(confidence: Any) -> None:
    if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}.")
