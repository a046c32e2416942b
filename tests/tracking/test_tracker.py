import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from tests.same import assert_same

CANDIDATES, PARAMS = st.Candidates.complete(5), st.Params()
TRACKER = st.Tracker(CANDIDATES)


@pytest.fixture(scope="module")
def signals():
    return jax.device_get(st.simulate(jax.random.key(0), CANDIDATES, PARAMS, steps=6, features=2)[1])


def test_steps_and_resumed_runs_equal_one_run(signals):
    whole, state = TRACKER.filter(PARAMS, signals), TRACKER.init(PARAMS)
    for step, now in enumerate(signals[:3]):
        state, estimate = TRACKER.step(PARAMS, state, now)
        np.testing.assert_allclose(estimate.edges, whole.edges[step], atol=1e-12)
    rest = TRACKER.filter(PARAMS, signals[3:], state=state, keep=("triangles",))
    np.testing.assert_allclose(rest.triangles, whole.triangles[3:], atol=1e-12)
    assert rest.edges is None and rest.status.shape == (3,)


def test_new_values_cause_no_new_trace(signals):
    traces = []

    class Counted(st.measurements.Curl):
        def observe(self, *arguments):
            traces.append(1)
            return super().observe(*arguments)

    tracker = st.Tracker(CANDIDATES, measurement=Counted())
    first = tracker.filter(PARAMS, signals)
    before = len(traces)
    changed = PARAMS.replace({"dynamics.edge_birth": jnp.asarray(0.2), "initial.edge": 1})
    second = st.Tracker(CANDIDATES, measurement=Counted()).filter(changed, signals, state=first.state)
    assert len(traces) == before == 1
    assert not np.allclose(first.edges, second.edges)


def test_masked_integer_and_boolean_arrays_are_numbers(signals):
    values, mask = np.round(3 * signals.nodes).astype(int), signals.nodes > 0.5
    given = signals.replace(nodes=np.ma.array(values, mask=mask), edges=signals.edges > 0)
    plain = signals.replace(nodes=np.where(mask, np.nan, values), edges=1.0 * (signals.edges > 0))
    assert_same(TRACKER.filter(PARAMS, given).edges, TRACKER.filter(PARAMS, plain).edges)


def spoil(signals, name, place, value):
    field = getattr(signals, name).copy()
    field[place] = value
    return signals.replace(**{name: field})


@pytest.mark.parametrize("method", ["belief", "laplace"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: spoil(s, "nodes", (2, 1, 0), np.inf), r"nodes\[2, 1, 0\] is inf"),
        (lambda s: spoil(s, "counts", 1, (-1, 0)), "between 0 and"),
        (lambda s: spoil(s, "counts", 1, (11, 0)), "10 edges"),
        (lambda s: spoil(s, "counts", 1, (4, 2)), r"\[4.0, 2.0\].*edges can form"),
        (lambda s: s.replace(elapsed=np.full(6, 1.5)), "whole number"),
        (lambda s: s.replace(known_edges=np.full(10, 0.5)), "1 or 0"),
        (lambda s: s.replace(nodes=s.nodes.transpose(1, 0, 2)), r"5 nodes, samples\); got \(5, 6, 2\)"),
        (lambda s: s.replace(nodes=s.nodes[..., 0]), "add an axis"),
        (lambda s: s.replace(counts=s.counts[:5]), "6 steps"),
        (lambda s: s[:0], "empty"),
        (lambda s: s.nodes, "Wrap it"),
    ],
)
def test_bad_signals_are_named(signals, method, change, cause):
    with pytest.raises(st.InputError, match=cause):
        st.Tracker(CANDIDATES, method=method).filter(PARAMS, change(signals))


def test_under_jit_a_bad_value_is_missing_and_flagged(signals):
    run = jax.jit(TRACKER.filter)
    flagged, missing = (run(PARAMS, spoil(signals, "nodes", (2, 1, 0), value)) for value in (np.inf, np.nan))
    assert (flagged.status == st.Status.BAD_INPUT).tolist() == [step == 2 for step in range(6)]
    assert_same(flagged.edges, missing.edges)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: st.Tracker(CANDIDATES, method="laplac"), "Did you mean 'laplace'"),
        (lambda s: st.Tracker(CANDIDATES, method="cm").smooth(PARAMS, s), "Only the belief"),
        (lambda s: TRACKER.filter(PARAMS, s, keep=("edge",)), "Did you mean 'edges'"),
        (lambda s: TRACKER.filter({}, s), "Expected Params"),
        (lambda s: TRACKER.filter(PARAMS, s, state=st.Complex(np.zeros(10), np.ones(10))), "above its edges"),
        (
            lambda s: TRACKER.filter(PARAMS, s, state=st.Tracker(st.Candidates.complete(4)).init(PARAMS)),
            "afresh",
        ),
    ],
)
def test_bad_arguments_are_named(signals, call, cause):
    with pytest.raises(st.InputError, match=cause):
        call(signals)


def test_a_gaussian_tracker_says_how_to_turn_float64_on(signals):
    with jax.enable_x64(False), pytest.raises(st.InputError, match="jax_enable_x64"):
        st.Tracker(CANDIDATES, method="cm").filter(PARAMS, signals)


@pytest.mark.slow
def test_importing_changes_no_setting_and_warns_of_nothing():
    script = (
        "import jax; before = dict(jax.config.values); import simtrack_jax as st;"
        "[getattr(st, name) for name in st.__all__];"
        "assert all(jax.config.values[key] == value for key, value in before.items())"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_the_candidates_go_to_the_device_once(signals):
    tracker = st.Tracker(CANDIDATES)
    params, signals = jax.device_put((st.Params(), signals))
    first = tracker.filter(params, signals)
    with jax.transfer_guard_host_to_device("disallow"):
        np.testing.assert_array_equal(tracker.filter(params, signals).edges, first.edges)


@pytest.mark.slow
@pytest.mark.parametrize("measurement", ["terms", "curl", "similarity"])
@pytest.mark.filterwarnings("error")
def test_one_process_can_use_both_precisions(measurement):
    tracker, params, traced = st.Tracker(st.Candidates.complete(4), measurement=measurement), st.Params(), []
    for dtype in (np.float64, np.float32):
        nodes, edges = (
            np.ones((3, 4, 7), dtype),
            None if measurement == "terms" else np.ones((3, 6, 7), dtype),
        )
        with jax.enable_x64(dtype == np.float64):
            smooth = jax.jit(lambda signals: tracker.smooth(params, signals).edges)
            traced.append(smooth.lower(st.Signals(nodes, edges)))  # kept, since JAX's caches are weak
        assert traced[-1].out_info.dtype == dtype
