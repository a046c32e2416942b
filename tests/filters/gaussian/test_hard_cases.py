import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

import simtrack_jax as st

RATES = ("edge_birth", "edge_survival", "triangle_birth", "triangle_survival")


def sound(tracker, params, signals, **options):
    """The track, once every step is seen to have converged to a finite point of C."""
    track = tracker.filter(params, signals, **options)
    edges, triangles = np.asarray(track.edges), np.asarray(track.triangles)
    assert not np.any(track.status)
    assert (edges >= 0).all() and (edges <= 1).all() and (triangles >= 0).all()
    assert (triangles[:, :, None] <= edges[:, tracker.candidates.triangle_edges]).all()  # at any threshold
    variances = np.hstack([track.edge_variance, track.triangle_variance])
    assert (variances >= 0).all() and np.isfinite(variances).all() and np.isfinite(track.log_evidence).all()
    return track


def scaled(signals, factor):
    return signals.replace(nodes=signals.nodes * factor, edges=signals.edges * factor)


def powers_of_ten(low, high):
    return some.floats(low, high).map(lambda power: 10**power)


@given(
    rates=some.fixed_dictionaries(dict.fromkeys(RATES, some.floats(0, 1))),
    variance=some.fixed_dictionaries(
        dict.fromkeys(("smoothness", "edge_count", "triangle_count"), powers_of_ten(-4, 2))
    ),
    barrier=some.fixed_dictionaries({"inclusion": powers_of_ten(-6, 1), "box": powers_of_ten(-12, 1)}),
    factor=powers_of_ten(-2, 1),
)
def test_every_estimate_is_feasible(trial, tracker, rates, variance, barrier, factor):
    sound(tracker, st.Params(dynamics=rates, variance=variance, barrier=barrier), scaled(trial[2], factor))


def test_rates_of_exactly_zero_and_one(trial, tracker):
    for rates in itertools.product([0, 1], repeat=4):
        sound(tracker, st.Params(dynamics=dict(zip(RATES, rates, strict=True))), trial[2])


def test_the_smallest_barrier_weights(trial, tracker):
    sound(tracker, st.Params(barrier={"inclusion": 1e-12, "box": 1e-12}), trial[2])


@pytest.mark.parametrize("share", [0, 1])
def test_an_empty_or_a_full_complex_is_found_from_its_counts(trial, tracker, share):
    signals = scaled(trial[2], 0).replace(counts=np.full((10, 2), 10 * share))
    track = sound(tracker, st.Params(initial={"edge": share, "fill": share}), signals)
    np.testing.assert_allclose(np.hstack([track.edges, track.triangles]), share, atol=0.1)


def test_signals_that_stay_constant_or_are_whole_numbers(trial, tracker):
    signals = trial[2]
    sound(tracker, st.Params(), signals[np.zeros(10, int)])
    sound(tracker, st.Params(), signals.replace(nodes=signals.nodes > 0, edges=signals.edges.astype(int)))


def test_tiny_zero_and_missing_signals_all_say_nothing(trial, tracker):
    tiny, zero, missing = (
        sound(tracker, st.Params(), scaled(trial[2], factor)) for factor in (1e-8, 0, np.nan)
    )
    np.testing.assert_allclose(tiny.edges, zero.edges, atol=1e-7)
    np.testing.assert_allclose(missing.edges, zero.edges, atol=1e-7)


def test_huge_signals_leave_no_simplex_smooth_enough(trial, tracker):
    assert sound(tracker, st.Params(), scaled(trial[2], 1e8)).edges.max() < 1e-6


def test_a_missing_step_is_a_prediction(trial):
    candidates, _, signals = trial
    blank = np.where(np.arange(10) == 4, np.nan, 1)
    signals = scaled(signals, blank[:, None, None]).replace(counts=signals.counts * blank[:, None])
    track = sound(st.Tracker(candidates, method="cm"), st.Params(), signals)
    means = np.hstack([track.edges, track.triangles])
    np.testing.assert_allclose(means[4], st.moments.mean(candidates, st.Params(), means[3]), atol=1e-7)
    assert track.log_evidence[4] == 0


