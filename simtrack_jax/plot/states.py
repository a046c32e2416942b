"""Each recording's path among the states."""

from typing import TYPE_CHECKING

import numpy as np

from simtrack_jax.data.axes import time_index
from simtrack_jax.data.states import States
from simtrack_jax.errors import InputError
from simtrack_jax.plot.style import INK, VERBATIM, chart_axes, shorten
from simtrack_jax.plot.time_axis import draw_time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TO_NAME = 40


def states(found: States, *, ax: "Axes | None" = None) -> "Axes":
    """A row of each state's probability over time; or for several recordings, a row of each one's path."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    if not isinstance(found, States):
        raise InputError(f"Expected what find_states returns; got {type(found).__name__}.")
    colours = colormaps["tab20"](np.r_[0:20:2, 1:20:2][np.arange(found.n_states) % 20])
    paths = np.split(found.path, np.cumsum(found.lengths)[:-1])
    names = [f"state {state}" for state in range(found.n_states)]
    if len(paths) == 1:
        rows, image = names, np.repeat(colours[:, None], len(found.times), axis=1)
        image[..., 3] = found.probabilities.T.clip(0, 1)
    else:
        rows, image = list(map(shorten, found.groups)), np.zeros((len(paths), found.lengths.max(), 4))
        for row, path in zip(image, paths, strict=True):
            row[: len(path)] = colours[path]
    ax = chart_axes(ax, height=1.5 + 0.2 * min(len(rows), _MOST_TO_NAME))
    ax.imshow(image, aspect="auto", interpolation="nearest")
    shown = range(0, len(rows), -(-len(rows) // _MOST_TO_NAME))
    ax.set_yticks(shown, [rows[at] for at in shown], size=8, **VERBATIM)
    if len(paths) == 1:
        draw_time_axis(ax, time_index(found.times, found.timezone))
    else:
        ax.set_xlabel("step")
        patches = [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
        ax.legend(handles=patches, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    ax.set_title(found.summary().splitlines()[0], size=10, color=INK)
    return ax
