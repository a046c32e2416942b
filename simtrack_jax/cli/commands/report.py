"""`simtrack report`: write one HTML page that works offline."""

from pathlib import Path

from simtrack_jax.cli.commands import finish
from simtrack_jax.io import load
from simtrack_jax.io.read.signals import load_dataset


def run(*, source: Path, output: Path, truth: Path | None) -> None:
    load(source).report(output, truth=None if truth is None else load_dataset(truth))
    finish(output)
