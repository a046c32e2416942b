"""Pictures of the complex itself."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.data.scoring import align
from simtrack_jax.data.timeline import Step, Timeline, timeline_of, truth_of
from simtrack_jax.errors import InputError
from simtrack_jax.plot.layouts import Points, place
from simtrack_jax.plot.pens import Pen
from simtrack_jax.plot.sources import WHOLE, drawn
from simtrack_jax.plot.style import INK, MUTED, VERBATIM, new_axes, shorten, wrap

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

    from simtrack_jax.data.labelled import Labelled
    from simtrack_jax.data.study import Study

_MOST_TO_LABEL = 60
_CAPTION_LINE = 11  # points


def snapshot(
    source: "Labelled | Study",
    step: Step = -1,
    *,
    ax: "Axes | None" = None,
    threshold: float | None = None,
    positions: Any = None,
    labels: bool | None = None,
    group: Any = None,
) -> "Axes":
    """The complex at a step or a date, with shaded triangles. Less certain simplices are fainter.

    Where there are strengths, a colour gives the sign, and an edge's width or a triangle's opacity the size.

    Args:
        positions: a mapping or DataFrame from label to (x, y), or an (N, 2) array; by default `layout`.
        labels: whether to name the nodes; by default, when there are at most 60.
        group: of a study, whose mean over subjects is drawn; by default all. Without a `step`, the mean is
            over time too.
    """
    timeline = drawn(source, threshold, group, step=step)
    step, points = timeline.position(step), place(timeline, positions)
    return _Picture(new_axes(5.2, 5.6) if ax is None else ax, timeline, points, labels).show(step)


def compare(
    result: "Labelled",
    truth: "Labelled",
    step: Step = -1,
    *,
    ax: "Sequence[Axes] | None" = None,
    threshold: float | None = None,
    positions: Any = None,
    labels: bool | None = None,
) -> Any:
    """The truth beside the estimate on one layout, as a figure. As `snapshot`, but `ax` is a pair."""
    estimate = timeline_of(result, threshold)
    true = align(truth_of(truth), estimate)
    step, points = estimate.position(step), place(true, positions)
    height = 5.9 if estimate.has_strengths else 5.3  # with room for the key
    pair = np.ravel(new_axes(9.6, height, columns=2) if ax is None else np.asarray(ax, object))
    if len(pair) != 2:
        raise InputError(f"ax must be two axes, for the truth and the estimate; got {len(pair)}.")
    for panel, timeline in zip(pair, (true, estimate), strict=True):
        _Picture(panel, timeline, points, labels, beside=estimate).show(step)
    return pair[0].figure


def animate(
    source: "Labelled | Study",
    *,
    ax: "Axes | None" = None,
    threshold: float | None = None,
    positions: Any = None,
    labels: bool | None = None,
    fps: float = 3,
    group: Any = None,
) -> "FuncAnimation":
    """A `snapshot` of every step in turn. Write it with `save`, or show its `to_jshtml()` in a notebook."""
    from matplotlib.animation import FuncAnimation

    if not fps > 0:
        raise InputError(f"fps must be above 0; got {fps!r}.")
    timeline = drawn(source, threshold, group)
    points = place(timeline, positions)
    picture = _Picture(new_axes(5.2, 5.6) if ax is None else ax, timeline, points, labels)
    figure: Any = picture.show(0).figure
    return FuncAnimation(figure, lambda step: [picture.show(step)], len(timeline.times), interval=1000 / fps)


class _Picture:
    """The nodes, drawn once, and the artists that each step fills."""

    def __init__(
        self,
        ax: "Axes",
        timeline: Timeline,
        points: Points,
        labels: bool | None,
        *,
        beside: Timeline | None = None,
    ) -> None:
        from matplotlib.collections import LineCollection, PolyCollection

        self.ax, self.timeline, self.points = ax, timeline, points
        signed = (beside or timeline).has_strengths
        self.pens = [Pen(level, timeline.threshold, beside_strengths=signed) for level in timeline.levels]
        self.triangles = PolyCollection([], linewidths=0, zorder=1)
        self.edges = LineCollection([], zorder=2, capstyle="round")
        ax.add_collection(self.triangles)
        ax.add_collection(self.edges)
        size = float(np.clip(2000 / len(points), 2, 55))
        x, y = points.T
        ax.scatter(x, y, s=size, color=INK, edgecolors="white", linewidths=np.sqrt(size) / 8, zorder=3)
        named = len(points) <= _MOST_TO_LABEL if labels is None else labels
        if named:
            self._name_nodes()
        # As data, since an equal aspect may take a margin away.
        room = (0.1 if named else 0.03) * np.ptp(points, axis=0).max()
        ax.update_datalim([points.min(axis=0) - room, points.max(axis=0) + room])
        ax.margins(0)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        self.caption = ax.text(
            0.5, 0, "", transform=ax.transAxes, ha="center", va="top", size=9, color=MUTED, **VERBATIM
        )

    def show(self, step: int) -> "Axes":
        timeline = self.timeline
        edges, triangles = map(np.asarray, timeline.present(step))
        # Opacity and width fall as the picture fills, so that overlaps stay readable.
        width = float(np.clip(12 / np.sqrt(edges.sum() + 1), 0.35, 1.3))
        corners = self.points[timeline.candidates.triangle_nodes[triangles]]
        opacity, shade = min(0.85, 0.3 + 0.6 * width), self._shade(corners)
        edge_pen, triangle_pen = self.pens
        self.edges.set_segments(list(self.points[timeline.candidates.edge_nodes[edges]]))
        self.edges.set(**edge_pen.strokes(step, edges, opacity, width))
        self.triangles.set_verts(list(corners))
        self.triangles.set(**triangle_pen.strokes(step, triangles, shade))

        time = timeline.time_captions()[step]
        when = f"step {step}" if time == str(step) else f"{time} (step {step})"
        title = timeline.title + (f" over {time}" if time == WHOLE else f" at {when}")
        self.ax.set_title(title, size=11, color=INK, **VERBATIM)
        found = [f"edges: {edges.sum():,}"]
        found += [] if timeline.caveat else [f"triangles: {triangles.sum():,}"]
        found += [] if timeline.is_truth else [f"threshold: {timeline.threshold:g}"]
        self.caption.set_text("    ".join(found) + wrap(timeline.caveat))
        self._explain([edge_pen.key(opacity, width), triangle_pen.key(shade)])
        return self.ax

    def _explain(self, rows: list[list[Any]]) -> None:
        """The key, under the caption: a row for each level that has strengths."""
        from matplotlib.transforms import offset_copy

        if rows := [row for row in rows if row]:
            drop = _CAPTION_LINE * (1 + self.caption.get_text().count("\n"))
            figure: Any = self.ax.figure
            self.ax.legend(
                handles=[handle for column in zip(*rows, strict=True) for handle in column],
                title="strength",
                ncols=len(rows[0]),
                loc="upper center",
                bbox_to_anchor=(0.5, 0),
                bbox_transform=offset_copy(self.ax.transAxes, figure, y=-drop, units="points"),
                frameon=False,
                fontsize=8,
                title_fontsize=8,
            )

    def _shade(self, corners: Float[np.ndarray, "T 3 2"]) -> float:
        """One triangle's opacity, from how many times over they would cover the picture."""
        area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        layers = area / (np.ptp(self.points, axis=0).max() ** 2 or 1)
        return max(0.02, 0.5 / (1 + 1.5 * layers))

    def _name_nodes(self) -> None:
        from matplotlib.patheffects import withStroke

        outward = self.points - self.points.mean(axis=0)
        outward /= np.maximum(np.linalg.norm(outward, axis=1, keepdims=True), 1e-12)
        for label, point, (x, y) in zip(self.timeline.labels, self.points, outward, strict=True):
            self.ax.annotate(
                shorten(label),
                point,
                xytext=(6 * x, 6 * y),
                textcoords="offset points",
                ha="left" if x > 0.1 else "right" if x < -0.1 else "center",
                va="bottom" if y > 0.5 else "top" if y < -0.5 else "center",
                size=9 if len(self.points) <= 20 else 7,
                color=INK,
                path_effects=[withStroke(linewidth=2, foreground="white")],
                **VERBATIM,
            )
