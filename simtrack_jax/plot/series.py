"""Charts over steps: the raster, the counts and the loss curve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from simtrack_jax.data.scoring import align
from simtrack_jax.data.timeline import Timeline, timeline_of, truth_of
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.plot.style import COLOURS, INK, SIGN_COLOURS, VERBATIM, chart_axes, shorten, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from simtrack_jax.data.labelled import Labelled

_MOST_ROWS_TO_NAME = 60
_NO_STRENGTH = "#e3e3e3"  # not white, which means absent


def raster(
    source: "Labelled",
    *,
    level: str = "edges",
    ax: "Axes | None" = None,
    threshold: float | None = None,
    limit: int | None = 40,
    strengths: bool = False,
) -> "Axes":
    """The values of the "edges" or the "triangles" over time, a row a simplex, in order of onset.

    Of the simplices that are ever present, it shows the `limit` that are present longest; None shows all.
    With `strengths`, the colour is the signed strength, and a simplex is white while it is absent.
    """
    from matplotlib.colors import LinearSegmentedColormap

    timeline = timeline_of(source, threshold)
    levels = {f"{one.kind}s": one for one in timeline.levels}
    if level not in levels:
        raise unknown_name("level", level, levels)
    if limit is not None and limit < 1:
        raise InputError(f"limit must be at least 1, or None; got {limit!r}.")
    kind, nodes, values, _ = levels[level]
    shown = levels[level].strengths_while_present(timeline.threshold, np.nan) if strengths else values
    present = values >= timeline.threshold
    ever = np.flatnonzero(present.any(axis=0))
    rows = ever[np.argsort(-present[:, ever].sum(axis=0), kind="stable")[:limit]]
    rows = rows[np.argsort(present[:, rows].argmax(axis=0), kind="stable")]

    ax = chart_axes(ax, height=1.8 + 0.11 * min(len(rows), _MOST_ROWS_TO_NAME))
    if rows.size:
        cells, scale, span = shown[:, rows].T.astype(float), ["white", COLOURS[kind]], (0.0, 1.0)
        if strengths:
            (negative, positive), largest = SIGN_COLOURS[kind], np.nanmax(np.abs(cells)) or 1.0
            scale, span = [negative, _NO_STRENGTH, positive], (-largest, largest)
        colours = LinearSegmentedColormap.from_list(kind, scale).with_extremes(bad="white")
        image = ax.imshow(cells, cmap=colours, vmin=span[0], vmax=span[1], aspect="auto")
        image.set_interpolation("nearest")
        if not timeline.is_truth:
            meaning = "strength" if strengths else "probability"
            legend = ax.figure.colorbar(image, ax=ax, label=meaning, aspect=30, pad=0.02)
            legend.outline.set_visible(False)
    named = rows if len(rows) <= _MOST_ROWS_TO_NAME else rows[:0]
    names = [" – ".join(map(shorten, corners)) for corners in timeline.labels[nodes[named]]]
    ax.set_yticks(range(len(names)), names, size=7, **VERBATIM)
    ax.tick_params(axis="y", length=0)
    which = f"the {len(rows):,} longest of {len(ever):,}" if len(rows) < len(ever) else f"{len(ever):,}"
    withheld = timeline.caveat and kind == "triangle"
    _finish(ax, timeline, timeline.title if withheld else f"{timeline.title}: {which} {level} ever present")
    return ax


def counts(
    source: "Labelled",
    *,
    truth: "Labelled | None" = None,
    ax: "Axes | None" = None,
    threshold: float | None = None,
) -> "Axes":
    """The numbers of edges and of triangles at each step, with those of `truth` dashed."""
    timeline = timeline_of(source, threshold)
    lines = [(timeline, "", "-")]
    if truth is not None:
        lines.append((align(truth_of(truth), timeline), "true ", "--"))
    ax = chart_axes(ax)
    marker = "o" if len(timeline.times) <= 40 else ""
    for one, prefix, dashes in lines:
        for kind, _, values, _ in one.levels[: 1 if one.caveat else 2]:
            number = (values >= one.threshold).sum(axis=1)
            ax.plot(
                number,
                dashes,
                marker="" if prefix else marker,
                ms=3,
                color=COLOURS[kind],
                label=f"{prefix}{kind}s",
            )
    ax.set_ylim(bottom=0)
    ax.set_ylabel("simplices present")
    ax.locator_params(axis="y", integer=True)
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    _finish(ax, timeline, timeline.title)
    return ax


def loss(fitted: Any, *, ax: "Axes | None" = None) -> "Axes":
    """The loss at each step of a fit, from a `Result`, from what `fit` returns, or from the losses alone."""
    losses = getattr(fitted, "losses", fitted)
    if losses is None or not np.size(losses):
        raise InputError("There is no loss curve, because nothing was fitted.")
    ax = chart_axes(ax)
    ax.plot(np.asarray(losses), color=COLOURS["edge"], marker="o" if len(losses) <= 40 else "", ms=3)
    ax.set(xlabel="fitting step", ylabel="loss")
    ax.locator_params(axis="x", integer=True)
    return ax


def _finish(ax: "Axes", timeline: Timeline, title: str) -> None:
    """Steps are evenly spaced and named by their times, which serves every kind of time."""
    from matplotlib.ticker import MaxNLocator

    captions = timeline.time_captions()
    room = max(2, min(10, 70 // (max(map(len, captions)) + 2)))
    ticks = MaxNLocator(room, integer=True).tick_values(0, max(len(captions) - 1, 1))
    steps = [int(tick) for tick in ticks if 0 <= tick < len(captions)]
    dated = timeline.times.dtype.kind == "M"
    names = [captions[step].replace(" ", "\n") if dated else captions[step] for step in steps]
    ax.set_xticks(steps, names, **VERBATIM)
    ax.set_xlim(-0.5, len(captions) - 0.5)
    ax.set_xlabel("time")
    ax.set_title(title + wrap(timeline.caveat), size=10, color=INK, **VERBATIM)
