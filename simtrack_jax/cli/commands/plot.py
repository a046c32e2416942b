"""`simtrack plot`: draw one figure of a result, a study or a true complex."""

import inspect
from pathlib import Path
from typing import Any

from simtrack_jax import plot
from simtrack_jax.api.containers import Result, Study, load
from simtrack_jax.cli.arguments import flag_of
from simtrack_jax.cli.commands import finish
from simtrack_jax.cli.outputs import check_name, load_changes
from simtrack_jax.errors import InputError
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.positions import read_positions


def run(*, figure: str, source: Path, output: Path, dpi: int, **options: Any) -> None:
    check_name(output)
    draw = getattr(plot, figure)
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    if unused := [name for name in given if name not in inspect.signature(draw).parameters]:
        raise InputError(f"The figure {figure} takes no {flag_of(unused[0])}. Leave it out.")
    if isinstance(given.get("step"), slice) and figure != "matrix":
        raise InputError("Only a matrix takes a range of steps. Give one step.")
    if "changes" in given:
        given["changes"] = load_changes(given["changes"])
    if "positions" in given:
        given["positions"] = read_positions(given["positions"])
    if not isinstance(loaded := load(source), Result | Dataset | Study):
        raise InputError(f"{source} holds no complex to draw. Give a result or a study.")
    plot.save(draw(loaded, **given), output, dpi=dpi)
    finish(output)
