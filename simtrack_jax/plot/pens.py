"""The colour, opacity and width of each simplex in a picture, and the key that explains them."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.data.timeline import SimplexSeries
from simtrack_jax.plot.style import COLOURS, MUTED, SIGN_COLOURS

# What a strength of 0 and the largest strength multiply the plain width or opacity by. Chosen by eye.
_WEIGHTS = {"edge": (0.3, 3.2), "triangle": (0.25, 1.5)}
_KEY_SHARES = (-1, -0.25, 0.25, 1)  # of the largest strength


class Pen:
    """Draws one level. A strength's sign is a colour, and its size an edge's width or a triangle's opacity.

    Sizes are relative to the largest strength of any step, so that the frames of an animation compare.

    Args:
        beside_strengths: whether colours mean signs in this figure. A level without strengths is then grey.
    """

    def __init__(self, level: SimplexSeries, threshold: float, *, beside_strengths: bool) -> None:
        self.level, self.colour = level, MUTED if beside_strengths else COLOURS[level.kind]
        self.largest = 0.0
        if level.strengths is not None:
            self.largest = float(np.abs(level.strengths[level.values >= threshold]).max(initial=0))

    def strokes(
        self, step: int, present: Bool[np.ndarray, " S"], opacity: float, width: float = 0.0
    ) -> dict[str, Any]:
        """The properties of a collection of the simplices `present`, from those of a plain and sure one."""
        values = self.level.values[step, present]
        if self.level.strengths is None:
            return {
                "color": [(self.colour, alpha) for alpha in (opacity * values).tolist()],
                "linewidth": width,
            }
        return self._signed(self.level.strengths[step, present], values, opacity, width)

    def key(self, opacity: float, width: float = 0.0) -> list[Any]:
        """Legend handles for a few strengths, or none if no simplex that has one is ever present."""
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        if not self.largest:
            return []
        marks = np.array([float(f"{self.largest * share:.2g}") for share in _KEY_SHARES])
        strokes = self._signed(marks, np.ones(len(marks)), opacity, width)
        handles = []
        for mark, colour, line in zip(marks, strokes["color"], strokes["linewidth"], strict=True):
            look: Any = {"color": colour, "linewidth": line, "label": f"{mark:+g}".replace("-", "−")}
            handles.append(Line2D([], [], **look) if self.level.kind == "edge" else Patch(**look))
        return handles

    def _signed(
        self,
        strengths: Float[np.ndarray, " S"],
        values: Float[np.ndarray, " S"],
        opacity: float,
        width: float,
    ) -> dict[str, Any]:
        kind = self.level.kind
        weights = np.interp(np.abs(strengths) / (self.largest or 1), (0, 1), _WEIGHTS[kind])
        opacities = opacity * (values if kind == "edge" else weights)
        colours = [SIGN_COLOURS[kind][positive] for positive in (strengths >= 0).tolist()]
        return {"color": list(zip(colours, opacities.tolist(), strict=True)), "linewidth": width * weights}
