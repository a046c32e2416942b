"""The edges as a matrix with the nodes' names."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simtrack_jax.data.timeline import Step
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.memory import require_memory
from simtrack_jax.plot.sources import WHOLE, drawn
from simtrack_jax.plot.style import COLOURS, INK, MUTED, SIGN_COLOURS, VERBATIM, new_axes, shorten
from simtrack_jax.spelling import spelt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from simtrack_jax.data.labelled import Labelled
    from simtrack_jax.data.study import Study

_MOST_TO_NAME = 80
_NO_CANDIDATE = "#d9d9d9"


def matrix(
    source: "Labelled | Study",
    step: Step | slice = -1,
    *,
    ax: "Axes | None" = None,
    strengths: bool = False,
    threshold: float | None = None,
    order: Sequence[Any] | None = None,
    group: Any = None,
) -> "Axes":
    """The edges' probabilities at `step`, or their mean over a slice of steps or dates. Other pairs are grey.

    Args:
        strengths: show the signed strengths instead, with 0 while an edge is under `threshold`.
        order: the labels to show, in this order; by default all.
        group: as in `snapshot`.
    """
    from matplotlib.colors import LinearSegmentedColormap

    timeline = drawn(source, threshold, group, step=step)
    steps = timeline.positions(step) if isinstance(step, slice) else [timeline.position(step)]
    edges, nodes = timeline.levels[0], _positions(timeline.labels, order)
    values = edges.strengths_while_present(timeline.threshold, 0) if strengths else edges.values
    require_memory(
        32.0 * len(nodes) ** 2, f"A matrix of {len(nodes):,} nodes", f"Name fewer with {spelt('order')}."
    )
    rows, cells = np.full(len(timeline.labels), len(nodes)), np.full((len(nodes) + 1,) * 2, np.nan)
    rows[nodes] = np.arange(len(nodes))  # the others land in a spare row and column
    tails, heads = rows[edges.nodes.T]
    cells[tails, heads] = cells[heads, tails] = values[steps].mean(axis=0)

    scale, span, meaning = (
        ["white", COLOURS["edge"]],
        (0.0, 1.0),
        "presence" if timeline.is_truth else "probability",
    )
    if strengths:  # the scale of all steps, so that panels compare
        (negative, positive), largest = SIGN_COLOURS["edge"], float(np.abs(values).max()) or 1.0
        scale, span, meaning = [negative, "white", positive], (-largest, largest), "strength"
    side = float(np.clip(2.5 + 0.12 * len(nodes), 4, 9))
    ax = new_axes(side + 0.8, side) if ax is None else ax
    colours = LinearSegmentedColormap.from_list(meaning, scale).with_extremes(bad=_NO_CANDIDATE)
    image = ax.imshow(cells[:-1, :-1], cmap=colours, vmin=span[0], vmax=span[1], interpolation="nearest")
    legend = ax.figure.colorbar(
        image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="mean " * (len(steps) > 1) + meaning
    )
    legend.outline.set_visible(False)
    legend.ax.tick_params(color=MUTED, labelsize=8)
    names = [shorten(label) for label in timeline.labels[nodes]] if len(nodes) <= _MOST_TO_NAME else []
    size = 8 if len(names) <= 30 else 6
    ax.set_xticks(
        range(len(names)), names, size=size, rotation=90 * (max(map(len, names), default=0) > 2), **VERBATIM
    )
    ax.set_yticks(range(len(names)), names, size=size, **VERBATIM)
    ax.tick_params(length=0)
    ax.spines[:].set_color(MUTED)
    first, last = (timeline.time_captions()[at] for at in (steps[0], steps[-1]))
    when = f"{'over' if first == WHOLE else 'at'} {first}" if len(steps) == 1 else f"from {first} to {last}"
    ax.set_title(f"{timeline.title} {when}", size=10, color=INK, **VERBATIM)
    return ax


def _positions(labels: np.ndarray, order: Sequence[Any] | None) -> np.ndarray:
    places = {str(label): at for at, label in enumerate(labels)}
    names = [*places] if order is None else [str(label) for label in order]
    if unknown := [name for name in names if name not in places]:
        raise unknown_name("node", unknown[0], places)
    if not names or len(set(names)) < len(names):
        raise InputError("order must name at least one node, and none twice.")
    return np.array([places[name] for name in names])
