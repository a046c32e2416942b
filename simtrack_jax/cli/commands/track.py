"""`simtrack track`: estimate the complex behind some signals."""

from pathlib import Path
from typing import Any

from simtrack_jax.api import track
from simtrack_jax.cli.commands import finish


def run(*, output: Path, **options: Any) -> None:
    result = track(**options)
    result.save(output)
    warned = result._statuses().values()
    finish(output, [line for line in result.summary().splitlines() if line.strip() not in warned])