def test_a_gap_equals_its_missing_steps_up_to_the_longest(trial):
    candidates, _, signals = trial
    seen = np.array([0, 1, 4, 9])
    blank = np.where(np.isin(np.arange(10), seen), 1, np.nan)
    padded = scaled(signals, blank[:, None, None]).replace(counts=signals.counts * blank[:, None])
    expected = st.Tracker(candidates, method="cm").filter(st.Params(), padded)
    tracker = st.Tracker(candidates, method=st.gaussian.CM(longest_gap=5))
    track = sound(tracker, st.Params(), signals[seen].replace(elapsed=[1, 1, 3, 5]))
    np.testing.assert_allclose(track.edges, expected.edges[seen], atol=1e-6)
    np.testing.assert_allclose(track.triangle_variance, expected.triangle_variance[seen], rtol=1e-4)
    too_long = tracker.filter(st.Params(), signals[seen].replace(elapsed=[9, 0, 6, 5]))
    assert too_long.status.tolist() == [0, 0, st.Status.GAP_TOO_LONG, 0]


def test_no_gap_is_too_long_for_rls(trial):
    tracker = st.Tracker(trial[0], method="rls")
    track = sound(tracker, st.Params(), trial[2].replace(elapsed=np.full(10, 1000)))
    np.testing.assert_allclose(track.edges, tracker.filter(st.Params(), trial[2]).edges, atol=1e-9)


def test_a_known_initial_complex_holds_at_the_first_step(trial, tracker):
    _, truth, signals = trial
    track = sound(tracker, st.Params(), signals, state=st.Complex(truth.edges[0], truth.triangles[0]))
    np.testing.assert_allclose(track.edges[0], truth.edges[0], atol=2e-3)
    np.testing.assert_allclose(track.triangles[0], truth.triangles[0], atol=2e-3)


def test_known_edges_hold_exactly_and_count_towards_the_total(trial):
    candidates, truth, signals = trial
    known = np.where(np.arange(10) < 6, truth.edges, np.nan)
    params = st.Params(variance={"smoothness": 1e6, "edge_count": 1e-4})
    track = sound(st.Tracker(candidates, method="laplace"), params, signals.replace(known_edges=known))
    np.testing.assert_array_equal(track.edges[:, :6], truth.edges[:, :6])
    np.testing.assert_allclose(track.edges.sum(axis=1), signals.counts[:, 0], atol=0.1)
    assert track.edge_variance[:, :6].max() < 1e-9


@pytest.mark.parametrize("name", ["ekf", "laplace"])
def test_two_nodes_and_one_step(name):
    signals = st.Signals(np.ones((1, 2, 1)), counts=[[1, 0]])
    track = sound(st.Tracker(st.Candidates.complete(2), method=name), st.Params(), signals)
    assert track.edges[0, 0] > 0.9 and track.triangles.shape == (1, 0)


@pytest.mark.slow
def test_a_thousand_steps_keep_the_covariance_definite(trial, tracker):
    state, rng = None, np.random.default_rng(0)
    for _ in range(100):
        noisy = trial[2].replace(
            nodes=rng.normal(size=(10, 5, 2)) / 3, edges=rng.normal(size=(10, 10, 2)) / 3
        )
        state = sound(tracker, st.Params(), noisy, state=state).state
        matrix = np.asarray(state.belief.precision.matrix)
        assert np.linalg.eigvalsh(matrix).min() > 0
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-9 * matrix.max())


def test_a_run_too_large_for_memory_is_refused_with_its_size_and_a_way_out():
    with pytest.raises(
        st.InputError, match=r"121,485 × 121,485.* [\d,.]+ GB of (the device's )?memory.*belief"
    ):
        st.Tracker(st.Candidates.complete(90), method="laplace")


@pytest.mark.parametrize("setting", [{"tolerance": 0}, {"max_iterations": 0}, {"longest_gap": 1.5}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(st.InputError, match=next(iter(setting))):
        st.gaussian.Laplace(**setting)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["laplace", "cm"])
def test_a_step_that_overflows_keeps_the_earlier_estimate(method):
    tracker, rng = st.Tracker(st.Candidates.complete(4), method=method), np.random.default_rng(0)
    nodes, edges = rng.normal(size=(5, 4, 3)), rng.normal(size=(5, 6, 3))
    for size in (1e100, 1e200, 1e300):
        loud = edges * np.array([1, 1, size, 1, 1])[:, None, None]
        track = tracker.filter(st.Params(), st.Signals(nodes, loud, counts=np.tile([4.0, 1.0], (5, 1))))
        assert track.status.tolist() == [0, 0, st.Status.NOT_FINITE, 0, 0]
        for values in (track.edges, track.triangles, track.edge_variance):
            assert np.isfinite(values).all()
            np.testing.assert_array_equal(values[2], values[1])
