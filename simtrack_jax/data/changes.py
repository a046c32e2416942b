"""`ChangeTest`: whether and when the complex changed, with the user's labels and times."""

import dataclasses
import itertools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from simtrack_jax.data.axes import as_labels, as_times, time_index
from simtrack_jax.errors import InputError
from simtrack_jax.notes import counted, term_name

_MOST_TO_NAME = 5
_SHARE_OF_NODES = 0.5  # a change at more than this share is spread over all
_NOT_PLACED = "in which no link or node stands out: it is spread thinly, or too faint to place"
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
        steps, p_values: the step that starts nearest to each change, and its p-value between those beside it.
        dates: the time of the first sample after each change, and the two ends of its 95 % interval.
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
    dates: Shaped[np.ndarray, "C 3"] | None = None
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
        dates = fields["dates"] = np.asarray(self._dates)
        if dates.shape != (len(self.steps), 3) or dates.dtype.kind != self.times.dtype.kind:
            raise InputError(f"dates does not suit steps and times: it is {dates.shape} of {dates.dtype}.")
        if not (0 <= self.p_value <= 1 and 0 < self.alpha < 1):
            raise InputError(f"p_value and alpha must lie between 0 and 1; got {self.p_value}, {self.alpha}.")

    @property
    def changes(self) -> pd.DataFrame:
        """A row for each change, with its `step`, `time`, `p_value`, `nodes`, `simplices` and `extent`.

        `time` lies between `earliest` and `latest` with 95 % confidence. `extent` is "links" if a few single
        simplices changed, "nodes" if the links of some nodes did, and "all" if it is spread over the network
        or, with no nodes, could not be placed. The simplices are those of `shifts`. The nodes are those whose
        simplices changed together, and then any other of the listed ones. Both come clearest first.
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
        ends = {"earliest": self._time(self._dates[:, 1]), "latest": self._time(self._dates[:, 2])}
        extent = {"extent": np.array(list(map(self._extent, nodes, simplices)), str)}
        return pd.DataFrame(self._when(self.steps) | {"p_value": self.p_values} | columns | ends | extent)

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
        verdict = counted(len(self.steps), "change")
        if self.p_value > self.alpha:
            verdict = "no evidence of change, which is no proof that there is none"
        elif not len(self.steps):
            verdict = "something changed, but gradually or at too many times for one date to stand out"
        lines = [
            f"p = {self.p_value:.3g} over {len(self.times):,} steps. At the level {self.alpha:g}: {verdict}."
        ]
        shifts = self.shifts
        for row in self.changes.astype(dict.fromkeys(("time", "earliest", "latest"), str)).itertuples():
            span = f"; from {row.earliest} to {row.latest}" * (row.earliest != row.latest)
            links = [
                f"{term_name(one.simplex, one.measure)} ({one.measure} {one.before:z.2f} to {one.after:z.2f})"
                for one in shifts[shifts.step == row.step].itertuples()
            ]
            most = f", most in {_listed(links)}" * bool(links)
            what = {
                "links": f"in single links: {_listed(links)}",
                "nodes": f"in the links of {_listed(row.nodes)}{most}",
                "all": f"spread over the whole network{most}" if row.nodes else _NOT_PLACED,
            }[row.extent]
            lines.append(f"{row.time} (step {row.step}{span}), p = {row.p_value:.3g}: a change {what}")
        return "\n  ".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    @property
    def _dates(self) -> Shaped[np.ndarray, "C 3"]:
        return self.times[self.steps][:, None].repeat(3, axis=1) if self.dates is None else self.dates

    def _time(self, times: np.ndarray) -> pd.Index:
        return time_index(times, self.timezone)

    def _when(self, steps: Int[np.ndarray, " rows"]) -> dict[str, Any]:
        rows = (steps[:, None] == self.steps).nonzero()[1]
        return {"step": steps, "time": self._time(self._dates[rows, 0])}

    def _extent(self, nodes: list[Any], simplices: list[Any]) -> str:
        if 0 < len(simplices) <= _MOST_TO_NAME and set(nodes) == set(itertools.chain(*simplices)):
            return "links"
        hubs = [node for node in nodes if sum(node in simplex for simplex in simplices) != 1] or nodes
        return "nodes" if 0 < len(hubs) <= _SHARE_OF_NODES * len(self.labels) else "all"


def _listed(items: list[Any]) -> str:
    more = len(items) - _MOST_TO_NAME
    return ", ".join(map(str, items[:_MOST_TO_NAME])) + f" and {more:,} more" * (more > 0)
