"""`Dataset`: what a data file holds."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.data.axes import Sizes, offer_of_dates, time_index
from simtrack_jax.data.labelled import Labelled
from simtrack_jax.data.timeline import Timeline
from simtrack_jax.errors import InputError
from simtrack_jax.model.signals import Signals, as_real
from simtrack_jax.topology import Candidates, Complex

_AXES: dict[str, tuple[str | int, ...]] = {
    "node_signals": ("K", "N", "M0"),
    "edge_signals": ("K", "E", "M1"),
    "true_edges": ("K", "E"),
    "true_triangles": ("K", "T"),
    "counts": ("K", 2),
    "elapsed": ("K",),
    "known_edges": ("K", "E"),
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dataset(Labelled):
    """Signals, a true complex or both, with labels and times. A true complex has a `Result`'s outputs.

    Attributes:
        node_signals, edge_signals, counts, elapsed, known_edges: as in `Signals`. NaN means missing.
        true_edges, true_triangles: which candidates are present at each step.
        edge_nodes: the candidate edges, each pointing from its first node to its second.
            None stands for all pairs in lexicographic order.
        triangle_nodes: the candidate triangles. None stands for the 3-cliques in lexicographic order.
    """

    node_signals: Float[np.ndarray, "K N M0"] | None = None
    edge_signals: Float[np.ndarray, "K E M1"] | None = None
    counts: Float[np.ndarray, "K 2"] | None = None
    elapsed: Float[np.ndarray, " K"] | None = None
    known_edges: Float[np.ndarray, "K E"] | None = None
    true_edges: Bool[np.ndarray, "K E"] | None = None
    true_triangles: Bool[np.ndarray, "K T"] | None = None

    def __post_init__(self) -> None:
        sizes = Sizes()
        for name, axes in _AXES.items():
            if (values := getattr(self, name)) is None:
                continue
            array = (
                _as_presence(name, values) if name.startswith("true_") else np.asarray(as_real(name, values))
            )
            if name == "known_edges" and array.ndim == 1 and "K" in sizes:
                array = np.broadcast_to(array, (sizes["K"], len(array)))
            sizes.check(name, array, *axes)
            self._set(**{name: array})
        if "K" not in sizes:
            raise InputError("There is no data. Give node_signals, edge_signals, true_edges or counts.")
        # Node signals alone leave the candidates open: all their triples may be far too many to list.
        listed = "E" in sizes or self.edge_nodes is not None or self.triangle_nodes is not None
        self._label(sizes, with_candidates=listed)
        self._check_closure()

    @functools.cached_property
    def candidates(self) -> Candidates:
        """The simplices that the columns stand for."""
        return Candidates.complete(len(self.labels))

    @property
    def signals(self) -> Signals:
        """What a `Tracker` observes."""
        return Signals(
            self.node_signals,
            self.edge_signals,
            counts=self.counts,
            elapsed=self.elapsed,
            known_edges=self.known_edges,
        )

    @property
    def truth(self) -> Complex | None:
        """The true complex, if there is one. It has no triangles where `true_triangles` is None."""
        if self.true_edges is None:
            return None
        triangles: Any = self.true_triangles
        if triangles is None:
            triangles = np.zeros((len(self.times), self.candidates.num_triangles), bool)
        return Complex(self.true_edges, triangles)  # type: ignore[arg-type]

    def summary(self) -> str:
        """A few lines on what the data holds."""
        shapes = [f"{name} {array.shape}" for name in _AXES if (array := getattr(self, name)) is not None]
        offer = "".join(f"\n  {note}" for note in offer_of_dates(self.times))
        return f"Dataset: {self._extent()}\n  {', '.join(shapes)}{offer}"

    @functools.cached_property
    def _timeline(self) -> Timeline:
        if self.true_edges is None:
            raise InputError("This data has no true complex (true_edges). Track it, and use the result.")
        triangles = self.true_edges[:, :0] if self.true_triangles is None else self.true_triangles
        ever = np.flatnonzero(triangles.any(axis=0))
        return Timeline(
            title="Truth",
            candidates=self.candidates.with_triangles(ever),
            edges=self.true_edges,
            triangles=triangles[:, ever],
            labels=self.labels,
            times=time_index(self.times, self.timezone),
            caveat="Edges only: the data has no true_triangles." if self.true_triangles is None else None,
        )

    def _check_closure(self) -> None:
        if self.true_triangles is None:
            return
        if self.true_edges is None:
            raise InputError("true_triangles needs true_edges, since a triangle needs its three edges.")
        steps, columns = np.nonzero(self.true_triangles)
        closed = self.true_edges[steps[:, None], self.candidates.triangle_edges[columns]].all(axis=1)
        if not closed.all():
            corners = self.labels[self.candidates.triangle_nodes[columns[~closed][0]]].tolist()
            raise InputError(
                f"The true triangle {corners} lacks one of its edges at step {steps[~closed][0]}. "
                "Add the edge or remove the triangle."
            )


def _as_presence(name: str, values: Any) -> Bool[np.ndarray, "K S"]:
    if getattr(values, "dtype", None) == np.bool_ and not np.ma.is_masked(values):
        return np.asarray(values)
    array = np.asarray(as_real(name, values))
    if (other := (array != 0) & (array != 1)).any():
        raise InputError(f"{name} must hold only 0 and 1; got {array[other][0]}.")
    return array.astype(bool)
