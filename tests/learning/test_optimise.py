import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import simtrack_jax as st
from simtrack_jax.learning import information, optimise

CANDIDATES, STEPS = st.Candidates.complete(2), 200


class Normal(st.Method):
    """Evidence whose maximum and curvature are known in closed form: independent normal samples."""

    def parameters(self):
        return {
            "extra.mean": st.Parameter(0.0),
            "extra.deviation": st.Parameter(1.0, st.Domain.POSITIVE),
            "extra.idle": st.Parameter(0.5, st.Domain.PROBABILITY, st.Prior(0.5, 0.3)),
        }

    def init(self, candidates, params, known):
        return jnp.zeros(())

    def step(self, candidates, params, state, likelihood, signals, transitions):
        density = jax.scipy.stats.norm.logpdf(signals.nodes, params.extra["mean"], params.extra["deviation"])
        return state, st.Estimate(jnp.zeros(1), jnp.zeros(0), log_evidence=density.sum())

    def learnable(self, signals, *, supervised):
        return ()


TRACKER = st.Tracker(CANDIDATES, method=Normal())
SAMPLES = np.random.default_rng(0).normal(size=(4, STEPS, 2, 1)) * np.arange(1, 5).reshape(4, 1, 1, 1) + 1


def fit_one(nodes):
    return optimise(TRACKER, st.Params(), st.Signals(nodes), tolerance=1e-10, standard_errors=True)


@pytest.fixture(scope="module")
def batched():
    samples = SAMPLES.copy()
    samples[3, 7] = 1e200
    return jax.device_get(jax.jit(jax.vmap(fit_one))(samples))


def test_each_trial_reaches_its_own_maximum_with_the_textbook_errors(batched):
    flat = SAMPLES[:3].reshape(3, -1)
    np.testing.assert_allclose(batched.params.extra["mean"][:3], flat.mean(1), rtol=1e-5)
    np.testing.assert_allclose(batched.params.extra["deviation"][:3], flat.std(1), rtol=1e-5)
    errors = batched.standard_errors
    np.testing.assert_allclose(errors["extra.mean"][:3], flat.std(1) / np.sqrt(2 * STEPS), rtol=1e-2)
    np.testing.assert_allclose(errors["extra.deviation"][:3], flat.std(1) / np.sqrt(4 * STEPS), rtol=1e-2)
    assert np.isinf(errors["extra.idle"]).all()


class Rippled(Normal):
    """The same evidence with a ripple of a hundredth of a nat, which rules its curvature at any one point."""

    def step(self, candidates, params, state, likelihood, signals, transitions):
        state, plain = super().step(candidates, params, state, likelihood, signals, transitions)
        ripple = 0.01 * jnp.sin(500 * params.extra["mean"]) / STEPS
        return state, st.Estimate(plain.edges, plain.triangles, log_evidence=plain.log_evidence + ripple)


def test_a_ripple_in_the_evidence_does_not_set_the_errors():
    fitted = st.fit(st.Tracker(CANDIDATES, method=Rippled()), st.Params(), st.Signals(SAMPLES[0]))
    textbook = SAMPLES[0].std() / np.sqrt(2 * STEPS)
    assert fitted.standard_errors["extra.mean"] == pytest.approx(textbook, rel=0.1)


class Trapped(Normal):
    """A ripple so steep that the evidence has a local maximum every thousandth of a unit."""

    def step(self, candidates, params, state, likelihood, signals, transitions):
        state, plain = super().step(candidates, params, state, likelihood, signals, transitions)
        ripple = 0.5 * jnp.cos(6000 * params.extra["mean"]) / STEPS
        return state, st.Estimate(plain.edges, plain.triangles, log_evidence=plain.log_evidence + ripple)


@pytest.mark.parametrize(
    ("method", "options"),
    [(Trapped(), {}), (Normal(), {"optimizer": optax.sgd(1e-9)})],
    ids=["ripple", "crawl"],
)
def test_a_fit_that_stalls_short_of_the_optimum_does_not_claim_it(method, options):
    def fit(mean):
        start, signals = st.Params(extra={"mean": mean}), st.Signals(SAMPLES[0])
        return optimise(st.Tracker(CANDIDATES, method=method), start, signals, learn="extra.mean", **options)

    found = jax.jit(jax.vmap(fit))(jnp.linspace(-30, 1, 32))
    nats_short = STEPS * (found.params.extra["mean"] - SAMPLES[0].mean()) ** 2
    assert found.converged.any() and (nats_short[found.converged] < 3).all()
    assert ((found.status == st.Status.OK) == found.converged).all()


@pytest.mark.slow
def test_a_belief_fit_is_not_held_by_the_ripples_of_its_evidence():
    candidates, true = (
        st.Candidates.complete(7),
        st.Params(dynamics={"edge_birth": 0.2, "edge_survival": 0.7}),
    )
    key = jax.random.split(jax.random.key(4), 6)[3]
    signals = st.simulate(key, candidates, true, steps=60, features=40)[1].replace(counts=None)
    found = st.fit(st.Tracker(candidates), st.Params(), signals, learn="dynamics.edge_*")
    rates = found.params.dynamics.edge_birth, found.params.dynamics.edge_survival
    assert found.converged and rates == pytest.approx((0.2, 0.7), abs=0.04)


