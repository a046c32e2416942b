"""`simtrack forecast`: the probabilities of the steps after a result's last."""

from pathlib import Path

from simtrack_jax import plot
from simtrack_jax.cli.outputs import check_name, load_result, write


def run(*, result: Path, output: Path | None, steps: int) -> None:
    check_name(output, "npz", "csv")
    ahead = load_result(result).forecast(steps)
    print(ahead.summary())
    write(output, ahead.to_frame, lambda: plot.raster(ahead), ahead.save)
