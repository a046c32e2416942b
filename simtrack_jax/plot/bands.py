"""Charts of bands over time: posterior intervals, and the shares of a flow's parts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from simtrack_jax.data.flow_parts import PARTS, FlowParts
from simtrack_jax.data.trajectories import Trajectories
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.plot.series import finish
from simtrack_jax.plot.style import COLOURS, chart_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PALETTE = COLOURS["edge"], COLOURS["triangle"], "#7fc4a8", "#d9d9d9"  # these differ in lightness as well
_QUANTITIES = {"counts": "simplices present", "betti_numbers": "Betti number"}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8, "loc": "upper left", "bbox_to_anchor": (1, 1)}


def intervals(
    trajectories: Trajectories,
    of: str = "counts",
    *,
    level: float = 0.9,
    ax: "Axes | None" = None,
    changes: Any = None,
) -> "Axes":
    """The mean and the interval of the "counts" or the "betti_numbers", with `changes` as in `raster`."""
    if not isinstance(trajectories, Trajectories):
        raise InputError(f"Expected what result.sample returns; got {type(trajectories).__name__}.")
    if of not in _QUANTITIES:
        raise unknown_name("quantity to draw", of, _QUANTITIES)
    table, ax = getattr(trajectories, of)(level), chart_axes(ax)
    for (name, rows), colour in zip(table.groupby("quantity", sort=False), _PALETTE, strict=False):
        ax.stairs(
            rows.high, np.arange(len(rows) + 1) - 0.5, baseline=rows.low, fill=True, color=(colour, 0.25)
        )
        ax.plot(rows.step, rows["mean"], color=colour, marker="o" * (len(rows) <= 40), ms=3, label=name)
    ax.set_ylim(0, 1.05 * max(table.high.max(), 1))
    ax.set_ylabel(_QUANTITIES[of])
    ax.locator_params(axis="y", integer=True)
    finish(
        ax,
        trajectories._timeline,
        f"Means and {100 * level:g} % intervals of {len(trajectories):,} trajectories",
        changes,
    )
    ax.legend(**_LEGEND)
    return ax


def shares(parts: FlowParts, *, ax: "Axes | None" = None, changes: Any = None) -> "Axes":
    """The gradient, curl and harmonic shares of the squared flows, stacked, with `changes` as in `raster`."""
    if not isinstance(parts, FlowParts):
        raise InputError(f"Expected what result.flow_parts returns; got {type(parts).__name__}.")
    table, ax = parts.shares().fillna(dict.fromkeys((*PARTS, "outside"), 0)), chart_axes(ax)
    below, bounds = np.zeros(len(table)), np.arange(len(table) + 1) - 0.5
    for name, colour in zip((*PARTS, "outside"), _PALETTE, strict=True):
        if name in PARTS or table[name].any():
            label = f"{name} {parts.shares()[name].mean():.1%}"
            ax.stairs(
                top := below + table[name].to_numpy(),
                bounds,
                baseline=below,
                fill=True,
                color=colour,
                label=label,
            )
            below = top
    ax.set(ylim=(0, 1), ylabel="share of the squared flows")
    finish(ax, parts._timeline, "Parts of the flows on the estimated complex", changes)
    ax.legend(reverse=True, **_LEGEND)
    return ax
