"""Charts over steps: the raster, the counts, the evidence for change and the loss curve."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simtrack_jax.data.axes import time_index
from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.data.scoring import align
from simtrack_jax.data.study import Study
from simtrack_jax.data.timeline import Timeline, timeline_of, truth_of
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.notes import counted
from simtrack_jax.plot.sources import drawn, members
from simtrack_jax.plot.style import COLOURS, INK, SIGN_COLOURS, VERBATIM, chart_axes, shorten, wrap
from simtrack_jax.plot.time_axis import draw_time_axis, mark_changes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from simtrack_jax.data.labelled import Labelled

_MOST_ROWS_TO_NAME, _MOST_CHANGES_TO_NAME = 60, 8
_QUIET = 8  # the least top of the evidence's axis, so that noise does not look like peaks
_NO_STRENGTH = "#e3e3e3"  # not white, which means absent


def raster(
    source: "Labelled | Study",
    *,
    level: str = "edges",
    ax: "Axes | None" = None,
    threshold: float | None = None,
    limit: int | None = 40,
    strengths: bool = False,
    changes: Any = None,
    group: Any = None,
) -> "Axes":
    """The values of the "edges" or the "triangles" over time, a row a simplex, in order of onset.

    Of the simplices that are ever present, it shows the `limit` that are present longest; None shows all.
    With `strengths`, the colour is the signed strength, and a simplex is white while it is absent.
    `changes` is a `ChangeTest`, or some times, to mark with dashed lines.
    Of a study it shows the mean over the subjects of `group`, or over all, from each recording's start.
    """
    from matplotlib.colors import LinearSegmentedColormap

    timeline = drawn(source, threshold, group)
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
            legend.ax.tick_params(labelsize=8)
    named = rows if len(rows) <= _MOST_ROWS_TO_NAME else rows[:0]
    names = [" – ".join(map(shorten, corners)) for corners in timeline.labels[nodes[named]]]
    ax.set_yticks(range(len(names)), names, size=7, **VERBATIM)
    ax.tick_params(axis="y", length=0)
    which = f"the {len(rows):,} longest of {len(ever):,}" if len(rows) < len(ever) else f"{len(ever):,}"
    withheld = timeline.caveat and kind == "triangle"
    title = timeline.title if withheld else f"{timeline.title}: {which} {level} ever present"
    finish(ax, timeline, title, changes)
    return ax


def counts(
    source: "Labelled | Study",
    *,
    truth: "Labelled | None" = None,
    ax: "Axes | None" = None,
    threshold: float | None = None,
    changes: Any = None,
) -> "Axes":
    """The numbers of edges and triangles at each step, with `truth` dashed and `changes` as in `raster`.

    A study has a line for each group: the mean over its subjects, from each recording's start.
    """
    if isinstance(source, Study):
        longest = max(source.results.values(), key=lambda result: len(result.times))
        timeline = dataclasses.replace(timeline_of(longest, threshold), title="Means over the subjects")
        lines = [
            (_mean_counts(members(source, group), threshold), f"{shorten(group)}: ", dashes)
            for group, dashes in zip(dict.fromkeys(source.groups.values()), _dashes(), strict=False)
        ]
    else:
        timeline = timeline_of(source, threshold)
        lines = [(_counts(timeline), "", "-")]
    if truth is not None:
        lines.append((_counts(align(truth_of(truth), timeline)), "true ", "--"))
    ax = chart_axes(ax)
    for table, prefix, dashes in lines:
        for kind, numbers in table.items():
            marker = "o" if len(table) <= 40 and not prefix else ""
            label = f"{prefix}{kind}s"
            ax.plot(numbers, linestyle=dashes, marker=marker, ms=3, color=COLOURS[kind], label=label)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("simplices present")
    ax.locator_params(axis="y", integer=True)
    finish(ax, timeline, timeline.title, changes)
    for text in ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1)).get_texts():
        text.set(**VERBATIM)
    return ax


def _counts(timeline: Timeline) -> pd.DataFrame:
    levels = timeline.levels[: 1 if timeline.caveat else 2]
    return pd.DataFrame({level.kind: (level.values >= timeline.threshold).sum(axis=1) for level in levels})


def _mean_counts(study: Study, threshold: float | None) -> pd.DataFrame:
    """Steps without a reading are left out, as in `Study.mean`."""
    subjects, _ = pd.factorize(pd.Series(list(study.subjects.values())))
    tables = [
        _counts(timeline_of(result, threshold))[study.observed[name].any(axis=1)]
        for name, result in study.results.items()
    ]
    means = pd.concat(tables, keys=subjects).groupby(level=[0, 1]).mean().groupby(level=1).mean()
    return means.reindex(range(max(len(result.times) for result in study.results.values())))


def _dashes() -> Iterator[Any]:
    """Solid, dotted, and then a dash with ever more dots. A plain dash is the truth's."""
    yield from ("-", ":")
    yield from ((0, (5, 1.5, *(1, 1.5) * dots)) for dots in itertools.count(1))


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


def changes(test: ChangeTest, *, ax: "Axes | None" = None) -> "Axes":
    """The evidence for a change at each step, with the dates that the test kept and their first nodes."""
    if not isinstance(test, ChangeTest):
        raise InputError(f"Expected what change_test returns; got {type(test).__name__}.")
    ax, times = chart_axes(ax), time_index(test.times, test.timezone)
    steps = np.flatnonzero(np.isfinite(test.evidence))
    ax.plot(steps - 0.5, test.evidence[steps], color=COLOURS["edge"], marker="o" * (len(steps) <= 40), ms=3)
    mark_changes(ax, times, test)
    if len(test.steps) <= _MOST_CHANGES_TO_NAME:
        for step, nodes in zip(test.steps, test.changes.nodes, strict=True):
            ax.annotate(
                "\n".join([*map(shorten, nodes[:3]), *["…"] * (len(nodes) > 3)]),
                (step - 0.5, 1),
                xycoords=ax.get_xaxis_transform(),
                xytext=(3, -2),
                textcoords="offset points",
                va="top",
                size=7,
                color=INK,
                **VERBATIM,
            )
    low, high = ax.get_ylim()
    ax.set_ylim(low, max(high + 0.3 * (high - low) * bool(len(test.steps)), _QUIET))
    ax.set_ylabel("evidence for a change")
    draw_time_axis(ax, times)
    dates = counted(len(test.steps), "date")
    ax.set_title(f"p = {test.p_value:.3g}; {dates} at the level {test.alpha:g}", size=10, color=INK)
    return ax


def finish(ax: "Axes", timeline: Timeline, title: str, changes: Any) -> None:
    mark_changes(ax, timeline.times, changes)
    draw_time_axis(ax, timeline.times)
    ax.set_title(title + wrap(timeline.caveat), size=10, color=INK, **VERBATIM)
