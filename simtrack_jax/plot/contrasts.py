"""The differences between two groups of a study, as a forest plot."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simtrack_jax.data.groups import FALSE_DISCOVERY_RATE
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.plot.style import COLOURS, INK, MUTED, VERBATIM, chart_axes, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"kind", "simplex", "measure", "difference", "low", "high", "p_value", "q_value"}


def contrast(
    table: pd.DataFrame,
    *,
    measure: str | None = None,
    ax: "Axes | None" = None,
    limit: int | None = 20,
    q: float = FALSE_DISCOVERY_RATE,
) -> "Axes":
    """The differences in a `Study.contrast` table with their intervals, filled where `q_value` ≤ `q`.

    Args:
        measure: "presence" or "strength". By default, that of the row with the least p-value.
        limit: how many simplices to show, from the least p-value up; None shows all.
    """
    if isinstance(table, pd.DataFrame) and "states" in table:
        table = table.assign(kind="edge", simplex=[(" → ".join(map(str, one)),) for one in table["states"]])
    if not isinstance(table, pd.DataFrame) or not _COLUMNS.issubset(table.columns):
        raise InputError(f"Expected the table that study.contrast() returns; got {type(table).__name__}.")
    if limit is not None and limit < 1:
        raise InputError(f"limit must be at least 1, or None; got {limit!r}.")
    tested = table.dropna(subset="p_value").sort_values("p_value", kind="stable")
    if tested.empty:
        raise InputError("The table has no tested row to draw.")
    measure = measure or tested["measure"].iloc[0]
    if measure not in set(tested["measure"]):
        raise unknown_name("measure", measure, tested["measure"].unique())
    tested = tested[tested["measure"] == measure]
    rows = tested.iloc[:limit].sort_values("difference")

    ax = chart_axes(ax, height=1.5 + 0.2 * len(rows))
    places, colours = np.arange(len(rows)), [COLOURS[kind] for kind in rows["kind"]]
    faces = [
        colour if found else "white" for colour, found in zip(colours, rows["q_value"] <= q, strict=True)
    ]
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.hlines(places, rows["low"], rows["high"], colors=colours, linewidth=1.2)
    ax.scatter(rows["difference"], places, s=28, facecolors=faces, edgecolors=colours, zorder=3)
    ax.set_yticks(places, [" – ".join(map(shorten, one)) for one in rows["simplex"]], size=8, **VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(-0.7, len(rows) - 0.3)
    first, second = map(shorten, table.attrs.get("groups", ("first", "second")))
    intervals = (
        f", with {100 * table.attrs['confidence']:g} % intervals" if "confidence" in table.attrs else ""
    )
    what = (
        f"slope on {shorten(table.attrs['variable'])}" if "variable" in table.attrs else f"{first} − {second}"
    )
    ax.set_xlabel(f"{measure}: {what}{intervals}", **VERBATIM)
    shown = f"; the {len(rows):,} clearest are shown" * (len(rows) < len(tested))
    found = f"{(tested['q_value'] <= q).sum():,} of {len(tested):,} rows differ at q = {q:g} (filled)"
    ax.set_title(found + shown, size=10, color=INK)
    return ax
