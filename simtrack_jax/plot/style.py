"""What the figures share: colours, axes, users' text and saving."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, MUTED = "#1f2933", "#66727f"
COLOURS = {"edge": "#2f6690", "triangle": "#e8871e"}
# Negative and positive strengths, from ColorBrewer's RdBu and PuOr, which are safe for colour-blind readers.
SIGN_COLOURS = {"edge": ("#2166ac", "#b2182b"), "triangle": ("#542788", "#e08214")}
# Given to every piece of the user's text, so that `$` and `_` are not read as mathematics.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_LABEL = 24


def save(picture: Any, path: PathLike, *, dpi: float = 150) -> None:
    """Write a figure, the figure of some axes, or an animation (as `.gif`), keeping an earlier file whole."""
    moving = hasattr(picture, "to_jshtml")
    check_format(path, moving=moving)
    with replacing(path) as scratch:
        if moving:
            picture.save(scratch, writer="pillow", dpi=dpi)
        else:
            picture.figure.savefig(scratch, dpi=dpi)


def check_format(path: PathLike, *, moving: bool = False, others: Sequence[str] = ()) -> None:
    """Raise unless `path` names a picture, or ends in one of the `others` that the caller can write."""
    from matplotlib.backend_bases import FigureCanvasBase

    formats = [*others, *(["gif"] if moving else sorted(FigureCanvasBase.get_supported_filetypes()))]
    if Path(path).suffix.lower().removeprefix(".") not in formats:
        raise InputError(f"Cannot write {path}: end its name in one of {', '.join(formats)}.")


def new_axes(width: float, height: float, *, columns: int = 1) -> Any:
    from matplotlib import pyplot

    return pyplot.subplots(1, columns, figsize=(width, height), layout="constrained")[1]


def chart_axes(ax: "Axes | None", *, height: float = 3.2) -> "Axes":
    chart: Axes = new_axes(7.5, height) if ax is None else ax
    chart.spines[["top", "right"]].set_visible(False)
    chart.spines[["left", "bottom"]].set_color(MUTED)
    chart.tick_params(color=MUTED, labelsize=8)
    return chart


def shorten(label: object) -> str:
    text = " ".join(str(label).split())
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def wrap(caveat: str | None) -> str:
    return f"\n{textwrap.fill(caveat, 60)}" if caveat else ""
