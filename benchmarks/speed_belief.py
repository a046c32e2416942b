"""The belief filter's lines of the speed table. It runs in float64, as the one call does."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp

import simtrack_jax as st
from benchmarks import graphical_lasso, speed_gaussian
from benchmarks.timing import Row, compile_timed, peak_bytes, warm_seconds
from benchmarks.trials import draw, uncounted

_NEIGHBOURS = 5
_LASSO_SETTINGS = 0.1, 3.0, "l1"  # the best for 50 samples a step, from benchmarks.accuracy


def sparse_params(nodes: int) -> st.Params:
    """The simulated experiment. Above 15 nodes its density falls, so that a node keeps 5 neighbours."""
    density = _NEIGHBOURS / (nodes - 1)
    changes = {"initial.edge": density, "dynamics.edge_birth": 0.02 * density}
    return st.Params().replace(changes if nodes > 15 else {})


@functools.cache
def problem(nodes: int, steps: int, features: int) -> tuple[st.Tracker, st.Params, st.Signals]:
    params, candidates = sparse_params(nodes), st.Candidates.complete(nodes)
    ((_, signals),) = draw(features, params, candidates=candidates, steps=steps, count=1)
    return st.Tracker(candidates), params, jax.device_put(uncounted(signals))


@functools.cache
def step_cost(nodes: int, steps: int) -> tuple[float, float, int]:
    """The seconds of a step, the seconds of compiling, and the bytes that a run needs beside its outputs."""
    tracker, params, signals = problem(nodes, steps, 1)
    run, compiling = compile_timed(tracker.filter, params, signals)
    return (
        warm_seconds(run, params, signals, repeats=20) / steps,
        compiling,
        peak_bytes(run, scratch_only=True),
    )


def _against_laplace() -> Iterator[Row]:
    laplace, work = 30 * speed_gaussian.step_seconds("laplace", 15), "belief run, N = 15, K = 30"
    yield Row(f"{work}, times faster than laplace", laplace / (30 * step_cost(15, 30)[0]))
    tracker, params, signals = problem(15, 30, 1)
    single = jax.tree.map(lambda field: field.astype(jnp.float32), signals)
    lean = jax.jit(functools.partial(tracker.filter, keep=st.Complex._fields))
    faster = laplace / warm_seconds(lean, params, single, repeats=20)
    yield Row("the same in float32, without the log evidence", faster)


def _against_the_lasso() -> Iterator[Row]:
    for nodes in (15, 100):
        tracker, params, signals = problem(nodes, 30, 50)
        alone = st.Signals(signals.nodes)
        ours = warm_seconds(compile_timed(tracker.smooth, params, alone)[0], params, alone)
        theirs = warm_seconds(graphical_lasso.edge_scores, jax.device_get(signals.nodes), _LASSO_SETTINGS)
        yield Row(f"belief smoother, N = {nodes}, times faster than one regain fit", theirs / ours)


def _with_size() -> Iterator[Row]:
    counts = {nodes: problem(nodes, 4, 1)[0].candidates.num_triangles for nodes in (50, 242)}
    small, large = (step_cost(nodes, 4)[0] / count for nodes, count in counts.items())
    yield Row("belief step per triangle, N = 242 over N = 50", large / small)
    one_pass = warm_seconds(jax.jit(lambda tables: 0.5 * tables + 1), jnp.ones((9, counts[242])), repeats=20)
    yield Row("belief step, N = 242, in passes over a (9, T) array", step_cost(242, 4)[0] / one_pass)


def _with_trials() -> Iterator[Row]:
    tracker, params, _ = problem(15, 30, 1)
    keys = jax.random.split(jax.random.key(0), 256)
    trials = st.batch(lambda key: uncounted(st.simulate(key, tracker.candidates, params)[1]), keys)
    each = warm_seconds(st.batch, jax.tree_util.Partial(tracker.filter, params), trials, budget=20) / len(
        keys
    )
    alone = warm_seconds(tracker.filter, params, trials[0], repeats=20)
    yield Row("a belief trial in a batch of 256, over a single trial", each / alone)


def _with_steps() -> Iterator[Row]:
    (short, _, few), (long, _, many) = step_cost(15, 300), step_cost(15, 3000)
    yield Row("time of 3,000 belief steps over 300", 10 * long / short)
    yield Row("their memory beside the inputs and outputs", many / few)


def rows() -> Iterator[Row]:
    for part in (_against_laplace, _against_the_lasso, _with_size, _with_trials, _with_steps):
        yield from part()
