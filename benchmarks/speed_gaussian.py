"""The Gaussian filters' speed, against one LAPACK Cholesky factorisation of size E + T and against CVXPY."""

import functools
import time

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg

import simtrack_jax as st
from benchmarks.paper_cvxpy import solve_update
from benchmarks.paper_scores import converged
from benchmarks.timing import Row, compile_timed, warm_seconds

STEPS = {15: 30, 25: 10}  # by the number of nodes
METHODS = ("laplace", "iekf", "cm", "ekf", "rls")


def cholesky_seconds(size: int) -> float:
    """The best time of `dpotrf` alone, working in place."""
    noise = np.random.default_rng(0).random((size, size))
    matrix, times = noise + noise.T + size * np.eye(size), []
    for _ in range(20):
        scratch = np.array(matrix, order="F")
        start = time.perf_counter()
        scipy.linalg.lapack.dpotrf(scratch, lower=True, clean=False, overwrite_a=True)
        times.append(time.perf_counter() - start)
    return min(times)


@functools.cache
def _trial(nodes: int) -> tuple[st.Candidates, st.Complex, st.Signals]:
    candidates = st.Candidates.complete(nodes)
    return candidates, *st.simulate(jax.random.key(0), candidates, st.Params(), steps=STEPS[nodes])


@functools.cache
def step_seconds(method: str, nodes: int) -> float:
    """The mean time of a step in the simulated experiment, with its prediction and every output."""
    candidates, _, signals = _trial(nodes)
    run, _ = compile_timed(st.Tracker(candidates, method=method).filter, st.Params(), signals)
    return warm_seconds(lambda: converged(method, run(st.Params(), signals))) / STEPS[nodes]


def clarabel_seconds(nodes: int) -> float:
    """CVXPY's time with Clarabel for the Laplace update alone, over an early, a middle and a late step."""
    candidates, _, signals = _trial(nodes)
    params, tracker, times = st.Params(), st.Tracker(candidates, method="laplace"), []
    weights = float(params.barrier.inclusion), float(params.barrier.box)
    levels = np.repeat(np.eye(2), [candidates.num_edges, candidates.num_triangles], axis=1)
    variances = np.array(
        [params.variance.smoothness, params.variance.edge_count, params.variance.triangle_count]
    )
    state = tracker.init(params)
    for step, now in enumerate(signals):
        before, (state, _) = state.belief, tracker.step(params, state, now)
        if step % 10 != 5:
            continue
        prior = st.gaussian.predict(candidates, params, before)
        prediction = st.Complex(*jnp.split(prior.mean, [candidates.num_edges]))
        rows = np.vstack(
            [tracker.measurement.observe(candidates, params, now).linearise(prediction).rows, levels]
        )
        hessian = np.asarray(prior.precision.matrix + (rows.T / variances) @ rows)
        innovation = np.r_[0, now.counts] - rows @ prior.mean
        centre = np.asarray(prior.mean) + np.linalg.solve(hessian, (innovation / variances) @ rows)
        if np.abs(solve_update(candidates, hessian, centre, weights) - state.belief.mean).max() > 1e-2:
            raise st.ComputationError("CVXPY solved a different problem, so its time means nothing.")
        times.append(warm_seconds(solve_update, candidates, hessian, centre, weights, repeats=2))
    return float(np.mean(times))


def loss_seconds(method: str, nodes: int) -> tuple[float, float]:
    """A step's share of a Brier loss, and of that loss with its gradient for every parameter.

    The loss is cheaper than the forward run, since it needs neither the variances nor the evidence.
    """
    candidates, truth, signals = _trial(nodes)
    tracker = st.Tracker(candidates, method=method)

    def loss(params: st.Params, signals: st.Signals) -> jax.Array:
        track = tracker.filter(params, signals)
        return st.metrics.brier(jnp.hstack([track.edges, track.triangles]), jnp.hstack(truth)).mean()

    alone, both = (
        warm_seconds(jax.jit(f), st.Params(), signals, budget=15) for f in (loss, jax.value_and_grad(loss))
    )
    return alone / STEPS[nodes], both / STEPS[nodes]


def rows() -> list[Row]:
    """The Gaussian filters' lines of the speed table."""
    table = []
    for nodes in STEPS:
        candidates = _trial(nodes)[0]
        size, yardsticks = candidates.num_edges + candidates.num_triangles, []
        for method in METHODS:
            yardsticks.append(
                cholesky_seconds(size)
            )  # at several moments, so that no slow one flatters a step
            step_seconds(method, nodes)
        for method in METHODS:
            ratio = step_seconds(method, nodes) / min(yardsticks)
            table.append(Row(f"{method} step, N = {nodes}, in Cholesky factorisations", ratio))
    forward, (loss, gradient) = step_seconds("laplace", 15), loss_seconds("laplace", 15)
    faster = clarabel_seconds(15) / forward
    return [
        *table,
        Row("laplace step, N = 15, times faster than CVXPY with Clarabel", faster),
        Row("laplace loss and gradient, N = 15, in forward runs with every output", gradient / forward),
        Row("laplace loss and gradient, N = 15, in runs of the loss alone", gradient / loss),
    ]
