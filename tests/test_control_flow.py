import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from simtrack_jax import control_flow
from simtrack_jax.control_flow import at_once, in_blocks, in_turn, when


@pytest.mark.parametrize(("values", "runs"), [([[-1.0, -2], [-3, -4]], False), ([[-1.0, 4], [-3, 9]], True)])
def test_a_branch_runs_only_if_some_trial_needs_it(values, runs):
    calls = []

    def root(x):
        def compute():
            jax.debug.callback(lambda: calls.append(1))
            return jnp.sqrt(x)

        return when(x > 0, compute, x)

    values = np.array(values)
    found = jax.block_until_ready(jax.jit(jax.vmap(jax.vmap(root)))(values))
    np.testing.assert_allclose(found, np.where(values > 0, np.sqrt(abs(values)), values))
    assert bool(calls) == runs


def test_a_branch_that_is_not_taken_leaves_no_nan_in_the_gradient():
    slopes = jax.grad(lambda xs: jax.vmap(lambda x: when(x > 0, lambda: jnp.sqrt(x), 3 * x))(xs).sum())
    np.testing.assert_allclose(jax.jit(slopes)(np.array([-1.0, 4.0])), [3, 0.25])


@pytest.mark.parametrize(("platform", "loops"), [("cpu", True), ("cuda", False)])
def test_factorisations_take_turns_on_a_cpu_alone(platform, loops):
    shifted = in_turn(lambda matrix, shift: jnp.linalg.cholesky(matrix + shift * jnp.eye(2)))
    batched, arguments = jax.jit(jax.vmap(shifted, (None, 0))), (np.ones((2, 2)), np.arange(1.0, 4))
    text = batched.trace(*arguments).lower(lowering_platforms=(platform,)).as_text()
    assert ("stablehlo.while" in text) == loops
    expected = np.linalg.cholesky(1 + arguments[1][:, None, None] * np.eye(2))
    np.testing.assert_allclose(batched(*arguments), expected)


def test_a_call_in_turn_takes_a_batch_of_tangents_alone():
    roots = in_turn(lambda values: jnp.diagonal(jnp.linalg.cholesky(jnp.diag(values))))
    np.testing.assert_allclose(jax.jacfwd(roots)(jnp.array([1.0, 4])), np.diag([0.5, 0.25]))


def test_blocks_that_do_not_divide_the_rows_give_every_row(monkeypatch):
    monkeypatch.setattr(control_flow, "_VALUES_AT_ONCE", 6)
    rows = np.arange(14.0).reshape(7, 2)
    np.testing.assert_allclose(in_blocks(jnp.sum, jnp.asarray(rows), 2), rows.sum(1))


def test_what_the_steps_share_is_not_repeated_for_each():
    own, shared = at_once(lambda x: (2 * x, jnp.ones(5), "name"), jnp.arange(3.0))
    assert own[1:] == (None, None) and shared[0] is None
    doubled, ones, name = eqx.combine(own, shared)
    assert (doubled.tolist(), ones.shape, name) == ([0, 2, 4], (5,), "name")
