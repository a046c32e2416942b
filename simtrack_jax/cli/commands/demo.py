"""`simtrack demo`: track a simulated example, and draw it beside the truth."""

import logging
from pathlib import Path

from simtrack_jax import plot
from simtrack_jax.api import track
from simtrack_jax.cli.commands.simulate import draw
from simtrack_jax.cli.environment import say
from simtrack_jax.errors import InputError
from simtrack_jax.model import Params
from simtrack_jax.topology import Candidates

_DYNAMICS = {"edge_birth": 0.02, "edge_survival": 0.95, "triangle_birth": 0.15, "triangle_survival": 0.9}


def run(*, output: Path) -> None:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it remarks on its font cache at a first run
    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Give -o a folder.")
    output.mkdir(parents=True, exist_ok=True)
    say("Simulating 12 nodes for 30 steps, then fitting and tracking from the signals alone.")
    data = draw(Candidates.complete(12), Params(dynamics=_DYNAMICS), seed=0, steps=30, features=50)
    result = track(data, counts=False)
    data.save(output / "data.npz")
    result.save(output / "result.npz")
    plot.save(plot.compare(result, data), output / "demo.png")
    result.report(output / "report.html", truth=data)
    say(result.summary())
    print(result.score(data).to_string(float_format="{:.3f}".format))
    say(
        f"Wrote {output / 'demo.png'} and {output / 'report.html'}, with the data and the result beside them."
    )
