import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st

PARAMS = st.Params(dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_survival": 0.8})


# Two runs on a GPU differ by about 5e-10, which a central difference divides by its step.
NOISE = 1e-6 if jax.default_backend() == "cpu" else 2e-5

# Each rule compiles a gradient of its own. The quick tests take the solver without and with barriers.
QUICK = ("ekf", "laplace")
every_rule = pytest.mark.parametrize(
    "method",
    [pytest.param(rule, marks=[pytest.mark.slow] * (rule not in QUICK)) for rule in st.gaussian.RULES],
    indirect=True,
)


def summary(track):
    """A number that every output bears on."""
    outputs = (
        track.edges,
        track.triangles,
        track.edge_variance,
        track.triangle_variance,
        track.log_evidence / 50,
    )
    return sum(jnp.sin(3 * output + 1).sum() for output in outputs)


@functools.cache
def gradient(tracker):
    return jax.jit(jax.grad(lambda *inputs: summary(tracker.filter(*inputs)), argnums=(0, 1)))


def with_holes(signals):
    nodes, edges, counts = (field.copy() for field in (signals.nodes, signals.edges, signals.counts))
    nodes[1, 2, 0] = edges[2, 3] = counts[3, 1] = np.nan
    nodes[5] = edges[5] = counts[5] = np.nan
    return st.Signals(nodes, edges, counts=counts)


@every_rule
def test_gradients_agree_with_central_differences_where_data_is_missing(trial, tracker):
    signals = with_holes(trial[2])
    by_params, by_signals = gradient(tracker)(PARAMS, signals)

    def difference(moved, size=1e-4):
        ahead, behind = (summary(tracker.filter(*moved(step))) for step in (size, -size))
        return (ahead - behind) / (2 * size)

    for key in PARAMS.select(["dynamics", "initial", "variance", "barrier"]):
        value, section, name = PARAMS.to_dict()[key], *key.split(".")
        expected = difference(
            lambda step, key=key, value=value: (PARAMS.replace({key: value * (1 + step)}), signals)
        )
        found = value * getattr(getattr(by_params, section), name)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=NOISE, err_msg=key)
    for name in ("nodes", "edges"):
        values = getattr(signals, name)
        direction = np.random.default_rng(0).normal(size=values.shape)
        expected = difference(
            lambda step, name=name, values=values, direction=direction: (
                PARAMS,
                signals.replace(**{name: values + step * direction}),
            ),
            size=1e-6,
        )
        np.testing.assert_allclose((getattr(by_signals, name) * direction).sum(), expected, rtol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"initial": {"edge": 0}},
        {"dynamics": {"edge_birth": 0, "edge_survival": 1, "triangle_birth": 0, "triangle_survival": 1}},
        {"barrier": {"box": 1e-12}},
    ],
)
@every_rule
def test_gradients_are_finite_on_the_boundary(trial, tracker, settings):
    slopes = gradient(tracker)(st.Params(**settings), with_holes(trial[2]))
    assert all(np.isfinite(slope).all() for slope in jax.tree.leaves(slopes))


@pytest.mark.slow
@pytest.mark.parametrize("method", QUICK, indirect=True)
def test_forward_mode_equals_reverse_mode(trial, tracker):
    inputs = jax.tree.map(jnp.asarray, (PARAMS, with_holes(trial[2])))
    direction = jax.tree.map(lambda leaf: jnp.cos(jnp.nan_to_num(leaf)), inputs)
    forward = jax.jit(lambda *args: jax.jvp(lambda *inputs: summary(tracker.filter(*inputs)), *args)[1])
    products = jax.tree.map(np.vdot, gradient(tracker)(PARAMS, with_holes(trial[2])), direction)
    np.testing.assert_allclose(forward(inputs, direction), sum(jax.tree.leaves(products)), rtol=1e-6)


@every_rule
def test_the_smoothness_variance_is_learned_only_from_a_known_topology(trial, method, tracker):
    supervised, alone = (
        set(PARAMS.select(tracker.method.learnable(trial[2], supervised=flag))) for flag in (True, False)
    )
    slopes = gradient(tracker)(PARAMS, with_holes(trial[2]))[0]
    moving = {
        f"{section}.{name}"
        for section in ("dynamics", "variance", "barrier")
        for name, slope in vars(getattr(slopes, section)).items()
        if slope != 0
    }
    assert supervised == moving
    assert alone == moving - {"variance.smoothness", "barrier.inclusion", "barrier.box"}
