"""One case of `benchmarks.device`, in a process of its own. It runs on the first release too.

python device_cases.py time|lowered CASE SHARE, with the package to measure on PYTHONPATH. It prints JSON.
"""

import collections
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import warm_seconds

import simtrack_jax as st

STEPS = 4
Case = tuple[Callable[..., Any], tuple, int]
"""A function, its arguments, and the number of steps of single trials in one call."""


def _trials(count: int, steps: int, features: int = 5) -> tuple[st.Complex, st.Signals]:
    def draw(key: jax.Array) -> tuple[st.Complex, st.Signals]:
        return st.simulate(key, st.Candidates.complete(15), st.Params(), steps=steps, features=features)

    keys = jax.random.split(jax.random.key(0), count)
    if sys.argv[1] == "lowered":  # shapes are all that it needs
        return jax.tree.map(
            lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(jax.vmap(draw), keys)
        )
    return jax.lax.map(draw, keys)


def _filtered(method: str, signals: st.Signals) -> Case:
    tracker = st.Tracker(st.Candidates.complete(15), method=method)

    def run(params: st.Params, trials: st.Signals) -> st.Complex:
        track = over_trials(lambda one: tracker.filter(params, one, keep=st.Complex._fields), trials)
        return st.Complex(track.edges, track.triangles)

    return run, (st.Params(), signals), signals.nodes.shape[0] * signals.nodes.shape[1]


def over_trials(function: Callable[..., Any], trials: Any) -> Any:
    """`st.batch` chooses its chunks for the device at hand, so a program for another gets one chunk."""
    return jax.vmap(function)(trials) if sys.argv[1] == "lowered" else st.batch(function, trials)


def cholesky(share: float) -> Case:
    count = round(256 * share)
    return jnp.linalg.cholesky, (jnp.tile(jnp.eye(560) + 1, (count, 1, 1)),), count


def laplace(share: float) -> Case:
    return _filtered("laplace", _trials(round(256 * share), STEPS)[1])


def gradient(share: float) -> Case:
    run, arguments, steps = laplace(share)
    return (
        jax.value_and_grad(lambda *inputs: sum((level**2).mean() for level in run(*inputs))),
        arguments,
        steps,
    )


def belief(share: float) -> Case:
    signals = _trials(round(4096 * share), STEPS)[1].replace(counts=None)
    return _filtered("belief", jax.tree.map(lambda field: field.astype(jnp.float32), signals))


def volterra(share: float) -> Case:
    tracker = st.Tracker(st.Candidates.complete(100), measurement="volterra-lag")
    signals = st.Signals(np.random.default_rng(0).normal(size=(2, 100, 101)))
    params = st.Params(initial={"edge": 0.05})
    return lambda *inputs: tracker.filter(*inputs).edges, (params, signals), 2


def fits(share: float) -> Case:
    tracker, count = st.Tracker(st.Candidates.complete(15)), max(round(256 * share), 1)

    def fit(signals: st.Signals) -> jax.Array:
        return st.learning.optimise(tracker, st.Params(), signals, learn=("dynamics", "*.coupling")).loss

    return jax.vmap(fit), (_trials(count, 100)[1].replace(counts=None),), 1


def _factorisations(operation: Any, functions: dict[str, Any], inside: tuple[str, ...]) -> Iterator[str]:
    """The shape of each Cholesky factorisation, with the loops and branches that it stands in."""
    kind = operation.name.rpartition(".")[2]
    if kind == "call":
        yield from _factorisations(functions[operation.attributes["callee"].value], functions, inside)
    elif kind == "cholesky" or (
        kind == "custom_call" and "potrf" in str(operation.attributes["call_target_name"])
    ):
        shape = " × ".join(map(str, operation.operands[0].type.shape))
        yield json.dumps([shape, inside.count("while"), "case" in inside])
    for region in operation.regions:
        for block in region:
            for inner in block:
                # `platform_dependent` leaves a case with a single branch.
                around = () if kind == "case" and len(operation.regions) == 1 else (kind,)
                yield from _factorisations(inner.operation, functions, (*inside, *around))


def lowered(function: Callable[..., Any], arguments: tuple) -> dict[str, int]:
    jax.default_backend = lambda: "gpu"  # the first release reads it while tracing
    module = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {one.attributes["sym_name"].value: one.operation for one in module.body}
    return collections.Counter(_factorisations(functions["main"], functions, ()))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    mode, name, share = sys.argv[1:]
    cases = {case.__name__: case for case in (cholesky, laplace, gradient, belief, volterra, fits)}
    function, arguments, steps = cases[name](float(share))
    if mode == "lowered":
        print(json.dumps(lowered(function, arguments)))
    else:
        print(warm_seconds(jax.jit(function).lower(*arguments).compile(), *arguments) / steps)
