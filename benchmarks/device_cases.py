"""One case of `benchmarks.device` in its own process. It takes a name and a share, and prints seconds."""

import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import simtrack_jax as st
from benchmarks.timing import warm_seconds

STEPS = 4
Case = tuple[Callable[..., Any], tuple, int]
"""A function, its arguments, and the number of steps of single trials in one call."""


def _trials(count: int, steps: int, features: int = 5) -> tuple[st.Complex, st.Signals]:
    def draw(key: jax.Array) -> tuple[st.Complex, st.Signals]:
        return st.simulate(key, st.Candidates.complete(15), st.Params(), steps=steps, features=features)

    return jax.lax.map(draw, jax.random.split(jax.random.key(0), count))


def _filtered(method: str, signals: st.Signals) -> Case:
    tracker = st.Tracker(st.Candidates.complete(15), method=method)

    def run(params: st.Params, trials: st.Signals) -> st.Complex:
        track = st.batch(lambda one: tracker.filter(params, one, keep=st.Complex._fields), trials)
        return st.Complex(track.edges, track.triangles)

    return run, (st.Params(), signals), signals.nodes.shape[0] * signals.nodes.shape[1]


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


def terms(share: float) -> Case:
    tracker = st.Tracker(st.Candidates.complete(100), measurement="terms")
    signals = st.Signals(np.random.default_rng(0).normal(size=(16, 100, 100)))
    return lambda *inputs: tracker.smooth(*inputs).edges, (st.Params(), signals), len(signals)


def fits(share: float) -> Case:
    tracker, count = st.Tracker(st.Candidates.complete(15)), max(round(256 * share), 1)

    def fit(signals: st.Signals) -> jax.Array:
        return st.learning.optimise(tracker, st.Params(), signals, learn=("dynamics", "*.coupling")).loss

    return jax.vmap(fit), (_trials(count, 100)[1].replace(counts=None),), 1


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    name, share = sys.argv[1:]
    cases = {case.__name__: case for case in (cholesky, laplace, gradient, belief, terms, fits)}
    function, arguments, steps = cases[name](float(share))
    print(warm_seconds(jax.jit(function).lower(*arguments).compile(), *arguments) / steps)
