"""Batches and their gradients inside `jax.set_mesh`, against the same outside it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, PartitionSpec
from jax.tree_util import Partial

import simtrack_jax as st

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_num_cpu_devices", 4)
ROWS = np.arange(24.0).reshape(8, 3)
TRACKER = st.Tracker(st.Candidates.complete(4))
TRIALS = st.Signals(np.random.default_rng(0).normal(size=(3, 2, 4, 2)))


def square(weights, row):
    return (row @ weights) ** 2


def edges():
    return st.batch(Partial(TRACKER.filter, st.Params()), TRIALS).edges


def check_sums():
    weights, rows = jnp.ones(3), jax.device_put(ROWS, PartitionSpec("a"))
    np.testing.assert_allclose(st.batch(lambda row: square(weights, row), ROWS[:7]), ROWS[:7].sum(1) ** 2)
    for bind in (lambda weights: Partial(square, weights), lambda weights: lambda row: square(weights, row)):
        gradient = jax.grad(lambda weights, bind=bind: st.batch(bind(weights), rows).sum())
        np.testing.assert_allclose(gradient(weights), 2 * ROWS.sum(1) @ ROWS)
        np.testing.assert_allclose(jax.jit(gradient)(weights), 2 * ROWS.sum(1) @ ROWS)
    assert "shard_map" in str(jax.make_jaxpr(lambda: st.batch(Partial(square, weights), rows))())


expected = edges()
for kinds in [(AxisType.Explicit,), (AxisType.Auto,), (AxisType.Explicit, AxisType.Auto)]:
    with jax.set_mesh(jax.make_mesh((2,) * len(kinds), ("a", "b")[: len(kinds)], axis_types=kinds)):
        check_sums()
        if len(kinds) == 1:
            np.testing.assert_allclose(edges(), expected, atol=1e-12)
