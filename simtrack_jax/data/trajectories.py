"""`Trajectories`: whole histories drawn from the posterior, and the intervals that they give."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Shaped

from simtrack_jax.data import tables
from simtrack_jax.data.dataset import Dataset
from simtrack_jax.data.timeline import Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.topology import Candidates, Complex, hodge


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trajectories:
    """Draws from the posterior. `trajectories[i]` is one as a `Dataset`, with all its tables and figures.

    Each table gives a `quantity`'s `mean`, and the `low` and `high` ends of its central interval at `level`.

    Attributes:
        edges, triangles: (draws, K, E) and (draws, K, T) booleans, for the simplices of `candidates`.
        candidates: the result's edges, and the triangles that any draw holds.
        caveat: why there are no triangles, if the signals say nothing of them.
    """

    edges: Bool[np.ndarray, "D K E"]
    triangles: Bool[np.ndarray, "D K T"]
    candidates: Candidates
    labels: Shaped[np.ndarray, " N"]
    times: pd.Index
    caveat: str | None = None

    def counts(self, level: float = 0.9) -> pd.DataFrame:
        """The numbers of `edges` and of `triangles` at each step."""
        counts = {"edges": self.edges.sum(axis=2), "triangles": self.triangles.sum(axis=2)}
        return self._by_step(dict([*counts.items()][: 1 if self.caveat else 2]), level)

    def betti_numbers(self, level: float = 0.9) -> pd.DataFrame:
        """The `components`, `holes` and `voids` at each step. Without triangles, the graph's `cycles`."""
        names = ("components", "cycles") if self.caveat else ("components", "holes", "voids")
        check_level(level)
        return self._by_step(dict(zip(names, np.moveaxis(self._betti, -1, 0), strict=False)), level)

    def lifetimes(self, level: float = 0.9) -> pd.DataFrame:
        """For each simplex that is ever drawn: its steps `present`, `longest` spell and `switches`."""
        timeline, parts = self._timeline, []
        for series, paths in zip(timeline.levels, (self.edges, self.triangles), strict=True):
            ever = np.flatnonzero(paths.any(axis=(0, 1)))
            paths = paths[..., ever]
            spell = longest = np.zeros((len(paths), len(ever)), int)
            for step in range(len(self.times)):
                spell = (spell + 1) * paths[:, step]
                longest = np.maximum(longest, spell)
            found = {
                "present": paths.sum(axis=1),
                "longest": longest,
                "switches": np.diff(paths, axis=1).sum(axis=1),
            }
            named = tables._name(timeline, series, ever)
            parts += [pd.DataFrame(named | _interval(name, values, level)) for name, values in found.items()]
        return tables._join(timeline, parts, order="kind")

    def __len__(self) -> int:
        return len(self.edges)

    def __getitem__(self, draw: int) -> Dataset:
        return Dataset(
            true_edges=self.edges[draw],
            true_triangles=None if self.caveat else self.triangles[draw],
            edge_nodes=self.candidates.edge_nodes,
            triangle_nodes=self.candidates.triangle_nodes,
            labels=self.labels,
            times=self.times,
        )

    def __repr__(self) -> str:
        lines = [f"{len(self):,} trajectories of {len(self.times):,} steps. Means, with 90 % intervals:"]
        for name, paths in (("edges", self.edges), ("triangles", self.triangles))[: 1 if self.caveat else 2]:
            found = np.stack([paths.sum(axis=2).mean(axis=1), np.diff(paths, axis=1).sum(axis=(1, 2))])
            a_step, switches = (
                f"{one.mean():,.1f} ({np.quantile(one, 0.05):,.1f} to {np.quantile(one, 0.95):,.1f})"
                for one in found
            )
            lines.append(f"{a_step} {name} a step, which switch {switches} times in all")
        return "\n  ".join([*lines, *filter(None, [self.caveat])])

    @functools.cached_property
    def _timeline(self) -> Timeline:
        return Timeline(
            title="Posterior",
            candidates=self.candidates,
            edges=self.edges.mean(axis=0),
            triangles=self.triangles.mean(axis=0),
            labels=self.labels,
            times=self.times,
            caveat=self.caveat,
        )

    @functools.cached_property
    def _betti(self) -> Int[np.ndarray, "D K 3"]:
        numbers, known = np.zeros((*self.edges.shape[:2], 3), int), {}
        for at in np.ndindex(numbers.shape[:2]):
            present = Complex._make((self.edges[at], self.triangles[at]))
            if (key := np.packbits(np.concatenate(present)).tobytes()) not in known:
                known[key] = hodge.betti_numbers(self.candidates, present)
            numbers[at] = known[key]
        return numbers

    def _by_step(self, found: dict[str, Int[np.ndarray, "D K"]], level: float) -> pd.DataFrame:
        when = {"step": np.arange(len(self.times)), "time": self.times}
        parts = [pd.DataFrame(when | _interval(name, values, level)) for name, values in found.items()]
        return tables._join(self._timeline, parts, order="step")


def _interval(quantity: str, values: Int[np.ndarray, "D rows"], level: float) -> dict[str, Any]:
    check_level(level)
    tails = ((1 - level) / 2, "lower"), ((1 + level) / 2, "higher")
    low, high = (np.quantile(values, share, axis=0, method=way) for share, way in tails)  # type: ignore[call-overload]
    return {"quantity": quantity, "mean": values.mean(axis=0), "low": low, "high": high}


def check_level(level: float) -> None:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.9; got {level!r}.")
