"""`simtrack track`: estimate the complex behind some signals."""

from pathlib import Path
from typing import Any

from simtrack_jax.api import track
from simtrack_jax.cli.commands import finish
from simtrack_jax.filters import Status


def run(*, output: Path, **options: Any) -> None:
    result = track(**options)
    result.save(output)
    lines = result.summary().splitlines()
    finish(output, [line for line in lines if not line.lstrip().startswith(Status.NOT_CONVERGED.name)])
