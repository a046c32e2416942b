"""The commands that present a result: score, export and report."""

from pathlib import Path

from simtrack_jax.cli.environment import say
from simtrack_jax.errors import InputError
from simtrack_jax.io import Result, load
from simtrack_jax.io.read.signals import load_dataset


def score(*, result: Path, data: Path, threshold: float | None, json: bool) -> None:
    estimate = load(result)
    if not isinstance(estimate, Result):
        raise InputError(f"{result} is data, not a result. The order is: simtrack score RESULT.npz DATA.npz")
    scores = estimate.score(load_dataset(data), threshold=threshold)
    print(scores.to_json(orient="index") if json else scores.to_string(float_format="{:.3f}".format))


def export(*, source: Path, output: Path, events: bool, threshold: float | None) -> None:
    load(source).export(output, events=events, threshold=threshold)
    say(f"Wrote {output}.")


def report(*, source: Path, output: Path, truth: Path | None) -> None:
    load(source).report(output, truth=None if truth is None else load_dataset(truth))
    say(f"Wrote {output}.")
