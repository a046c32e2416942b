"""`simtrack simulate`: draw a changing complex and signals on it."""

from pathlib import Path
from typing import Any

import jax

from simtrack_jax.cli.commands import finish
from simtrack_jax.errors import InputError
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.signals import load_dataset
from simtrack_jax.model import Params, simulator
from simtrack_jax.topology import Candidates


def run(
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
        data = draw(Candidates.complete(nodes or 15), model, steps=steps, **options)
    else:
        if nodes is not None or steps is not None:
            raise InputError("--topology sets the nodes and the steps, so leave out --nodes and --steps.")
        known = load_dataset(topology)
        if known.truth is None:
            raise InputError(f"{topology} has no true complex. Make one with simtrack contacts or simulate.")
        drawn = draw(known.candidates, model, topology=known.truth, **options)
        data = drawn.replace(
            labels=known.labels, times=known.times, timezone=known.timezone, elapsed=known.elapsed
        )
    data.save(output)
    finish(output, [data.summary()])


def draw(candidates: Candidates, params: Params, *, seed: int, **options: Any) -> Dataset:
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
