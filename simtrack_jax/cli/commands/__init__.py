"""A module for each command, whose `run` takes the command's flags as keywords."""

from collections.abc import Iterable
from pathlib import Path

from simtrack_jax.cli.environment import say
from simtrack_jax.notes import WARNING


def finish(output: Path, lines: Iterable[str] = ()) -> None:
    """Say what was done and where it went. Warnings are left out, since they were shown as they arose."""
    say("\n".join([*(line for line in lines if not line.lstrip().startswith(WARNING)), f"Wrote {output}."]))
