"""What `Dataset` and `Result` share: labels, times and candidates."""

import abc
import dataclasses
from typing import Any, Self

import numpy as np

from simtrack_jax.io.axes import Sizes, as_labels, as_times, time_index


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Labelled(abc.ABC):
    """Arrays over steps and simplices, with the user's names for both.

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
        times = time_index(self.times, self.timezone)
        return f"{len(self.labels):,} nodes, {len(times):,} steps from {times[0]} to {times[-1]}"
