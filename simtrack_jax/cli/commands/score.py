"""`simtrack score`: compare a result with the true complex."""

from pathlib import Path

from simtrack_jax.api.containers import Result, load
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.signals import load_dataset


def run(*, result: Path, data: Path, threshold: float | None, json: bool) -> None:
    estimate = load(result)
    if not isinstance(estimate, Result):
        raise InputError(
            f"{result} is not the result of one recording. The order is: simtrack score RESULT.npz DATA.npz"
        )
    scores = estimate.score(load_dataset(data), threshold=threshold)
    print(scores.to_json(orient="index") if json else scores.to_string(float_format="{:.3f}".format))
