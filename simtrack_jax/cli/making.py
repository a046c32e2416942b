"""The commands that make data: simulate, contacts and demo."""

import logging
from pathlib import Path
from typing import Any

import jax

from simtrack_jax.cli.environment import say
from simtrack_jax.errors import InputError
from simtrack_jax.io import Dataset, read_contacts
from simtrack_jax.io.read.signals import load_dataset
from simtrack_jax.model import Params, simulator
from simtrack_jax.topology import Candidates

_DEMO_DYNAMICS = {"edge_birth": 0.02, "edge_survival": 0.95, "triangle_birth": 0.15, "triangle_survival": 0.9}


def simulate(
    *,
    output: Path,
    nodes: int | None,
    steps: int | None,
    topology: Path | None,
    params: Path | None,
    **options: Any,
) -> None:
    model = Params() if params is None else Params.load(params)
    if topology is None:
        data = _draw(Candidates.complete(nodes or 15), model, steps=steps, **options)
    else:
        if nodes is not None or steps is not None:
            raise InputError("--topology sets the nodes and the steps, so leave out --nodes and --steps.")
        known = load_dataset(topology)
        if known.truth is None:
            raise InputError(f"{topology} has no true complex. Make one with simtrack contacts or simulate.")
        drawn = _draw(known.candidates, model, topology=known.truth, **options)
        data = drawn.replace(
            labels=known.labels, times=known.times, timezone=known.timezone, elapsed=known.elapsed
        )
    _save(data, output)


def contacts(*, source: Path, output: Path, **options: Any) -> None:
    _save(read_contacts(source, **options), output)


def demo(*, output: Path) -> None:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it remarks on its font cache at a first run
    from simtrack_jax import plot  # the other commands here should not wait for these
    from simtrack_jax.api import track

    if output.exists() and not output.is_dir():
        raise InputError(f"{output} is a file. Give -o a folder.")
    output.mkdir(parents=True, exist_ok=True)
    say("Simulating 12 nodes for 30 steps, then fitting and tracking from the signals alone.")
    data = _draw(Candidates.complete(12), Params(dynamics=_DEMO_DYNAMICS), seed=0, steps=30, features=50)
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


def _draw(candidates: Candidates, params: Params, *, seed: int, **options: Any) -> Dataset:
    truth, signals = simulator.simulate(jax.random.key(seed), candidates, params, **options)
    fields: dict[str, Any] = {
        **{"node_signals": signals.nodes, "edge_signals": signals.edges, "counts": signals.counts},
        **{"true_edges": truth.edges, "true_triangles": truth.triangles},
    }
    return Dataset(
        **fields,
        edge_nodes=candidates.edge_nodes,
        triangle_nodes=candidates.triangle_nodes,
        labels=range(candidates.num_nodes),
    )


def _save(data: Dataset, output: Path) -> None:
    data.save(output)
    say(f"{data.summary()}\nWrote {output}.")
