"""What a surrogate keeps and loses, and the test built on it."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.learning.surrogates import SurrogateTest, normal_scores, randomise_phases


def table(seed, product):
    """Four correlated nodes; the first also follows the product of the next two."""
    rng = np.random.default_rng(seed)
    values = rng.standard_t(5, size=(400, 4)) + rng.normal(size=(400, 1))
    values[:, 0] += product * values[:, 1] * values[:, 2]
    values[rng.random(values.shape) < 0.05] = np.nan
    return values


@pytest.mark.parametrize("length", [999, 1000])
def test_a_surrogate_keeps_every_lagged_covariance_and_loses_the_third_moment(length):
    samples = np.random.default_rng(0).normal(size=(2, 3, length))
    samples[:, 2] += samples[:, 0] * samples[:, 1] + np.roll(samples[:, 0], 1, axis=-1)
    surrogate = np.asarray(randomise_phases(jax.random.key(0), samples))
    for lag in (0, 1, 5):
        before, after = (z @ np.roll(z, lag, axis=-1).swapaxes(1, 2) for z in (samples, surrogate))
        np.testing.assert_allclose(after, before, atol=1e-8)
    np.testing.assert_allclose(surrogate.mean(-1), samples.mean(-1), atol=1e-12)
    assert samples.prod(1).mean() > 0.8
    assert abs(surrogate.prod(1).mean()) < 0.15


def test_normal_scores_undo_skew_and_leave_gaps_and_constants_at_zero():
    gaussian = np.random.default_rng(0).normal(size=(2, 3, 500))
    samples = np.exp(gaussian)
    samples[:, 1], samples[0, 2] = 7.0, np.nan
    scores = normal_scores(samples)
    assert np.corrcoef(scores[:, 0].ravel(), gaussian[:, 0].ravel())[0, 1] > 0.99
    assert not scores[:, 1].any()
    assert not scores[0, 2].any()


def test_the_p_value_counts_the_signals_and_the_ties():
    outcome = SurrogateTest(observed=0.2, surrogates=np.array([0.1, 0.2, 0.3, 0.0]), unsettled=0.25)
    assert outcome.p_value == 3 / 5
    assert "p = 0.6" in repr(outcome)
    assert "not settled in 25.0%" in repr(outcome)


def test_a_product_is_detected_and_its_absence_is_not():
    def p_value(seed, product):
        return st.surrogate_test(table(seed, product), window=100, surrogates=19, seed=seed).p_value

    assert p_value(0, 0.4) == 0.05
    assert 0.25 < np.mean([p_value(seed, 0.0) for seed in range(8)]) < 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measurement": "sem"}, "nothing to test"),
        ({"measurement": "curl"}, "nothing to test"),
        ({"candidates": [(0, 1), (1, 2), (2, 3)]}, "close a triangle"),
        ({"stride": 50}, "Overlapping windows"),
        ({"surrogates": 0}, "surrogates must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
@pytest.mark.filterwarnings("ignore::simtrack_jax.DataWarning")
def test_a_test_that_would_mean_nothing_is_refused(options, message):
    with pytest.raises(st.InputError, match=message):
        st.surrogate_test(table(0, 0.0), window=100, **options)
