import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import simtrack_jax as st
from simtrack_jax import metrics

ESTIMATE, TRUTH = np.array([0.9, 0.5, 0.1, 0.6, 0.0]), np.array([1, 0, 1, 1, 0])


def test_scores_equal_their_definitions():
    assert metrics.f1(ESTIMATE, TRUTH) == pytest.approx(2 / 3)
    assert metrics.f1(ESTIMATE, TRUTH, threshold=0.55) == pytest.approx(0.8)
    assert metrics.hamming(ESTIMATE, TRUTH) == pytest.approx(0.4)
    assert metrics.brier(ESTIMATE, TRUTH) == pytest.approx(1.23 / 5)
    assert metrics.relative_error(ESTIMATE, TRUTH) == pytest.approx(np.sqrt(1.23 / 3))
    assert metrics.calibration_error(ESTIMATE, TRUTH, bins=2) == pytest.approx(0.9 / 5)
    assert metrics.calibration_error(ESTIMATE, TRUTH, bins=2, above=0.05) == pytest.approx(0.9 / 4)


def test_an_empty_truth_scores_one_and_is_left_out_of_the_mean_error():
    assert metrics.f1(np.zeros(3), np.zeros(3)) == 1
    both = metrics.mean_relative_error(np.stack([ESTIMATE, ESTIMATE]), np.stack([TRUTH, 0 * TRUTH]))
    assert both == pytest.approx(np.sqrt(1.23 / 3))


def test_auc_is_the_mann_whitney_statistic_with_ties():
    rng = np.random.default_rng(0)
    scores, present = rng.integers(0, 6, 50) / 5, rng.random(50) < 0.4
    expected = mannwhitneyu(scores[present], scores[~present]).statistic / (present.sum() * (~present).sum())
    assert metrics.auc(scores, present) == pytest.approx(expected)


def test_unequal_shapes_do_not_broadcast():
    with pytest.raises(st.InputError, match=r"\(5,\).*\(1, 5\)"):
        metrics.f1(ESTIMATE, TRUTH[None])
