"""Figures of a `Result`, or of a `Dataset` with a true complex. matplotlib loads at the first of them."""

from simtrack_jax.plot.bands import intervals, shares
from simtrack_jax.plot.complexes import animate, compare, snapshot
from simtrack_jax.plot.contrasts import contrast
from simtrack_jax.plot.layouts import layout
from simtrack_jax.plot.matrices import matrix
from simtrack_jax.plot.series import changes, counts, loss, raster
from simtrack_jax.plot.states import states
from simtrack_jax.plot.style import save

__all__ = [
    "animate",
    "changes",
    "compare",
    "contrast",
    "counts",
    "intervals",
    "layout",
    "loss",
    "matrix",
    "raster",
    "save",
    "shares",
    "snapshot",
    "states",
]
