"""The serial trips of a program on a GPU, where each trip of a loop is a launch of its own.

python -m benchmarks.trips

It reads the programs, and so needs no GPU.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.extend
import numpy as np

import simtrack_jax as st
from benchmarks.table import header, row

_STEPS = 8
_SIZES = (15, 10), (15, 1000), (100, 10), (100, 1000), (242, 10)


def trips(function: Callable[..., Any], *args: Any) -> int:
    """It counts the GPU's branch of a choice by platform, the longest of any other, and a `while` once."""
    return _trips(jax.make_jaxpr(function)(*args).jaxpr)


def _trips(jaxpr: jax.extend.core.Jaxpr) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = [_trips(one) for one in jax.extend.core.jaxprs_in_params(equation.params)]
        if equation.params.get("branches_platforms"):
            inner = inner[-1:]
        is_loop = equation.primitive.name in ("scan", "while")
        total += equation.params.get("length", 1) * (1 + sum(inner)) if is_loop else max(inner, default=0)
    return total


def of_each_program(nodes: int, samples: int, steps: int = _STEPS) -> dict[str, int]:
    """Missing samples are NaN in the same programs, and `elapsed` brings the gaps between steps."""
    candidates, params = st.Candidates.complete(nodes), st.Params()
    tracker, counts = st.Tracker(candidates), (nodes, candidates.num_edges)
    of_terms = st.Tracker(candidates, measurement="terms")
    levels = [jax.ShapeDtypeStruct((steps, count, samples), np.float32) for count in counts]

    def simulate(key: jax.Array) -> Any:
        return st.simulate(key, candidates, params, steps=steps, features=samples)

    return {
        "filter": trips(lambda *given: tracker.filter(params, st.Signals(*given)), *levels),
        "filter, with gaps": trips(
            lambda *given: tracker.filter(params, st.Signals(*given, elapsed=np.full(steps, 3))), *levels
        ),
        "smoother, nodes alone": trips(lambda given: tracker.smooth(params, st.Signals(given)), levels[0]),
        "terms": trips(lambda given: of_terms.smooth(params, st.Signals(given)), levels[0]),
        "simulator": trips(simulate, jax.random.key(0)),
    }


def main() -> None:
    for at, size in enumerate(_SIZES):
        found = of_each_program(*size)
        if not at:
            header("nodes", "samples", *found)
        row(*size, *(f"{count / _STEPS:.1f}" for count in found.values()))


if __name__ == "__main__":
    main()
