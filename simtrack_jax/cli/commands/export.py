"""`simtrack export`: write a result or a true complex as CSV or HIF."""

from pathlib import Path

from simtrack_jax.cli.commands import finish
from simtrack_jax.io import load


def run(*, source: Path, output: Path, events: bool, threshold: float | None) -> None:
    load(source).export(output, events=events, threshold=threshold)
    finish(output)
