"""The strengths that a contrast compares: their values, and what they do not depend on."""

import numpy as np
import pytest
from scipy.signal import butter, filtfilt, lfilter

from benchmarks.studies import chain, discoveries, untracked


def means(recordings):
    table = untracked(recordings).mean().query("measure != 'presence'")
    return table.pivot(index=["measure", "simplex"], columns="group", values="mean")


@pytest.mark.parametrize(
    "other",
    [
        lambda random: chain(random, 1200),
        lambda random: lfilter([1], [1, -0.7], chain(random), axis=0),
        lambda random: chain(random) * [1, 1, np.nan, 1, 1, 1],
    ],
)
def test_length_smoothness_and_a_missing_node_move_no_strength(other):
    random = np.random.default_rng(0)
    found = means([chain(random) for _ in range(40)] + [other(random) for _ in range(40)]).dropna()
    np.testing.assert_allclose(found[0], found[1], atol=0.04)
    assert found.loc["strength", 0][(4, 5)] == pytest.approx(0.5 / 1.25**0.5, abs=0.03)


def test_a_lagged_link_and_a_product_are_compared_where_they_show():
    recordings = np.random.default_rng(0).normal(size=(16, 300, 6))
    recordings[:8, 1:, 0] += 0.5 * recordings[:8, :-1, 1]
    recordings[8:, :, 2] += 0.5 * recordings[8:, :, 3] * recordings[8:, :, 5]
    found = discoveries(untracked(list(recordings))).query("abs(difference) > 0.15")
    assert set(zip(found.simplex, found.measure, np.sign(found.difference), strict=True)) == {
        ((1, 0), "lagged strength", 1),
        ((2, 3, 5), "strength", -1),
    }


def test_a_band_pass_filter_makes_no_lagged_link():
    random, band = np.random.default_rng(0), butter(4, (0.04, 0.3), "bandpass")
    recordings = [chain(random) for _ in range(24)]
    study = untracked(recordings[:12] + [filtfilt(*band, one, axis=0) for one in recordings[12:]])
    assert discoveries(study).empty
