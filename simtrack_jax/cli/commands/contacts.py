"""`simtrack contacts`: turn contacts or timed groups into a complex for each window."""

from pathlib import Path
from typing import Any

from simtrack_jax.cli.commands import finish
from simtrack_jax.io import read_contacts


def run(*, source: Path, output: Path, **options: Any) -> None:
    data = read_contacts(source, **options)
    data.save(output)
    finish(output, [data.summary()])
