"""`simtrack track`: estimate the complex behind some signals, or behind each recording of a study."""

from pathlib import Path
from typing import Any

from simtrack_jax.api import track, track_many
from simtrack_jax.cli.commands import contrast, finish
from simtrack_jax.cli.environment import say
from simtrack_jax.errors import InputError
from simtrack_jax.options import STUDY


def run(*, data: list[Path], output: Path, **options: Any) -> None:
    design = {name: words for name in STUDY if (words := options.pop(name)) is not None}
    if len(data) > 1 or design:
        return _run_study(data, output, design, options)
    result = track(data[0], **options)
    result.save(output)
    warned = result._statuses().values()
    return finish(output, [line for line in result.summary().splitlines() if line.strip() not in warned])


def _run_study(
    inputs: list[Path], output: Path, design: dict[str, list[str]], options: dict[str, Any]
) -> None:
    if options.pop("edge_signals") is not None:
        raise InputError("A study takes no --edge-signals. Give each recording as a data file with both.")
    named: dict[str, Any] = {name: words[0] if len(words) == 1 else words for name, words in design.items()}
    study = track_many(inputs if len(inputs) > 1 else inputs[0], **named, **options)
    study.save(output)
    finish(output, study.summary().splitlines())
    if len(set(study.groups.values())) == 2:
        try:
            contrast.show(study.contrast())
        except InputError as error:  # the study itself is sound, and saved
            say(f"warning: {error}")
