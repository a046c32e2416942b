"""`simtrack report`: write one HTML page that works offline."""

from pathlib import Path

from simtrack_jax.api.containers import ChangeTest, States, Study, load
from simtrack_jax.cli.commands import finish
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.signals import load_dataset


def run(
    *,
    source: Path,
    output: Path,
    truth: Path | None,
    changes: Path | None,
    states: Path | None,
    contrast: list[str] | None,
    name: str | None,
) -> None:
    subject = load(source)
    if isinstance(subject, ChangeTest):
        raise InputError(f"{source} is a test for change. Give the result, and this file after --changes.")
    if isinstance(subject, Study):
        if truth or changes or states or name:
            raise InputError(
                f"{source} is a study, and --truth, --changes, --states and --name are for one recording."
            )
        subject.report(output, contrast=subject.contrast(*contrast) if contrast else None)
    elif contrast:
        raise InputError(f"{source} is not a study, so it has no groups. Leave out --contrast.")
    elif isinstance(subject, States):
        if truth or changes or states:
            raise InputError(f"{source} holds states. Give the result, and this file after --states.")
        subject.report(output, name=name or source.stem)
    else:
        true, test = (None if truth is None else load_dataset(truth)), changes and _load_test(changes)
        subject.report(
            output, truth=true, changes=test, states=states and load(states), name=name or source.stem
        )
    finish(output)


def _load_test(path: Path) -> ChangeTest:
    if path.suffix.lower() == ".csv" or not isinstance(test := load(path), ChangeTest):
        raise InputError(
            f"{path} is not a test for change. Make one with simtrack changes INPUT -o TEST.npz."
        )
    return test
