"""The one form that every output is made from, whether the complex is true or tracked."""

import dataclasses
import datetime
import warnings
from typing import Any, NamedTuple, Self, TypeGuard

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex

Step = int | str | datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


class SimplexSeries(NamedTuple):
    """One level, the edges or the triangles, over time."""

    kind: str
    nodes: Int[np.ndarray, "S width"]
    values: Shaped[np.ndarray, "K S"]
    strengths: Float[np.ndarray, "K S"] | None

    def strengths_while_present(self, threshold: float, absent: float) -> Float[np.ndarray, "K S"]:
        if self.strengths is None:
            raise InputError(
                f"There are no {self.kind} strengths here: only a result of a model that estimates them has "
                f"any. Leave out {spelt('strengths', True)}."
            )
        return np.where(self.values >= threshold, self.strengths, absent)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Timeline:
    """A labelled complex over time, with no triangle above its edges.

    Attributes:
        edges, triangles: booleans for a true complex, and otherwise values in [0, 1].
        edge_strengths, triangle_strengths: signed, or None where the model has none.
        floor: triangles that never reach this value are absent from `candidates`.
        caveat: why there are no triangles, if they are unknown. Every output must carry it.
    """

    title: str
    candidates: Candidates
    edges: Shaped[np.ndarray, "K E"]
    triangles: Shaped[np.ndarray, "K T"]
    labels: Shaped[np.ndarray, " N"]
    times: pd.Index
    edge_strengths: Float[np.ndarray, "K E"] | None = None
    triangle_strengths: Float[np.ndarray, "K T"] | None = None
    threshold: float = 0.5
    floor: float = 0.0
    caveat: str | None = None

    @property
    def is_truth(self) -> bool:
        return self.edges.dtype == bool

    @property
    def has_strengths(self) -> bool:
        return any(level.strengths is not None for level in self.levels)

    @property
    def levels(self) -> tuple[SimplexSeries, SimplexSeries]:
        return (
            SimplexSeries("edge", self.candidates.edge_nodes, self.edges, self.edge_strengths),
            SimplexSeries(
                "triangle", self.candidates.triangle_nodes, self.triangles, self.triangle_strengths
            ),
        )

    def at_threshold(self, threshold: float | None) -> Self:
        """The same values under another threshold; None keeps the present one."""
        changed = self if threshold is None else dataclasses.replace(self, threshold=as_threshold(threshold))
        if changed.threshold < self.floor:
            message = f"Triangles that never reach {self.floor:g} were not stored, so some may be missing."
            warnings.warn(message, DataWarning, stacklevel=3)
        return changed

    def position(self, step: Step) -> int:
        """`step` counted from the start. A date gives the step that holds it."""
        steps = len(self.times)
        if self._is_time(step):
            return self._holding(step)
        if not _is_count(step) or not -steps <= step < steps:
            dated = ", or a time of the recording" * (self.times.dtype.kind not in "iuf")
            raise InputError(
                f"step must be a whole number from {-steps} to {steps - 1}{dated}; got {step!r}."
            )
        return int(step) % steps

    def positions(self, span: slice) -> range:
        """The steps of a slice. One of dates has the steps that start in it, with both ends, as in pandas."""
        try:
            if any(map(self._is_time, (span.start, span.stop))):
                steps = range(len(self.times))[self.times.slice_indexer(span.start, span.stop)]
            else:
                steps = range(len(self.times))[span]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{span} is no range of this recording's steps or times: {error}") from error
        if not steps:
            raise InputError(f"{span} holds none of the {len(self.times):,} steps.")
        return steps

    def present(self, step: Step) -> Complex:
        """Which candidates are present at `step`."""
        return Complex(*(level.values[self.position(step)] >= self.threshold for level in self.levels))

    def plain_times(self) -> list[Any]:
        """The times as JSON values: ISO 8601 text for datetimes and durations."""
        return [time.isoformat() if hasattr(time, "isoformat") else time for time in self.times.tolist()]

    def time_captions(self) -> list[str]:
        """The times as short text for a reader."""
        if self.times.dtype.kind == "f":
            return [f"{time:.12g}" for time in self.times]
        return self.times.astype(str).tolist()

    def _is_time(self, step: Any) -> bool:
        return isinstance(step, Step) and not _is_count(step) and self.times.dtype.kind not in "iuf"

    def _holding(self, time: Any) -> int:
        """The last step lasts as long as most do."""
        times, captions = self.times, self.time_captions()
        if str(time) in captions:
            return captions.index(str(time))
        wrong = f"{time!r} is no time of the recording, whose steps are from {captions[0]} to {captions[-1]}."
        if times.dtype.kind not in "mM" or not times.is_monotonic_increasing:
            raise InputError(wrong)
        try:
            time = pd.Timedelta(time) if times.dtype.kind == "m" else pd.Timestamp(time)
            if getattr(times, "tz", None) is not None and time.tz is None:
                time = time.tz_localize(times.tz)
            is_inside = time == times[0] or times[0] < time < times[-1] + times.diff().median()
        except (TypeError, ValueError) as error:
            raise InputError(f"{wrong} {error}") from error
        if not is_inside:
            raise InputError(wrong)
        return int((times <= time).sum()) - 1


def _is_count(step: Any) -> TypeGuard[int]:
    return isinstance(step, int | np.integer) and not isinstance(step, np.timedelta64)


def timeline_of(source: Any, threshold: float | None = None) -> Timeline:
    if not hasattr(type(source), "_timeline"):
        raise InputError(
            f"Expected a Result or a Dataset; got {type(source).__name__}. Wrap a track as "
            "Result(edges=..., triangles=...), and a truth as Dataset(true_edges=..., true_triangles=...)."
        )
    return source._timeline.at_threshold(threshold)


def truth_of(source: Any) -> Timeline:
    if not (timeline := timeline_of(source)).is_truth:
        raise InputError("The truth must be a Dataset with true_edges; got a Result.")
    return timeline


def as_threshold(value: Any) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value <= 1:
        raise InputError(f"threshold must be a number above 0 and at most 1; got {value!r}.")
    return float(value)
