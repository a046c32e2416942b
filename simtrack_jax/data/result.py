"""`Result`: what a result file holds."""

import dataclasses
import functools
import json
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from simtrack_jax.data import scoring, terms
from simtrack_jax.data.axes import Sizes, time_index
from simtrack_jax.data.dataset import Dataset
from simtrack_jax.data.labelled import Labelled
from simtrack_jax.data.status import describe_statuses
from simtrack_jax.data.timeline import Timeline, as_threshold, truth_of
from simtrack_jax.errors import InputError
from simtrack_jax.filters.protocol import Status
from simtrack_jax.model.params import Params
from simtrack_jax.model.signals import as_real
from simtrack_jax.notes import counted
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

PRIOR_TRIANGLES = "Triangles were not tested: this model finds only edges in such signals."
_ROUNDING = 1e-6
_TYPES: dict[str, Any] = {
    "method": str,
    "measurement": str,
    "params": Params | None,
    "settings": Mapping,
    "standard_errors": Mapping,
    "resume": Mapping,
}
_AXES = {
    "edges": ("K", "E"),
    "triangles": ("K", "T"),
    "edge_variance": ("K", "E"),
    "triangle_variance": ("K", "T"),
    "edge_strengths": ("K", "E"),
    "triangle_strengths": ("K", "T"),
    "status": ("K",),
    "iterations": ("K",),
    "log_evidence": ("K",),
    "loadings": ("N", "factors"),
    "losses": ("fitting steps",),
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Labelled):
    """A tracked complex with its labels, and what is needed to resume or repeat the run.

    Attributes:
        edges, triangles: a value in [0, 1] for each step and row of `edge_nodes` or `triangle_nodes`.
        edge_strengths, triangle_strengths: the signed strength of each, or None where the model has none.
        term_rows, term_values, loadings: the arrays behind `terms` and `factors`, under the model of terms.
        method, measurement: their names.
        threshold: the value at which a simplex counts as present, unless an output is told otherwise.
        status: each step's `Status`.
        iterations, log_evidence, edge_variance, triangle_variance: as in `Estimate`.
        params: the parameters of the run; `learned` names those that were fitted, and `losses` is the fit's.
        standard_errors: of the fitted parameters, as in `Fit`.
        notes: what was done to the input, and what to keep in mind.
        triangles_informed: False if the signals carry no evidence about triangles. `triangles` then holds
            the prior's guess, and every output leaves it out and says so.
        triangle_floor: triangles that never reach this value are not stored.
        num_candidate_triangles: how many were tracked, stored or not.
        settings: the options of the run, as JSON values.
        resume: the arrays that let a later run carry on from this one.
    """

    edges: Float[np.ndarray, "K E"]
    triangles: Float[np.ndarray, "K T"]
    edge_strengths: Float[np.ndarray, "K E"] | None = None
    triangle_strengths: Float[np.ndarray, "K T"] | None = None
    term_rows: Int[np.ndarray, "R 5"] | None = None
    term_values: Float[np.ndarray, "R 4"] | None = None
    loadings: Float[np.ndarray, "N F"] | None = None
    method: str = "unknown"
    measurement: str = "unknown"
    threshold: float = 0.5
    status: Int[np.ndarray, " K"] = None  # type: ignore[assignment]
    iterations: Int[np.ndarray, " K"] | None = None
    log_evidence: Float[np.ndarray, " K"] | None = None
    edge_variance: Float[np.ndarray, "K E"] | None = None
    triangle_variance: Float[np.ndarray, "K T"] | None = None
    params: Params | None = None
    learned: tuple[str, ...] = ()
    losses: Float[np.ndarray, " fitting_steps"] | None = None
    standard_errors: Mapping[str, float] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    triangles_informed: bool = True
    triangle_floor: float = 0.0
    num_candidate_triangles: int = None  # type: ignore[assignment]
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    resume: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, kind in _TYPES.items():
            if not isinstance(value := getattr(self, name), kind):
                expected = getattr(kind, "__name__", "Params or None")
                raise InputError(f"{name} must be {expected}; got {type(value).__name__}.")
        sizes = Sizes()
        if self.losses is not None and not np.size(self.losses):
            self._set(losses=None)
        for name, axes in _AXES.items():
            if (values := getattr(self, name)) is not None:
                self._set(**{name: np.asarray(as_real(name, values))})
                sizes.check(name, getattr(self, name), *axes)
        for name in ("edge_strengths", "triangle_strengths"):
            if (values := getattr(self, name)) is not None and not np.isfinite(values).all():
                raise InputError(f"{name} must be finite. Give 0 for a simplex without one, or None for all.")
        self._label(sizes, with_candidates=True)
        if self.term_rows is not None or self.term_values is not None:
            self._set(term_rows=np.asarray(self.term_rows), term_values=np.asarray(self.term_values))
            terms.check_terms(self.term_rows, self.term_values, sizes["K"], len(self.labels))  # type: ignore[arg-type]
        status = np.zeros(sizes["K"]) if self.status is None else self.status
        if not np.isin(status, list(Status)).all():
            raise InputError(f"status must hold codes from 0 to {max(Status):d}; got {np.unique(status)}.")
        self._set(
            edges=_in_unit_interval("edges", self.edges),
            triangles=_in_unit_interval("triangles", self.triangles),
            threshold=as_threshold(self.threshold),
            triangle_floor=float(
                _in_unit_interval("triangle_floor", as_real("triangle_floor", self.triangle_floor))
            ),
            triangles_informed=bool(self.triangles_informed),
            status=status.astype(np.int32),
            iterations=None if self.iterations is None else self.iterations.astype(np.int32),
            learned=_as_strings(self.learned),
            standard_errors=_as_errors(self.standard_errors),
            notes=_as_strings(self.notes),
            settings=json.loads(to_json(dict(self.settings))),
            resume={name: np.asarray(array) for name, array in self.resume.items()},
        )
        self._set(num_candidate_triangles=self._count_candidate_triangles())

    @property
    def candidates(self) -> Candidates:
        """The simplices that the columns stand for: without the triangles under `triangle_floor`."""
        return vars(self)["candidates"]

    @property
    def factors(self) -> pd.DataFrame:
        """Each node's correlation with each hidden cause that the nodes share: a column for each cause."""
        loadings = np.zeros((len(self.labels), 0)) if self.loadings is None else self.loadings
        return pd.DataFrame(loadings, self.labels, [f"factor {at + 1}" for at in range(loadings.shape[1])])

    def terms(self, *, threshold: float | None = None) -> pd.DataFrame:
        """A row for each step and term that is present: `target` follows its `sources`, `lag` samples later.

        Two sources are multiplied. A linear term at lag 0 has no direction, and is listed once. `strength` is
        its partial correlation if it is present, with a 95 % interval from `low` to `high`.
        Terms with a `probability` under 0.05 are not kept.
        """
        if self.term_rows is None or self.term_values is None:
            raise InputError("This result has no terms. Track node signals alone, with the default model.")
        kept = self.term_values[:, 0] >= (self.threshold if threshold is None else as_threshold(threshold))
        times = time_index(self.times, self.timezone)
        return terms.as_table(self.term_rows[kept], self.term_values[kept], self.labels, times)

    def prune(self, floor: float) -> Self:
        """A copy without the triangles that never reach `floor`."""
        kept = self.triangles.max(axis=0) >= floor
        return self.replace(**self._of_triangles(kept), triangle_floor=max(floor, self.triangle_floor))

    def score(self, truth: Dataset, *, threshold: float | None = None) -> pd.DataFrame:
        """F1, Hamming distance, relative error and Brier score a level, averaged over the steps.

        Simplices are matched by label. The `baseline_` columns score calling every candidate present.
        """
        dropped = self.num_candidate_triangles - len(self.triangle_nodes)
        estimate = self._with_every_triangle().at_threshold(threshold)
        scores = scoring.score(estimate, truth_of(truth), dropped_triangles=dropped)
        if not self.triangles_informed and "triangles" in scores.index:
            scores["note"] = ["", "not tested, so these are guesses from the edges"]
        return scores

    def summary(self) -> str:
        """A few lines on what was found, with every note and every step that did not succeed."""
        found = f"{(self.edges >= self.threshold).sum(axis=1).mean():,.1f} edges"
        if self.triangles_informed:
            found += f" and {(self.triangles >= self.threshold).sum(axis=1).mean():,.1f} triangles"
        lines = [
            f"Result of {self.method}: {self._extent()}",
            f"{found} a step, at threshold {self.threshold:g}",
        ]
        if self.triangles_informed and self.num_candidate_triangles:
            ever = int((self.triangles >= self.threshold).any(0).sum())
            tested = f"Of {self.num_candidate_triangles:,} triples that were tested"
            lines.append(
                f"{tested}, {ever:,} form a triangle at some step."
                if ever
                else f"{tested}, none forms a triangle."
            )
        return "\n  ".join([*lines, *self._remarks()])

    @functools.cached_property
    def _timeline(self) -> Timeline:
        if self.triangles_informed:
            return self._with_every_triangle()
        edges_only = self.replace(**self._of_triangles(slice(0)))._with_every_triangle()
        return dataclasses.replace(edges_only, triangle_strengths=None, floor=0.0, caveat=PRIOR_TRIANGLES)

    def _of_triangles(self, kept: Any) -> dict[str, Any]:
        """Every field that has an entry for each triangle, with only those of `kept`."""
        fields = {name: getattr(self, name) for name, axes in _AXES.items() if "T" in axes}
        columns = {name: values[:, kept] for name, values in fields.items() if values is not None}
        return columns | {"triangle_nodes": self.triangle_nodes[kept]}

    def _with_every_triangle(self) -> Timeline:
        sides = (self.edges[:, side] for side in self.candidates.triangle_edges.T)
        return Timeline(
            title="Estimate" if self.method == "unknown" else f"Estimate ({self.method})",
            candidates=self.candidates,
            edges=self.edges,
            triangles=functools.reduce(np.minimum, sides, self.triangles),
            edge_strengths=self.edge_strengths,
            triangle_strengths=self.triangle_strengths,
            labels=self.labels,
            times=time_index(self.times, self.timezone),
            threshold=self.threshold,
            floor=self.triangle_floor,
        )

    def _statuses(self) -> dict[Status, str]:
        return describe_statuses(self.status, time_index(self.times, self.timezone))

    def _remarks(self) -> tuple[str, ...]:
        remarks = [] if self.triangles_informed else [PRIOR_TRIANGLES]
        if count := self.factors.shape[1]:
            remarks.append(
                f"Most nodes share {counted(count, 'hidden cause')}, such as a market or a reference. The "
                f"links are what is left beside that: see result.factors, or give {spelt('factors', 0)}."
            )
        remarks += self._statuses().values()
        if self.triangles_informed and (dropped := self.num_candidate_triangles - len(self.triangle_nodes)):
            remarks.append(f"{dropped:,} triangles never reach {self.triangle_floor:g} and are not stored.")
        return tuple(dict.fromkeys([*remarks, *self.notes]))

    def _count_candidate_triangles(self) -> int:
        stored = len(self.triangle_nodes)
        if not self.triangle_floor:
            return stored
        if self.num_candidate_triangles is None:
            return Candidates.from_edges(self.edge_nodes).num_triangles
        if self.num_candidate_triangles < stored:
            raise InputError(f"num_candidate_triangles is under the {stored:,} triangles that are stored.")
        return int(self.num_candidate_triangles)


def _in_unit_interval(name: str, values: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    least, most = values.min(initial=0), values.max(initial=1)
    if not (least >= -_ROUNDING and most <= 1 + _ROUNDING):
        raise InputError(f"{name} must lie between 0 and 1; got {least if least < 0 else most}.")
    return values if least >= 0 and most <= 1 else values.clip(0, 1)


def _as_errors(errors: Mapping[str, Any]) -> dict[str, float]:
    if bad := [key for key, error in errors.items() if not (isinstance(error, int | float) and error >= 0)]:
        raise InputError(
            f"The standard error of {bad[0]} must be a number, at least 0; got {errors[bad[0]]!r}."
        )
    return {str(key): float(error) for key, error in errors.items()}


def _as_strings(values: Any) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else tuple(map(str, values))


def to_json(values: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"settings must hold numbers, text, lists and mappings; got {value!r}.")

    return json.dumps(values, default=plain)
