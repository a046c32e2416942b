"""`simtrack export`: write a result or a true complex as CSV or HIF."""

from pathlib import Path

from simtrack_jax.api.containers import ChangeTest, States, Study, load
from simtrack_jax.cli.commands import finish
from simtrack_jax.errors import InputError


def run(*, source: Path, output: Path, events: bool, threshold: float | None) -> None:
    if not isinstance(loaded := load(source), Study | ChangeTest | States):
        loaded.export(output, events=events, threshold=threshold)
    elif events or threshold is not None:
        raise InputError(f"{source} is exported as its one table. Leave out --events and --threshold.")
    else:
        loaded.export(output)
    finish(output)
