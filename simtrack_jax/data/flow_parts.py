"""`FlowParts`: flows split into gradient, curl and harmonic parts on a changing complex."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Float

from simtrack_jax.data import tables
from simtrack_jax.data.timeline import Timeline
from simtrack_jax.memory import require_memory
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import decomposition

PARTS = "gradient", "curl", "harmonic"
_BYTES_PER_ROW = 300


@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class FlowParts:
    """Flows on each step's complex as three orthogonal parts, which sum to them on its edges.

    Attributes:
        flows: (K, E, M), signed along the rows of the result's `edge_nodes`. NaN is missing, here and below.
        gradient: what differences of a potential at the nodes explain. It has no curl.
        curl: what circulates round filled triangles. It has no divergence.
        harmonic: the rest, which circulates round holes. All three are 0 on an absent edge.
    """

    flows: Float[np.ndarray, "K E M"]
    gradient: Float[np.ndarray, "K E M"]
    curl: Float[np.ndarray, "K E M"]
    harmonic: Float[np.ndarray, "K E M"]
    _timeline: Timeline

    def __init__(self, timeline: Timeline, flows: Float[np.ndarray, "K E M"]) -> None:
        require_memory(
            32.0 * flows.size, "Splitting these flows", f"Use a longer {spelt('stride')}, or a shorter table."
        )
        flows, parts = np.where(np.isfinite(flows), flows, np.nan), np.empty((3, *flows.shape))
        for step, flow in enumerate(flows):
            parts[:, step] = decomposition.decompose(timeline.candidates, timeline.present(step), flow)
        vars(self).update(zip(PARTS, parts, strict=True), flows=flows, _timeline=timeline)

    def shares(self) -> pd.DataFrame:
        """A row for each step: the flows' root mean square, and each part's share of their squares.

        `outside` is the share on absent edges. A step without any flow has NaN.
        """
        flows = self.flows / (unit := np.nanmax(np.abs(self.flows), initial=0) or 1)  # or squares overflow
        total, counts = np.nansum(flows**2, axis=(1, 2)), np.isfinite(flows).sum(axis=(1, 2))
        squares = {name: np.nansum((getattr(self, name) / unit) ** 2, axis=(1, 2)) for name in PARTS}
        absent = self._timeline.edges < self._timeline.threshold
        squares["outside"] = np.nansum(flows**2 * absent[..., None], axis=(1, 2))
        when = {"step": np.arange(len(total)), "time": self._timeline.times}
        shares = {name: _over(part, total) for name, part in squares.items()}
        table = pd.DataFrame(when | {"rms": unit * np.sqrt(_over(total, counts))} | shares)
        return tables._join(self._without_strengths(), [table], order="step")

    def curls(self) -> pd.DataFrame:
        """A row for each step and triangle whose edges are present, whether it is filled or not.

        `mean` and `rms` are those of its curl over the step's samples. `relative` is the squared curl over
        the squares of its three flows: 0 if they cancel, about 1 if they are unrelated, and at most 3.
        """
        timeline, rows = self._without_strengths(), []
        triangles, sides = timeline.levels[1], timeline.candidates.triangle_edges
        closed = [
            np.flatnonzero((edges >= timeline.threshold)[sides].all(axis=1)) for edges in timeline.edges
        ]
        count = sum(map(len, closed))
        require_memory(
            count * _BYTES_PER_ROW, f"A table of {count:,} rows", f"Use a longer {spelt('window')}."
        )
        for step, (flows, columns) in enumerate(zip(self.flows, closed, strict=True)):
            flows = flows / (unit := np.nanmax(np.abs(flows), initial=0) or 1)
            curl = decomposition.curls(timeline.candidates.with_triangles(columns), flows)
            seen, squares = np.isfinite(curl).sum(axis=1), np.nansum(curl**2, axis=1)
            values = {
                "probability": triangles.values[step, columns].astype(float),
                "mean": unit * _over(np.nansum(curl, axis=1), seen),
                "rms": unit * np.sqrt(_over(squares, seen)),
                "relative": _over(squares, np.nansum((flows[sides[columns]] ** 2).sum(axis=1), axis=1)),
            }
            steps = np.full(len(columns), step)
            when = {"step": steps, "time": timeline.times[steps]}
            rows.append(pd.DataFrame(when | tables._name(timeline, triangles, columns) | values))
        return tables._join(timeline, rows, order="step").drop(columns="kind")

    def __repr__(self) -> str:
        shares = self.shares()
        means = ", ".join(f"{name} {shares[name].mean():.1%}" for name in (*PARTS, "outside"))
        caveat = f"\n  {self._timeline.caveat}" if self._timeline.caveat else ""
        return f"Mean shares of the squared flows over {len(shares):,} steps: {means}{caveat}"

    def _without_strengths(self) -> Timeline:
        return dataclasses.replace(self._timeline, edge_strengths=None, triangle_strengths=None)


def _over(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
