"""`States`: the complexes that recur, and each recording's path among them."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from simtrack_jax.data.averages import Averages
from simtrack_jax.data.axes import as_labels, as_times, time_index
from simtrack_jax.data.groups import Grouped, Name
from simtrack_jax.data.result import Result
from simtrack_jax.errors import InputError
from simtrack_jax.notes import counted


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class States(Grouped):
    """The outcome of `find_states`. States are numbered from 0, in the order in which they first appear.

    Attributes:
        probabilities: of each state at each step. The steps of several recordings follow one another.
        labels, times, timezone: as in a `Result` of the same data and windows.
        lengths: each recording's number of steps.
        groups, subjects, covariates: by the recordings' names, as in a `Study`.
        term_nodes, term_measures: the rows of `terms`. Nodes index `labels`, and an edge's third is −1.
        presence, strengths: of each term in each state.
        means, noise, moves: the model by which new data is labelled. Each state's mean of each term, the
            term's standard error in a block, and the probabilities of the moves from one block to the next.
        settings: the reading options, as JSON values.
        notes: what was done to the input, and what to keep in mind.
    """

    probabilities: Float[np.ndarray, "K S"]
    labels: Any
    times: Any
    timezone: str | None = None
    lengths: Int[np.ndarray, " R"]
    groups: Mapping[Name, Name]
    subjects: Mapping[Name, Name]
    covariates: Mapping[Name, Mapping[str, Any]]
    term_nodes: Int[np.ndarray, "F 3"]
    term_measures: Shaped[np.ndarray, " F"]
    presence: Float[np.ndarray, "S F"]
    strengths: Float[np.ndarray, "S F"]
    means: Float[np.ndarray, "S F"]
    noise: Float[np.ndarray, " F"]
    moves: Float[np.ndarray, "S S"]
    settings: Mapping[str, Any]
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields = vars(self)
        fields["times"], fields["timezone"] = as_times(self.times, self.timezone)
        fields |= {"labels": as_labels(self.labels), "notes": tuple(map(str, self.notes))}
        states, terms = len(np.atleast_1d(self.moves)), np.size(self.term_measures)
        for name, (kinds, *shape) in {
            "probabilities": ("f", len(self.times), states),
            "lengths": ("i", len(self.groups)),
            "term_nodes": ("i", terms, 3),
            "term_measures": ("U", terms),
            **dict.fromkeys(("presence", "strengths", "means"), ("f", states, terms)),
            "noise": ("f", terms),
            "moves": ("f", states, states),
        }.items():
            array = fields[name] = np.asarray(fields[name])
            if list(array.shape) != shape or array.dtype.kind != kinds:
                raise InputError(
                    f"{name} does not suit the other arrays: it is {array.shape} of {array.dtype}."
                )
        if self.lengths.sum() != len(self.times) or self.lengths.min(initial=1) < 1:
            raise InputError("lengths must share out the steps among the recordings.")
        if not np.isin(self.term_nodes, range(-1, len(self.labels))).all():
            raise InputError("The terms name a node that is not among the labels.")

    @property
    def n_states(self) -> int:
        """How many states there are: 1 if nothing recurs or changes."""
        return len(self.moves)

    @property
    def path(self) -> Int[np.ndarray, " K"]:
        """The likeliest state at each step."""
        return self.probabilities.argmax(axis=1)

    @functools.cached_property
    def complexes(self) -> Result:
        """The states as the steps of a `Result`, for its tables, figures and exports."""
        simplices = [tuple(sorted(nodes[nodes >= 0].tolist())) for nodes in self.term_nodes]
        presence: dict[tuple[int, ...], np.ndarray] = {}
        strengths: dict[tuple[int, ...], np.ndarray] = {}
        for simplex, own, strength in zip(simplices, self.presence.T, self.strengths.T, strict=True):
            strengths[simplex] = np.where(
                own > presence.get(simplex, -1), strength, strengths.get(simplex, 0)
            )
            for face in {simplex, simplex[:2], simplex[-2:], (simplex[0], simplex[-1])}:
                presence[face] = np.maximum(presence.get(face, 0), own)
        fields: dict[str, Any] = {}
        for level, width in (("edge", 2), ("triangle", 3)):
            listed = sorted(simplex for simplex in presence if len(simplex) == width)
            for name, found in ((f"{level}s", presence), (f"{level}_strengths", strengths)):
                columns = [found.get(simplex, np.zeros(self.n_states)) for simplex in listed]
                fields[name] = np.array(columns, float).reshape(-1, self.n_states).T
            fields[f"{level}_nodes"] = np.array(listed, int).reshape(-1, width)
        return Result(labels=self.labels, method="states", **fields)

    @property
    def edges(self) -> Float[np.ndarray, "S E"]:
        """Each state's probability of each row of `complexes.edge_nodes`."""
        return self.complexes.edges

    @property
    def triangles(self) -> Float[np.ndarray, "S T"]:
        """Each state's probability of each row of `complexes.triangle_nodes`."""
        return self.complexes.triangles

    def terms(self) -> pd.DataFrame:
        """A row for each state and each term that is present in it, with its probability and strength."""
        states, terms = np.nonzero(self.presence >= 0.5)
        nodes = self.term_nodes[terms]
        columns = {
            "state": states,
            "kind": np.where(nodes[:, 2] < 0, "edge", "triangle"),
            "simplex": pd.Series([tuple(self.labels[own[own >= 0]].tolist()) for own in nodes], dtype=object),
            "measure": self.term_measures[terms],
        }
        return pd.DataFrame(columns).assign(
            probability=self.presence[states, terms], strength=self.strengths[states, terms]
        )

    def steps(self) -> pd.DataFrame:
        """A row for each recording and step, with its `time`, likeliest `state` and `probability`."""
        return self._each(self.lengths).assign(
            step=np.concatenate([np.arange(length) for length in self.lengths]),
            time=time_index(self.times, self.timezone),
            state=self.path,
            probability=self.probabilities.max(axis=1),
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each recording and state: `occupancy`, `visits`, and their mean `dwell` in steps."""
        steps, moves = self._counts
        visits = steps - np.diagonal(moves, axis1=1, axis2=2)
        return self._each(self.n_states).assign(
            state=np.tile(range(self.n_states), len(steps)),
            occupancy=(steps / self.lengths[:, None]).ravel(),
            visits=visits.ravel(),
            dwell=(steps / np.where(visits > 0, visits, np.nan)).ravel(),
        )

    def transitions(self) -> pd.DataFrame:
        """A row for each recording and move from a `state` to the `next`: its `count` and `probability`."""
        moves = self._counts[1]
        _, state, following = np.indices(moves.shape).reshape(3, -1)
        shares = self._averages.values[:, self.n_states :].ravel()
        return self._each(moves[0].size).assign(
            state=state, next=following, count=moves.ravel(), probability=shares
        )

    def summary(self) -> str:
        """A line for each state, and every note."""
        steps, moves = (counts.sum(axis=0) for counts in self._counts)
        verdict = f"{self.n_states} states" if self.n_states > 1 else "One state"
        lines = [f"{verdict} in {len(self.times):,} steps of {counted(len(self.lengths), 'recording')}"]
        for state, (count, visits) in enumerate(zip(steps, steps - np.diag(moves), strict=True)):
            edges, triangles = ((level[state] >= 0.5).sum() for level in (self.edges, self.triangles))
            lines.append(
                f"state {state}: {count / len(self.times):.0%} of the steps in {counted(visits, 'visit')}; "
                f"{counted(edges, 'edge')} and {counted(triangles, 'triangle')}"
            )
        return "\n  ".join([*lines, *self.notes])

    def __repr__(self) -> str:
        return self.summary()

    @functools.cached_property
    def _counts(self) -> tuple[Int[np.ndarray, "R S"], Int[np.ndarray, "R S S"]]:
        """Each recording's steps in each state, and its moves."""
        paths = np.split(np.eye(self.n_states, dtype=int)[self.path], np.cumsum(self.lengths)[:-1])
        return np.array([one.sum(axis=0) for one in paths]), np.array([one[:-1].T @ one[1:] for one in paths])

    @property
    def _averages(self) -> Averages:
        """Dwell times are not among them: a short recording cuts its visits short. The chance to stay is."""
        (steps, moves), states = self._counts, range(self.n_states)
        leaving = moves.sum(axis=2, keepdims=True)
        shares = (moves / np.where(leaving > 0, leaving, np.nan)).reshape(len(moves), -1)
        rows = [((state,), "occupancy") for state in states] + [
            ((a, b), "transition") for a in states for b in states
        ]
        return Averages(
            pd.DataFrame(rows, columns=["states", "measure"]),
            np.hstack([steps / self.lengths[:, None], shares]),
        )

    def _each(self, rows: Any) -> pd.DataFrame:
        who = self._who()
        return who.loc[who.index.repeat(rows)].reset_index(drop=True)
