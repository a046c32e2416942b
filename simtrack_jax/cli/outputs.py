"""What the commands that follow `track` share: their input, and a table or a figure as their output."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from simtrack_jax import plot
from simtrack_jax.api.containers import ChangeTest, Result, load
from simtrack_jax.cli.commands import finish
from simtrack_jax.errors import InputError
from simtrack_jax.io.exporting import export_table


def load_result(path: Path) -> Result:
    if not isinstance(result := load(path), Result):
        raise InputError(f"{path} is not the result of one recording. Make one with simtrack track.")
    return result


def load_changes(path: Path | None) -> ChangeTest | None:
    if not isinstance(test := None if path is None else load(path), ChangeTest | None):
        raise InputError(f"{path} is not a test for change. Make one with simtrack changes.")
    return test


def check_name(output: Path | None, *suffixes: str) -> None:
    """Raise before any work unless the output is a figure, or ends in one of these."""
    if output is not None and output.suffix.lower().removeprefix(".") not in suffixes:
        plot.style.check_format(output, others=suffixes)


def write(
    output: Path | None,
    table: Callable[[], pd.DataFrame],
    figure: Callable[[], Any],
    save: Callable[[Path], None] | None = None,
) -> None:
    if output is None:
        return
    if save is not None and output.suffix.lower() == ".npz":
        save(output)
    elif output.suffix.lower() == ".csv":
        export_table(table(), output)
    else:
        plot.save(figure(), output)
    finish(output)