def test_the_information_of_normal_samples_is_the_textbook_one():
    def at_the_maximum(nodes):
        params = st.Params(extra={"mean": nodes.mean(), "deviation": nodes.std()})
        return information(TRACKER, params, st.Signals(nodes))

    one, many = at_the_maximum(SAMPLES[1]), jax.jit(jax.vmap(at_the_maximum))(SAMPLES)
    assert one.keys == ("extra.deviation", "extra.idle", "extra.mean")
    expected = np.diag([4 * STEPS, 0, 2 * STEPS]) / SAMPLES[1].var()
    np.testing.assert_allclose([one.matrix, many.matrix[1]], [expected] * 2, rtol=0.01, atol=1e-9)
    errors = [one.standard_errors[key] for key in one.keys]
    np.testing.assert_allclose(errors, [expected[0, 0] ** -0.5, np.inf, expected[2, 2] ** -0.5], rtol=0.01)
    np.testing.assert_allclose(one.open_directions, [[0, 1, 0]], atol=1e-9)
    with pytest.raises(st.ComputationError, match="not finite"):
        information(TRACKER, st.Params(extra={"mean": 1e200, "deviation": 1}), st.Signals(SAMPLES[1]))


class Product(Normal):
    """Only the product of two factors shows in the data."""

    def parameters(self):
        return {"extra.mean": st.Parameter(1.0), "extra.factors": st.Parameter([1, 1], st.Domain.POSITIVE)}

    def step(self, candidates, params, *rest):
        return super().step(
            candidates, params.replace({"extra.deviation": params.extra["factors"].prod()}), *rest
        )


def test_a_ridge_is_an_open_direction_and_spares_the_other_errors():
    params = st.Params(extra={"mean": SAMPLES[0].mean(), "factors": [4, SAMPLES[0].std() / 4]})
    found = information(st.Tracker(CANDIDATES, method=Product()), params, st.Signals(SAMPLES[0]))
    assert found.keys == ("extra.factors[0]", "extra.factors[1]", "extra.mean")
    (direction,) = found.open_directions
    np.testing.assert_allclose(direction * np.sign(direction[1]), [-(0.5**0.5), 0.5**0.5, 0], atol=1e-6)
    errors = [found.standard_errors[key] for key in found.keys]
    np.testing.assert_allclose(errors, [np.inf, np.inf, SAMPLES[0].std() / np.sqrt(2 * STEPS)], rtol=0.01)


def test_a_trial_that_cannot_start_is_flagged_alone(batched):
    assert batched.status.tolist() == [st.Status.OK] * 3 + [st.Status.NOT_FINITE]
    assert batched.converged.tolist() == [True] * 3 + [False]
    assert batched.params.extra["deviation"][3] == 1 and np.isinf(batched.standard_errors["extra.mean"][3])


def test_fit_is_the_same_descent(batched):
    fitted = st.fit(TRACKER, st.Params(), st.Signals(SAMPLES[1]), tolerance=1e-10)
    assert fitted.losses.min() == pytest.approx(batched.loss[1], rel=1e-12)
    assert fitted.standard_errors == pytest.approx(
        {key: one[1] for key, one in batched.standard_errors.items()}, rel=1e-4
    )
    assert "does not determine extra.idle" in fitted.notes[-1]


def test_a_fit_cut_short_says_so_in_single_precision_too():
    with jax.enable_x64(False):
        found = optimise(TRACKER, st.Params(), st.Signals(SAMPLES[2].astype(np.float32)), steps=3)
    assert (found.status, found.iterations, found.converged) == (st.Status.NOT_CONVERGED, 3, False)
    with pytest.raises(st.InputError, match="come from the evidence"):
        optimise(TRACKER, st.Params(), st.Signals(SAMPLES[0]), loss=st.losses.brier, standard_errors=True)


@pytest.mark.slow
def test_a_batch_of_belief_fits_finds_each_coupling():
    candidates, couplings = st.Candidates.complete(5), jnp.array([3.0, 12.0])
    dense = st.Params(
        initial={"edge": 0.9}, dynamics={"edge_birth": 0.3}
    )  # so that some triangles are filled

    def trial(coupling):
        true = dense.replace({"edge_signal.coupling": coupling})
        _, signals = st.simulate(jax.random.key(0), candidates, true, steps=30, features=20)
        options = {"learn": "edge_signal.coupling", "standard_errors": True}
        return optimise(st.Tracker(candidates), dense, signals.replace(counts=None), **options)

    found = st.batch(trial, couplings, chunk=2)
    errors = found.standard_errors["edge_signal.coupling"]
    assert found.converged.all() and (errors < couplings / 4).all()
    assert (abs(found.params.edge_signal.coupling - couplings) < 3 * errors).all()
