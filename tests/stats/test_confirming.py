"""Changes and states name a product's triangle, and not one of a node that merely resembles its factor."""

import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.stats.confirming import stand_ins

pytestmark = pytest.mark.slow


def with_a_lookalike(seed):
    """In the second half node 3 follows 0 × 1. Node 2 resembles node 1."""
    series = np.random.default_rng(seed).normal(size=(1200, 6))
    series[:, 2] = series[:, 1] + 0.6 * series[:, 2]
    series[600:, 3] += 1.5 * (series[:, 0] * series[:, 1])[599:-1]
    return series


def test_a_stand_in_is_not_listed_among_the_shifts():
    test = st.change_test(with_a_lookalike(0), window=40, resamples=199)
    assert set(test.shifts.simplex[test.shifts.kind == "triangle"]) == {(0, 1, 3)}
    assert "other terms explain them" in test.summary()


def test_a_stand_in_is_in_no_state():
    states = st.find_states(with_a_lookalike(0), window=40)
    assert states.terms().query("kind == 'triangle'")[["state", "simplex"]].values.tolist() == [
        [1, (0, 1, 3)]
    ]
    assert "other terms explain them" in states.summary()


def test_short_recordings_of_unlike_size_are_judged_together():
    windows = with_a_lookalike(1).reshape(10, 3, 40, 6).swapaxes(2, 3)
    recordings = [10.0**at * (one + at) for at, one in enumerate(windows)]
    nodes = np.array([[1, 0, 3], [0, 2, 3], [4, 5, -1], [0, 2, 3]])
    measures = np.array(["lagged strength", "lagged strength", "strength", "cancellation"])
    assert stand_ins(recordings, nodes, measures).tolist() == [False, True, False, False]
