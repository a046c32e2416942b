import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import minimize_scalar, rosen, rosen_der

import simtrack_jax as st
from simtrack_jax.learning.trust_region import TRUST_REGION

CANDIDATES = st.Candidates.complete(5)
TRUE = st.Params(dynamics={"edge_birth": 0.1, "edge_survival": 0.9})


class Leaky(st.Method):
    """An update rule from outside the package: a running mean of each simplex's evidence."""

    def init(self, candidates, params, known):
        return st.Complex(jnp.zeros(candidates.num_edges), jnp.zeros(candidates.num_triangles))

    def step(self, candidates, params, state, likelihood, signals, transitions):
        belief = jax.tree.map(jax.nn.sigmoid, state)
        ratios, _ = likelihood.ratios(belief, likelihood.start(belief))
        state = jax.tree.map(
            lambda old, new: jax.nn.sigmoid(params.extra["memory"]) * old + new, state, ratios
        )
        edges, triangles = jax.tree.map(jax.nn.sigmoid, state)
        return state, st.Estimate(edges, triangles * edges[candidates.triangle_edges].prod(axis=1))

    def learnable(self, signals, *, supervised):
        return ()


LEAKY, START = st.Tracker(CANDIDATES, method=Leaky()), TRUE.replace({"extra.memory": -2.0})


@pytest.fixture(scope="module")
def simulated():
    return jax.device_get(st.simulate(jax.random.key(0), CANDIDATES, TRUE, steps=20, features=2))


@pytest.mark.slow
def test_a_rule_of_ones_own_goes_through_filter_grad_vmap_and_fit(simulated):
    truth, signals = simulated

    @jax.jit
    def loss(memory):
        return st.losses.brier(LEAKY.filter(START.replace({"extra.memory": memory}), signals), truth)

    slopes = jax.vmap(jax.grad(loss))(jnp.array([-2.0, 0.0]))
    np.testing.assert_allclose(slopes[1], (loss(1e-5) - loss(-1e-5)) / 2e-5, rtol=1e-5)
    fitted = st.fit(LEAKY, START, signals, truth, tolerance=1e-9)
    assert fitted.learned == ("extra.memory",) and fitted.converged
    assert fitted.params.extra["memory"] == pytest.approx(
        float(minimize_scalar(loss, bounds=(-3, 3)).x), abs=1e-2
    )


@pytest.mark.slow
def test_several_sequences_an_optimiser_and_a_loss_of_ones_own(simulated):
    truth, signals = simulated
    reverse = jax.tree.map(lambda field: field[::-1], simulated)
    options = {"optimizer": optax.adam(0.1), "loss": st.losses.cross_entropy, "steps": 5}
    fitted = st.fit(LEAKY, START, [signals, reverse[1]], [truth, reverse[0]], **options)
    each = [st.losses.cross_entropy(LEAKY.filter(START, s), t) for t, s in (simulated, reverse)]
    assert fitted.losses[0] == pytest.approx(np.mean(each)) and fitted.losses[-1] < fitted.losses[0]
    assert not fitted.converged and "before the loss had settled" in fitted.notes[0]


def test_a_failed_step_never_poisons_the_fit(simulated):
    truth, signals = simulated

    def wall(params, steps):
        return jnp.where(params.extra["memory"] > -1.5, jnp.nan, 0)

    fitted = st.fit(LEAKY, START, signals, truth, penalty=wall)
    assert -1.7 < fitted.params.extra["memory"] <= -1.5 and "failed" in fitted.notes[0]
    assert not fitted.converged
    np.testing.assert_allclose(
        fitted.losses.min(), st.losses.brier(LEAKY.filter(fitted.params, signals), truth)
    )
    with pytest.raises(st.ComputationError, match="cannot start"):
        st.fit(LEAKY, START.replace({"extra.memory": 0.0}), signals, truth, penalty=wall)


@pytest.mark.slow
def test_without_a_truth_a_gaussian_fit_leaves_the_smoothness_variance(simulated):
    tracker, signals = st.Tracker(CANDIDATES, method="laplace"), simulated[1]
    options = {"learn": ("variance", "dynamics"), "freeze": "*_survival", "steps": 200, "patience": 200}
    fitted = st.fit(tracker, TRUE, signals, **options)
    changed = [key for key, value in fitted.params.to_dict().items() if np.any(value != TRUE.to_dict()[key])]
    assert changed == list(TRUE.select(["*_birth", "*_count"])) and "left alone" in fitted.notes[0]
    assert len(fitted.losses) == 200 and fitted.losses.min() < fitted.losses[0]
    with pytest.raises(st.InputError, match="learns from its counts"):
        st.fit(tracker, TRUE, signals.replace(counts=None))


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.slow
def test_two_hundred_belief_iterations_stay_finite(simulated, x64):
    with jax.enable_x64(x64):
        fitted = st.fit(
            st.Tracker(CANDIDATES), TRUE, simulated[1].replace(counts=None), steps=200, patience=200
        )
    assert len(fitted.losses) == 200 and fitted.losses.min() < fitted.losses[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"freeze": "*"}, "nothing to learn"),
        ({"learn": "dynamic.*"}, "Unknown parameter"),
        ({"steps": 0}, "at least 1"),
    ],
)
def test_bad_options_are_named(simulated, options, cause):
    with pytest.raises(st.InputError, match=cause):
        st.fit(LEAKY, START, simulated[1], simulated[0], **options)


def test_the_default_optimiser_follows_a_curved_ridge():
    update_with, point = jax.jit(TRUST_REGION.update), np.array([-1.2, 1.0])
    state = TRUST_REGION.init(point)
    for _ in range(80):
        update, state = update_with(rosen_der(point), state, point, value=rosen(point))
        point = point + np.asarray(update)
    np.testing.assert_allclose(point, 1, atol=1e-4)
