"""`simtrack fit`: learn the parameters from one or more recordings."""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np

from simtrack_jax import learning
from simtrack_jax.api.parameters import describe, fit_to_signals
from simtrack_jax.api.problem import build_problem, given_values
from simtrack_jax.cli.commands import finish
from simtrack_jax.errors import InputError
from simtrack_jax.filters import resolve_method
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.signals import load_dataset
from simtrack_jax.model import Params
from simtrack_jax.model.dynamics import count_transitions
from simtrack_jax.model.params.tree import write_values
from simtrack_jax.notes import Notes
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Complex


def run(
    *,
    inputs: list[Path],
    output: Path,
    evidence: str,
    params: Path | None,
    progress: bool | None,
    edge_signals: list[Path] | None,
    **options: Any,
) -> None:
    given, learn, notes = given_values(params), options["learn"], Notes()
    if evidence == "transitions":
        stated = [
            name for name, value in (options | {"edge_signals": edge_signals}).items() if value is not None
        ]
        if unused := [name for name in stated if name not in ("method", "learn")]:
            raise InputError(f"Counting transitions reads no signals, so leave out {spelt(unused[0])}.")
        resolve_method(options["method"] or "belief")
        found = _count([load_dataset(path) for path in inputs], inputs)
        found = {key: value for key, value in found.items() if learn is None or key in Params().select(learn)}
        write_values(given | found, output)  # only these, so that `track` still fits the rest
        return finish(output, [f"Counted: {describe(found)}."])

    if edge_signals and len(edge_signals) != len(inputs):
        raise InputError("Give --edge-signals once for each input, in the same order.")
    pairs = itertools.zip_longest(inputs, edge_signals or ())
    problems = [build_problem(path, flows, options, params, notes) for path, flows in pairs]
    datasets = [problem.data for problem in problems]
    _check_alike(datasets, inputs)
    progress = sys.stderr.isatty() if progress is None else progress
    if evidence == "signals":
        fitted = fit_to_signals(problems, given, learn, progress=progress)
    else:
        tracker, signals = problems[0].tracker, [problem.signals for problem in problems]
        start = Params().replace(tracker.measurement.guess(tracker.candidates, signals[0]) | given)
        fitted = learning.fit(
            tracker, start, signals, _truths(datasets, inputs), learn=learn, progress=progress
        )
    fitted.params.save(output)
    values = fitted.params.to_dict()
    lines = [*notes, *fitted.notes, f"Fitted: {describe({key: values[key] for key in fitted.learned})}."]
    return finish(output, dict.fromkeys(lines))


def _count(datasets: list[Dataset], paths: list[Path]) -> dict[str, float]:
    _check_alike(datasets, paths)
    found = count_transitions(
        datasets[0].candidates, _truths(datasets, paths), [data.elapsed for data in datasets]
    )
    if any(data.true_triangles is None for data in datasets):
        return {key: value for key, value in found.items() if "edge" in key}
    return found


def _truths(datasets: list[Dataset], paths: list[Path]) -> list[Complex]:
    truths = [data.truth for data in datasets]
    for path, truth in zip(paths, truths, strict=True):
        if truth is None:
            raise InputError(f"{path} has no true complex. Use --from signals.")
    return [truth for truth in truths if truth is not None]


def _check_alike(datasets: list[Dataset], paths: list[Path]) -> None:
    first = datasets[0]
    for path, data in zip(paths[1:], datasets[1:], strict=True):
        same = all(
            np.array_equal(getattr(data.candidates, name), getattr(first.candidates, name))
            for name in ("num_nodes", "edge_nodes", "triangle_nodes")
        )
        if not same:
            raise InputError(
                f"{path} and {paths[0]} differ in their nodes or candidates. Fit them separately."
            )
