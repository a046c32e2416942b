"""What `Dataset` and `Result` share: labels, times, candidates and every output."""

import abc
import dataclasses
import warnings
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from simtrack_jax.data import interchange, tables
from simtrack_jax.data.axes import Sizes, as_labels, as_times, time_index
from simtrack_jax.data.timeline import Step, Timeline, timeline_of
from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex, hodge


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Labelled(abc.ABC):
    """Arrays over steps and simplices, with the user's names for both.

    In every output, `step` is a date or counts from 0 (or back from −1), and `threshold` defaults to the
    result's own.

    Attributes:
        edge_nodes: (E, 2) positions in `labels`. An edge points from its first node to its second.
        triangle_nodes: (T, 3) positions in `labels`, ascending in each row.
        labels: (N,) distinct integers or text; 0 to N − 1 by default.
        times: (K,) numbers, datetimes, durations or text; 0 to K − 1 by default.
        timezone: set when `times` was given with a zone. `times` is then in UTC, and outputs are local.
    """

    # Any: each is given as any sequence or None, and held as a NumPy array.
    edge_nodes: Any = None
    triangle_nodes: Any = None
    labels: Any = None
    times: Any = None
    timezone: str | None = None

    @abc.abstractmethod
    def summary(self) -> str:
        """A few lines for a person to read."""

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed, checked like a new one."""
        return dataclasses.replace(self, **fields)

    def to_frame(self, *, minimum: float | None = None) -> pd.DataFrame:
        """A row per step and simplex with a value of at least `minimum`.

        By default that is every stored value of a result, and the present simplices of a true complex.
        """
        return tables.probabilities(self._timeline, minimum)

    def events(self, *, threshold: float | None = None) -> pd.DataFrame:
        """A row per unbroken presence of a simplex. `onset` and `end` are its first and last times."""
        return tables.events(timeline_of(self, threshold))

    def adjacency(self, *, strengths: bool = False, threshold: float | None = None) -> tables.Adjacency:
        """The edges as `(values, times, labels)`: symmetric (K, N, N), and 0 off the candidates.

        With `strengths`, the values are the signed strengths of the edges that reach `threshold`, else 0.
        """
        if threshold is not None and not strengths:
            raise InputError(
                f"{spelt('threshold')} chooses whose strengths to give. Add {spelt('strengths', True)}, or "
                "leave it out."
            )
        return tables.adjacency(timeline_of(self, threshold), strengths=strengths)

    def simplices(self, step: Step = -1, *, threshold: float | None = None) -> tuple[list[Any], list[Any]]:
        """The edges and the triangles at `step`, as tuples of labels, in the order of `boundaries`."""
        candidates, present = self._complex(step, threshold)
        edges, triangles = candidates.edge_nodes[present.edges], candidates.triangle_nodes[present.triangles]
        pairs, triples = (list(map(tuple, self.labels[nodes].tolist())) for nodes in (edges, triangles))
        return pairs, triples

    def boundaries(
        self, step: Step = -1, *, threshold: float | None = None
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Sparse B₁ (nodes by edges) and B₂ (edges by triangles) at `step`, in the user's directions."""
        return hodge.boundaries(*self._complex(step, threshold))

    def laplacian(
        self, step: Step = -1, *, order: int = 1, threshold: float | None = None
    ) -> sparse.csr_array:
        """The sparse Hodge Laplacian at `step`, on nodes, edges or triangles for `order` 0, 1 or 2."""
        return hodge.laplacian(*self._complex(step, threshold), order=order)

    def betti_numbers(self, step: Step = -1, *, threshold: float | None = None) -> tuple[int, int, int]:
        """The numbers of components, of unfilled cycles and of enclosed voids at `step`."""
        return hodge.betti_numbers(*self._complex(step, threshold))

    def to_hif(self, *, threshold: float | None = None) -> dict[str, Any]:
        """Every simplex that is ever present, with its times, in the Hypergraph Interchange Format."""
        return interchange.to_hif(timeline_of(self, threshold))

    def to_xgi(self, step: Step = -1, *, threshold: float | None = None) -> Any:
        """The complex at `step` as an `xgi.SimplicialComplex`. Needs the `xgi` extra."""
        return interchange.to_xgi(timeline_of(self, threshold), step)

    def to_toponetx(self, step: Step = -1, *, threshold: float | None = None) -> Any:
        """The complex at `step` as a `toponetx.SimplicialComplex`. Needs the `toponetx` extra."""
        return interchange.to_toponetx(timeline_of(self, threshold), step)

    def to_networkx(self, step: Step = -1, *, threshold: float | None = None) -> Any:
        """A `networkx.Graph` of `step`, with triangles in `graph["triangles"]`. Needs that extra."""
        return interchange.to_networkx(timeline_of(self, threshold), step)

    @property
    @abc.abstractmethod
    def _timeline(self) -> Timeline: ...

    def _complex(self, step: Step, threshold: float | None) -> tuple[Candidates, Complex]:
        timeline = timeline_of(self, threshold)
        if timeline.caveat:  # a matrix has nowhere to carry it
            warnings.warn(timeline.caveat, DataWarning, stacklevel=3)
        return timeline.candidates, timeline.present(step)

    def __repr__(self) -> str:
        return self.summary()

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _label(self, sizes: Sizes, *, with_candidates: bool) -> None:
        """Check the shared fields against `sizes`, and fill in those left out."""
        times, timezone = as_times(np.arange(sizes["K"]) if self.times is None else self.times, self.timezone)
        sizes.check("times", times, "K")
        labels = None if self.labels is None else as_labels(self.labels)
        sizes.check("labels", labels, "N")
        if with_candidates:
            found = sizes.candidates(self.edge_nodes, self.triangle_nodes)
            self._set(candidates=found, edge_nodes=found.edge_nodes, triangle_nodes=found.triangle_nodes)
        labels = np.arange(sizes.num_nodes()) if labels is None else labels
        self._set(labels=labels, times=times, timezone=timezone)

    def _extent(self) -> str:
        times = time_index(self.times, self.timezone).astype(str)  # days are then given without a midnight
        span = f"{len(times):,} steps from {times[0]} to" if len(times) > 1 else "1 step at"
        return f"{len(self.labels):,} nodes, {span} {times[-1]}"
