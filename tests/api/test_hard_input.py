"""What goes wrong with real recordings: every method gives the right answer, or names the cause."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters import METHODS
from tests.same import assert_same

CANDIDATES = st.Candidates.complete(5)
PARAMS = st.Params(dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.3})
STEPS = 14
QUICK = ("belief", "laplace")  # one of each family, as every method compiles anew


@pytest.fixture(scope="module")
def signals():
    return jax.device_get(st.simulate(jax.random.key(0), CANDIDATES, PARAMS, steps=STEPS, features=8)[1])


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in METHODS],
)
def track(request):
    return lambda signals, **options: st.track(signals, method=request.param, params=PARAMS, **options)


def with_values(signals, where, value):
    nodes, edges = signals.nodes.copy(), signals.edges.copy()
    nodes[where] = edges[where] = value
    return signals.replace(nodes=nodes, edges=edges)


def joined(result):
    return np.hstack([result.edges, result.triangles])


def test_signals_constant_for_ten_steps_count_as_missing(track, signals):
    with pytest.warns(st.DataWarning, match="constant in 10 of 14 steps, first in step 2"):
        stuck = track(with_values(signals, np.s_[2:12], 3.0))
    assert_same(joined(stuck), joined(track(with_values(signals, np.s_[2:12], np.nan))))


def test_all_zero_signals_are_only_a_prediction(track, signals):
    with pytest.warns(st.DataWarning) as warned:
        result = track(with_values(signals, np.s_[:], 0.0))
    assert any("only a prediction" in str(warning.message) for warning in warned)
    assert np.ptp(result.edges, axis=1).max() < 1e-6  # nothing tells one edge from another


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_unit_that_the_held_parameters_do_not_suit_is_named(track, signals, unit):
    with pytest.warns(st.DataWarning) as warned:
        result = track(signals.replace(nodes=unit * signals.nodes, edges=unit * signals.edges))
    assert any("Rescale the signals" in str(warning.message) for warning in warned)
    assert np.isfinite(joined(result)).all()


def test_one_infinite_value_is_located(track, signals):
    with pytest.raises(st.InputError, match=r"nodes\[3, 1, 2\] is inf"):
        track(with_values(signals, (3, 1, 2), np.inf))


def test_one_gap_changes_little_and_nothing_before_it(track, signals):
    change = np.abs(
        np.subtract(
            *(joined(track(one, smooth=False)) for one in (with_values(signals, (3, 1, 2), np.nan), signals))
        )
    )
    assert_same(change[:3], 0)
    assert 1e-6 < change.mean() < 0.02


def test_a_masked_step_is_a_missing_one(track, signals):
    gaps = with_values(signals, 5, np.nan)
    masked = [np.ma.masked_array(np.nan_to_num(x, nan=9), np.isnan(x)) for x in (gaps.nodes, gaps.edges)]
    result = track(st.Signals(*masked, counts=signals.counts))
    assert_same(joined(result), joined(track(gaps)))
    assert not result.status.any()


def test_as_many_steps_as_nodes_are_read_time_first(signals):
    square = signals[:5].replace(edges=None, counts=None)
    core = st.Tracker(CANDIDATES).smooth(PARAMS, square)
    np.testing.assert_allclose(st.track(square.nodes, params=PARAMS).edges, core.edges)
