import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.learning import optimise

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
