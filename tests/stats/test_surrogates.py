"""What a surrogate keeps and loses, and the test built on it."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import simtrack_jax as st
from simtrack_jax.stats.marginals import normal_scores, symmetrise
from simtrack_jax.stats.surrogates import SurrogateTest, draw_surrogate
from simtrack_jax.stats.wild_bootstrap import WildBootstrap


def table(seed, product):
    """Four correlated nodes; the first also follows the product of the next two."""
    rng = np.random.default_rng(seed)
    values = rng.standard_t(5, size=(400, 4)) + rng.normal(size=(400, 1))
    values[:, 0] += product * values[:, 1] * values[:, 2]
    values[rng.random(values.shape) < 0.05] = np.nan
    return values


def surrogate_of(samples):
    return np.asarray(WildBootstrap.of(samples).draw(jax.random.key(0)))


def correlations(z, lag):
    z = z - z.mean(-1, keepdims=True)
    z = z / z.std((0, 2), keepdims=True)
    return np.einsum("kim,kjm->ij", z[..., lag:], z[..., : z.shape[-1] - lag]) / z[:, 0].size


def test_a_surrogate_keeps_the_lagged_correlations_and_loses_the_third_moment():
    samples = np.random.default_rng(0).normal(size=(8, 3, 1000))
    samples[:, 2] += samples[:, 0] * samples[:, 1] + np.roll(samples[:, 0], 1, axis=-1)
    samples = lfilter([1], [1, -0.6], samples)
    surrogate = surrogate_of(samples)
    for lag in (0, 1, 3):
        np.testing.assert_allclose(correlations(surrogate, lag), correlations(samples, lag), atol=0.04)
    assert (samples / samples.std((0, 2), keepdims=True)).prod(1).mean() > 0.3
    assert abs(surrogate.prod(1).mean()) < 0.08


def test_a_surrogate_keeps_loud_stretches_shared_tails_and_collinearity():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(4, 3, 1000)) * np.exp(rng.normal(size=(4, 1, 1000)) / 2)
    samples[..., :100] *= 3
    samples[:, 2] = samples[:, 0] - 2 * samples[:, 1]
    surrogate = surrogate_of(samples) * samples.std((0, 2), keepdims=True)
    assert np.corrcoef(np.abs(surrogate).ravel(), np.abs(samples).ravel())[0, 1] > 0.95
    assert abs(np.corrcoef(surrogate.ravel(), samples.ravel())[0, 1]) < 0.3
    np.testing.assert_allclose(surrogate[:, 2], surrogate[:, 0] - 2 * surrogate[:, 1], atol=0.1)


def test_short_steps_and_gaps_do_not_shorten_the_memory():
    rng = np.random.default_rng(0)
    samples = lfilter([1], [1, -0.8], rng.normal(size=(200, 3, 80)))[..., 50:]
    gaps = rng.random(samples.shape) < 0.1
    surrogate = surrogate_of(symmetrise(np.where(gaps, np.nan, samples)))
    np.testing.assert_allclose(*(np.diag(correlations(z, 1)) for z in (surrogate, samples)), atol=0.04)


@pytest.mark.parametrize("length", [4, 9, 40])
def test_a_surrogate_has_the_same_scores_and_gaps_whatever_the_nodes_hold(length):
    samples = np.random.default_rng(0).normal(size=(3, 6, length))
    samples[:, 1], samples[:, 2], samples[:, 3] = 7.0, samples[:, 0], samples[:, 3] > 1
    samples[0, 4], samples[1, 4, 1], samples[:, 5] = np.nan, 1e9, np.nan
    values = symmetrise(samples)
    scores, bootstrap = normal_scores(values), WildBootstrap.of(values)
    assert np.isfinite(bootstrap.draw(jax.random.key(0))).all()
    surrogate = np.asarray(draw_surrogate(jax.random.key(0), bootstrap, scores, np.isfinite(values)))
    for node in range(6):
        np.testing.assert_array_equal(np.sort(surrogate[:, node], None), np.sort(scores[:, node], None))
    assert not surrogate[np.isnan(samples)].any()
    assert not surrogate[:, 1].any()


@pytest.mark.parametrize(
    "seen_as",
    [
        lambda z, levels: z + levels,
        lambda z, levels: np.exp(z + levels / 3),
        lambda z, levels: levels - np.exp(z / 2),
        lambda z, levels: np.where(z == z.max(), -9999, np.exp(z)),
    ],
)
def test_scores_undo_skew_and_each_steps_level(seen_as):
    rng = np.random.default_rng(0)
    gaussian = rng.normal(size=(6, 2, 300))
    scores = normal_scores(symmetrise(seen_as(gaussian, 3 * rng.normal(size=(6, 2, 1)))))
    assert abs(np.corrcoef(scores.ravel(), gaussian.ravel())[0, 1]) > 0.97


def test_symmetric_tails_are_not_bent():
    samples = np.random.default_rng(0).standard_t(8, size=(4, 3, 200))
    np.testing.assert_allclose(symmetrise(samples), samples - np.median(samples, -1, keepdims=True))


def test_the_p_value_counts_the_signals_and_the_ties():
    outcome = SurrogateTest(observed=0.2, surrogates=np.array([0.1, 0.2, 0.3, 0.0]), unsettled=0.25)
    assert outcome.p_value == 3 / 5
    assert "p = 0.6" in repr(outcome)
    assert "not settled in 25.0%" in repr(outcome)


@pytest.mark.parametrize(
    "model", ["auto", pytest.param(st.model.measurements.Volterra(), marks=pytest.mark.slow)]
)
def test_a_product_is_detected_and_its_absence_is_not(model):
    def p_value(seed, product):
        options = {"measurement": model, "window": 100, "surrogates": 19, "seed": seed}
        return st.surrogate_test(table(seed, product), **options).p_value

    assert p_value(0, 0.4) == 0.05
    assert 0.25 < np.mean([p_value(seed, 0.0) for seed in range(8)]) < 0.8


def test_a_models_name_picks_the_lag():
    values = np.random.default_rng(0).normal(size=(400, 4))
    values[1:, 0] += 0.5 * values[:-1, 1] * values[:-1, 2]
    found = [
        st.surrogate_test(values, measurement=name).p_value for name in ("auto", "volterra-lag", "volterra")
    ]
    assert found[0] == found[1] == 0.01 and found[2] > 0.05
    assert st.surrogate_test(values, measurement="terms").p_value == 0.01
    assert st.surrogate_test(values, candidates=[(1, 2), (2, 3), (1, 3), (0, 1)]).p_value > 0.05


@pytest.mark.parametrize("kind", ["heavy tails", "log-normal", "skewed shocks"])
def test_p_values_are_not_small_for_a_mixture_that_is_not_gaussian(kind):
    def p_value(seed):
        rng = np.random.default_rng(seed)
        shocks = rng.standard_t(2.5, (400, 4)) if kind == "heavy tails" else rng.normal(size=(400, 4))
        mixing = rng.normal(scale=0.5, size=(4, 4))
        mixed = (
            np.exp(shocks / 2) @ (np.triu(mixing, 1) + np.eye(4))
            if kind == "skewed shocks"
            else shocks @ mixing
        )
        values = np.exp(mixed) if kind == "log-normal" else mixed
        return st.surrogate_test(values, window=100, surrogates=19, seed=seed).p_value

    assert np.mean([p_value(seed) for seed in range(24)]) > 0.4  # 0.525 ± 0.06 if the level holds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement": "sem"}, "nothing to test"),
        ({"measurement": "curl"}, "nothing to test"),
        ({"candidates": [(0, 1), (1, 2), (2, 3)]}, "close a triangle"),
        ({"stride": 50, "measurement": st.model.measurements.Volterra()}, "Overlapping windows"),
        ({"surrogates": 0}, "surrogates must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
@pytest.mark.filterwarnings("ignore::simtrack_jax.DataWarning")
def test_a_test_that_would_mean_nothing_is_refused(options, message):
    with pytest.raises(st.InputError, match=message):
        st.surrogate_test(table(0, 0.0), window=100, **options)
