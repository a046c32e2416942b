import numpy as np
import pytest
import scipy.signal

import simtrack_jax as st
from simtrack_jax.learning import prediction


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_the_predictions_are_as_wide_as_their_errors(memory):
    """With no graph the error is a value less its window's mean, and no normal beats one of that size."""
    noise = np.random.default_rng(0).normal(size=(200, 6, 120))
    samples = scipy.signal.lfilter([1], [1, -memory], noise)[..., -20:]
    candidates, held = st.Candidates.complete(6), prediction.held_samples(200, 20, fold=0)
    densities = prediction.log_densities(candidates, samples, held, prediction.Predictor(np.zeros((200, 15))))
    errors = samples[..., 16:] - samples[..., :16].mean(2, keepdims=True)
    assert np.isfinite(densities).sum() == errors.size
    assert np.nanmean(densities) == pytest.approx(-np.log(2 * np.pi * np.e * errors.var()) / 2, abs=0.05)
