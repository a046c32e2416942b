"""Fits under `vmap`, a network that gives the rates, and what derivatives cost.

python -m benchmarks.differentiable [grid] [network] [costs] [optimisers]
"""

import functools
import itertools
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import simtrack_jax as st
from benchmarks.table import header, row, run_jobs
from benchmarks.timing import peak_bytes
from benchmarks.trials import QUICK_RATES, uncounted

_BIRTHS, _SURVIVALS, _SEEDS = (0.02, 0.05, 0.1, 0.2, 0.4), (0.5, 0.7, 0.9, 0.98), 10


def grid() -> None:
    """Fits without labels from the default parameters, to 60 steps of 40 samples on 7 nodes."""
    tracker = st.Tracker(st.Candidates.complete(7))

    def trial(given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
        key, (birth, survival) = given
        true = st.Params(dynamics={"edge_birth": birth, "edge_survival": survival})
        signals = uncounted(st.simulate(key, tracker.candidates, true, steps=60, features=40)[1])
        found = st.learning.optimise(tracker, st.Params(), signals, learn="dynamics.edge_*")
        both = jax.tree.map(lambda *values: jnp.stack(values), true, found.params)
        evidence = jax.vmap(lambda params: tracker.filter(params, signals).log_evidence.sum())(both)
        return evidence[0] - evidence[1], found.converged, found.iterations

    rates = np.repeat(list(itertools.product(_BIRTHS, _SURVIVALS)), _SEEDS, axis=0)
    keys = jax.random.split(jax.random.key(0), len(rates))
    short, converged, iterations = jax.device_get(st.batch(trial, (keys, rates), chunk=_SEEDS))
    header("fits", "converged", "3 nats or more under the truth", "most nats under it", "mean iterations")
    row(len(rates), converged.sum(), (short >= 3).sum(), short.max(), f"{iterations.mean():.0f}")


def network() -> None:
    """A birth rate that rises thirtyfold with an input, from 400 steps of node signals alone."""
    candidates, inputs = st.Candidates.complete(7), np.random.default_rng(0).uniform(-1, 1, 400)

    def birth(now: Any) -> Any:
        return 0.015 * 30 ** ((now + 1) / 2)

    def learned(params: st.Params, now: jax.Array) -> dict[str, jax.Array]:
        return {"dynamics.edge_birth": jax.nn.sigmoid(params.extra["network"](now) - 2)}

    true, points = st.Params(dynamics={"edge_survival": 0.7}), np.linspace(-1, 1, 5)
    tracker = st.Tracker(candidates, rates=learned)
    header("seed", *(f"fit / true at {birth(point):.3f}" for point in points), "converged")
    for seed in range(3):
        data_key, network_key = jax.random.split(jax.random.key(seed))
        driven = {"inputs": inputs, "rates": lambda _, now: {"dynamics.edge_birth": birth(now)}}
        nodes = st.simulate(data_key, candidates, true, features=100, **driven)[1].nodes
        start = st.Params(extra={"network": eqx.nn.MLP("scalar", "scalar", 8, 1, jnp.tanh, key=network_key)})
        learn = "extra", "dynamics.edge_survival"
        found = st.fit(tracker, start, st.Signals(nodes, inputs=inputs), learn=learn)
        rates = jax.vmap(functools.partial(learned, found.params))(points)["dynamics.edge_birth"]
        row(seed, *(f"{ratio:.2f}" for ratio in rates / birth(points)), found.converged)


def _seconds(function: Callable[..., Any], *args: Any) -> float:
    """The least processor time of five warm calls."""
    times = []
    for _ in range(6):
        start = time.process_time()
        jax.block_until_ready(function(*args))
        times.append(time.process_time() - start)
    return min(times[1:])


def costs() -> None:
    """On 15 nodes, with 10 steps of 5 samples."""
    candidates, params = st.Candidates.complete(15), jax.device_put(st.Params())
    truth, signals = st.simulate(jax.random.key(0), candidates, params, steps=10, features=5)
    header("method", "gradient / loss", "eager step / jitted step", "memory of 64 trials / 8, at chunk=2")
    for method, given in (("belief", uncounted(signals)), ("laplace", signals)):
        tracker = st.Tracker(candidates, method=method)

        def loss(params: st.Params, one: st.Signals, tracker: st.Tracker = tracker) -> jax.Array:
            return st.losses.brier(tracker.filter(params, one), truth)

        def batched(params: st.Params, trials: st.Signals) -> jax.Array:
            return st.batch(jax.tree_util.Partial(loss, params), trials, chunk=2).sum()

        plain, gradient = (_seconds(jax.jit(one), params, given) for one in (loss, jax.value_and_grad(loss)))
        step = params, tracker.filter(params, given).state, given[0]
        eager, jitted = (_seconds(one, *step) for one in (tracker.step, jax.jit(tracker.step)))
        sizes = []
        for count in (8, 64):
            trials = jax.tree.map(lambda field, count=count: jnp.stack([field] * count), given)
            compiled = jax.jit(jax.grad(batched)).lower(params, trials).compile()
            sizes.append(peak_bytes(compiled, scratch_only=True))
        row(method, *(f"{ratio:.2f}" for ratio in (gradient / plain, eager / jitted, sizes[1] / sizes[0])))


def optimisers() -> None:
    """The default beside Optax's L-BFGS with its line search, on the evidence of 40 steps on 7 nodes."""
    tracker, true = st.Tracker(st.Candidates.complete(7)), st.Params(dynamics=QUICK_RATES)
    start = st.Params(node_signal={"coupling": 3.0, "scale": 0.7})
    keys = start.select(["dynamics.edge_*", "initial.edge", "node_signal.coupling", "node_signal.scale"])
    domains, lbfgs = {key: tracker.parameters()[key].domain for key in keys}, optax.lbfgs()

    def loss(free: dict[str, jax.Array], signals: st.Signals) -> jax.Array:
        params = start.replace({key: domains[key].constrain(free[key]) for key in keys})
        return st.losses.surprise(tracker.filter(params, signals)) + st.losses.weak_prior(params, 40.0) / 40

    @jax.jit
    def advance(free: dict[str, jax.Array], state: Any, signals: st.Signals) -> tuple[Any, Any]:
        own = functools.partial(loss, signals=signals)
        value, slopes = optax.value_and_grad_from_state(own)(free, state=state)
        moves, state = lbfgs.update(slopes, state, free, value=value, grad=slopes, value_fn=own)
        return optax.apply_updates(free, moves), state

    header("seed", "gradients: default", "line search", "nats by which the default is better")
    for seed in range(8):
        drawn = st.simulate(jax.random.key(seed), tracker.candidates, true, steps=40, features=40)[1]
        signals = st.Signals(drawn.nodes)
        ours = st.fit(tracker, start, signals, learn=keys).losses
        free = {key: domains[key].unconstrain(start.to_dict()[key]) for key in keys}
        state, gradients, values = lbfgs.init(free), 1, []
        # It stops as `fit` does.
        while len(values) < 10 or (values[-10] - values[-1] > 0.2 / 40 and len(values) < 200):
            free, state = advance(free, state, signals)
            gradients += int(optax.tree.get(state, "num_linesearch_steps"))
            values.append(float(optax.tree.get(state, "value")))
        row(seed, len(ours), gradients, f"{40 * (np.nanmin(values) - ours.min()):.1f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run_jobs(grid, network, costs, optimisers)
