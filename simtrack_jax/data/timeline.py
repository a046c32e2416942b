"""The one form that every output is made from, whether the complex is true or tracked."""

import dataclasses
import warnings
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.topology import Candidates, Complex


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
                "any. Leave out strengths=True."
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

    def position(self, step: int) -> int:
        """`step` counted from the start."""
        steps = len(self.times)
        if not isinstance(step, int | np.integer) or not -steps <= step < steps:
            raise InputError(f"step must be a whole number from {-steps} to {steps - 1}; got {step!r}.")
        return int(step) % steps

    def present(self, step: int) -> Complex:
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
