"""`ChangeTest`: whether and when the complex changed, with the user's labels and times."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from simtrack_jax.data.axes import as_labels, as_times, time_index
from simtrack_jax.errors import InputError

_MOST_TO_NAME = 5
# Each array's kinds of value, the array whose length it shares, and the rest of its shape.
_ARRAYS = {
    "evidence": ("f", "times", ()),
    "steps": ("iu", "steps", ()),
    "p_values": ("f", "steps", ()),
    "shift_steps": ("iu", "shift_steps", ()),
    "shift_nodes": ("iu", "shift_steps", (3,)),
    "shift_measures": ("U", "shift_steps", ()),
    "shift_values": ("f", "shift_steps", (3,)),
    "step_nodes": ("iu", "step_nodes", (2,)),
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChangeTest:
    """The outcome of `change_test`. Read `p_value`, and the tables `changes` and `shifts`.

    Attributes:
        p_value: of "nothing changed in the whole recording".
        alpha: the level at which dates and simplices were kept.
        labels, times, timezone: as in a `Result` of the same data and windows.
        evidence: for a change at each step, in standard deviations; NaN where none could be placed.
        steps, p_values: the first step after each change, and its p-value between the changes beside it.
        shift_steps, shift_nodes, shift_measures, shift_values: the rows of `shifts`. The nodes are positions
            in `labels`, with −1 as an edge's third, and the values are before, after and the q-value.
        step_nodes: a row of a step and a position in `labels` for each node whose simplices changed together.
        notes: what was done to the input, and what to keep in mind.
    """

    p_value: float
    alpha: float
    labels: Any
    times: Any
    timezone: str | None = None
    evidence: Float[np.ndarray, " K"]
    steps: Int[np.ndarray, " C"]
    p_values: Float[np.ndarray, " C"]
    shift_steps: Int[np.ndarray, " D"]
    shift_nodes: Int[np.ndarray, "D 3"]
    shift_measures: Shaped[np.ndarray, " D"]
    shift_values: Float[np.ndarray, "D 3"]
    step_nodes: Int[np.ndarray, "V 2"] = dataclasses.field(default_factory=lambda: np.zeros((0, 2), int))
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["times"], fields["timezone"] = as_times(self.times, self.timezone)
        fields |= {"labels": as_labels(self.labels), "notes": tuple(map(str, self.notes))}
        for name, (kinds, like, rest) in _ARRAYS.items():
            array = fields[name] = np.asarray(fields[name])
            shape = (len(np.atleast_1d(fields[like])), *rest)
            if array.shape != shape or array.dtype.kind not in kinds:
                raise InputError(f"{name} does not suit {like}: it is {array.shape} of {array.dtype}.")
        if not (
            np.isin(self.steps, range(len(self.times))).all()
            and np.isin(self.shift_steps, self.steps).all()
            and np.isin(self.step_nodes[:, 1], range(len(self.labels))).all()
            and np.isin(self.shift_nodes, range(-1, len(self.labels))).all()
        ):
            raise InputError("The changes name a step or a node that is not among the times and labels.")
        if not (0 <= self.p_value <= 1 and 0 < self.alpha < 1):
            raise InputError(f"p_value and alpha must lie between 0 and 1; got {self.p_value}, {self.alpha}.")

    @property
    def changes(self) -> pd.DataFrame:
        """A row for each change: its first `step` and `time`, `p_value`, `nodes` and `simplices`.

        The simplices are those of `shifts`. The nodes are those whose simplices changed together, and then
        any other of the listed ones. Both come clearest first.
        """
        shifts = self.shifts
        simplices = [list(dict.fromkeys(shifts.simplex[shifts.step == step])) for step in self.steps]
        together = (
            self.labels[self.step_nodes[self.step_nodes[:, 0] == step, 1]].tolist() for step in self.steps
        )
        nodes = [
            list(dict.fromkeys(itertools.chain(own, *some)))
            for own, some in zip(together, simplices, strict=True)
        ]
        named = {"nodes": nodes, "simplices": simplices}
        columns = {name: pd.Series(values, dtype=object) for name, values in named.items()}
        return pd.DataFrame(self._when(self.steps) | {"p_value": self.p_values} | columns)

    @property
    def shifts(self) -> pd.DataFrame:
        """A row for each simplex behind a change, with a `measure` `before` and `after`, and a q-value."""
        simplices = [tuple(self.labels[nodes[nodes >= 0]].tolist()) for nodes in self.shift_nodes]
        named = {
            "kind": np.where(self.shift_nodes[:, 2] < 0, "edge", "triangle"),
            "simplex": pd.Series(simplices, dtype=object),
            "measure": self.shift_measures,
        }
        values = dict(zip(("before", "after", "q_value"), self.shift_values.T, strict=True))
        return pd.DataFrame(self._when(self.shift_steps) | named | values)

    def summary(self) -> str:
        """The verdict, a line for each change, and every note."""
        verdict = f"{len(self.steps):,} change(s)"
        if self.p_value > self.alpha:
            verdict = "no evidence of change, which is no proof that there is none"
        elif not len(self.steps):
            verdict = "something changed, but gradually or at too many times for one date to stand out"
        lines = [
            f"p = {self.p_value:.3g} over {len(self.times):,} steps. At the level {self.alpha:g}: {verdict}."
        ]
        for step, time, p_value, nodes, simplices in self.changes.itertuples(index=False):
            names = ", ".join([*map(str, nodes[:_MOST_TO_NAME]), *["…"] * (len(nodes) > _MOST_TO_NAME)])
            behind = (
                f"at {names}; {len(simplices):,} simplex(es) stand out" if nodes else "spread over the nodes"
            )
            lines.append(f"{time} (step {step}), p = {p_value:.3g}: {behind}")
        return "\n  ".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    def _when(self, steps: Int[np.ndarray, " rows"]) -> dict[str, Any]:
        return {"step": steps, "time": time_index(self.times, self.timezone)[steps]}
