"""Rates that follow inputs, against enumeration, and parameters that are pytrees."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import exact

FOUR, PARAMS = st.Candidates.complete(4), st.Params(initial={"edge": 0.6}, extra={"slope": 2.0})
INPUTS = np.array([0.3, -1.2, 1.5, 0.0, -0.6, 1.1, -1.5, 0.8])
GAPS = np.array([1, 1, 3, 0, 1, 7, 1, 2])


def rates(params, u):
    drive = params.extra["slope"] * u
    return {
        "dynamics.edge_birth": jax.nn.sigmoid(drive - jnp.linspace(0, 2, 6)),
        "dynamics.edge_survival": jax.nn.sigmoid(1 + drive),
        "dynamics.triangle_birth": jax.nn.sigmoid(-drive),
    }


def of_one_edge(params, u):
    return {key: jnp.ravel(rate)[0] for key, rate in rates(params, u).items()}


TRACKER = st.Tracker(FOUR, rates=rates)


def joined(track):
    return np.concatenate([track.edges, track.triangles], axis=-1)


def nothing(**fields):
    return st.Signals(np.full((len(INPUTS), 4, 1), np.nan), inputs=INPUTS, **fields)


@pytest.mark.parametrize("elapsed", [None, pytest.param(GAPS, marks=pytest.mark.slow)], ids=["even", "gaps"])
def test_without_data_the_filter_is_the_driven_chain(elapsed):
    signals = nothing(elapsed=elapsed)
    expected = exact.forward_backward(FOUR, PARAMS, signals, rates)[0]
    found = joined(TRACKER.filter(PARAMS, signals))
    np.testing.assert_allclose(found[:, :6], expected[:, :6], atol=1e-9)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("flows", [True, False])
def test_filter_and_smoother_are_close_to_enumeration(flows):
    signals = st.simulate(jax.random.key(0), FOUR, PARAMS, features=3, inputs=INPUTS, rates=rates)[1]
    signals = jax.device_get(signals).replace(counts=None, edges=signals.edges if flows else None)
    *expected, evidence = exact.forward_backward(FOUR, PARAMS, signals, rates)
    undriven = exact.forward_backward(FOUR, PARAMS, signals)
    for run, right, wrong in zip((TRACKER.filter, TRACKER.smooth), expected, undriven, strict=False):
        track = run(PARAMS, signals)
        assert np.abs(joined(track) - right).mean() < 0.03 < np.abs(wrong - right).mean() / 2
        assert np.abs(track.log_evidence - evidence).mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("flows", [None, np.full((5, 1, 1), np.nan)], ids=["nodes", "flows"])
def test_one_edge_is_smoothed_and_sampled_exactly(flows):
    two = st.Candidates.complete(2)
    tracker, nodes = st.Tracker(two, rates=of_one_edge), np.random.default_rng(0).normal(size=(5, 2, 1)) / 2
    signals = st.Signals(nodes, flows, inputs=INPUTS[:5])
    smoothed = exact.forward_backward(two, PARAMS, signals, of_one_edge)[1]
    np.testing.assert_allclose(tracker.smooth(PARAMS, signals).edges, smoothed, atol=1e-9)

    paths = np.array(list(itertools.product((0, 1), repeat=5)))
    weights = np.array([0.4, 0.6])[paths[:, 0]]
    for step, now in enumerate(signals):
        weights *= np.exp([exact.log_likelihood(two, PARAMS, path[step : step + 1], now) for path in paths])
        if step:
            move = exact.chain(two, PARAMS.replace(of_one_edge(PARAMS, now.inputs)))[2]
            weights *= move[paths[:, step - 1], paths[:, step]]
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn = jax.vmap(lambda key: tracker.sample(key, PARAMS, signals))(keys).edges[..., 0]
    shares = np.bincount(np.asarray(drawn) @ 2 ** np.arange(5)[::-1], minlength=32) / len(keys)
    np.testing.assert_allclose(shares, weights / weights.sum(), atol=0.01)


@pytest.mark.parametrize("method", ["belief", "rls", "cm", "ekf", "iekf", "laplace"])
def test_each_method_forecasts_the_driven_chain(method):
    tracker = st.Tracker(FOUR, method=method, rates=rates)
    found = tracker.forecast(PARAMS, tracker.init(PARAMS), len(INPUTS), inputs=INPUTS)
    np.testing.assert_allclose(
        joined(found), exact.forward_backward(FOUR, PARAMS, nothing(), rates)[0], atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cm", "laplace"])
def test_a_gaussian_filter_takes_each_step_with_that_steps_rates(method):
    signals = st.simulate(jax.random.key(0), FOUR, PARAMS, features=3, inputs=INPUTS, rates=rates)[1]
    plain, track = (
        st.Tracker(FOUR, method=method),
        st.Tracker(FOUR, method=method, rates=rates).filter(PARAMS, signals),
    )
    state = plain.init(PARAMS)
    for now, found in zip(signals, track.edges, strict=True):
        state, estimate = plain.step(PARAMS.replace(rates(PARAMS, now.inputs)), state, now)
        np.testing.assert_allclose(found, estimate.edges, atol=1e-7)


def test_the_simulator_moves_into_each_step_with_its_input():
    def switched(params, on):
        rate = jnp.array([0.0, 1.0])[on]
        return {"dynamics.edge_birth": rate, "dynamics.edge_survival": rate}

    on = np.array([0, 1, 1, 0, 1, 0, 0])
    truth, signals = st.simulate(jax.random.key(0), FOUR, PARAMS, inputs=on, rates=switched)
    assert (truth.edges[1:] == on[1:, None]).all() and (signals.inputs == on).all()
    with pytest.raises(st.InputError, match="not between 0 and 1"):
        st.simulate(
            jax.random.key(0), FOUR, PARAMS, inputs=2 * on, rates=lambda _, u: {"dynamics.edge_birth": u}
        )


def test_an_impossible_parameter_is_flagged_in_its_own_trial():
    def status(birth, scale):
        params = PARAMS.replace({"dynamics.edge_birth": birth, "node_signal.scale": scale})
        return st.Tracker(FOUR).filter(params, st.Signals(np.ones((2, 4, 1)))).status

    found = jax.vmap(status)(jnp.array([0.2, 1.5, -0.2, jnp.nan, 0.2]), jnp.array([1.0, 1, 1, 1, -1]))
    assert found.tolist() == [[0, 0]] + 4 * [[st.Status.BAD_INPUT] * 2]


def test_an_impossible_rate_is_flagged_at_its_step_and_the_parameters_own_is_used():
    tracker = st.Tracker(FOUR, rates=lambda _, u: {"dynamics.edge_birth": u})
    nodes, usual = np.ones((5, 4, 1)), PARAMS.dynamics.edge_birth
    flagged, plain = (
        jax.jit(st.Tracker.filter)(tracker, PARAMS, st.Signals(nodes, inputs=inputs))
        for inputs in ([np.nan, 0.3, 1.5, np.nan, 0.3], [0.3, 0.3, usual, usual, 0.3])
    )
    assert flagged.status.tolist() == [0, 0, st.Status.BAD_INPUT, st.Status.BAD_INPUT, 0]
    np.testing.assert_array_equal(flagged.edges, plain.edges)
    with pytest.raises(st.InputError, match="not between 0 and 1"):
        tracker.forecast(PARAMS, plain.state, 2, inputs=[0.1, 1.5])


@pytest.mark.parametrize(
    ("function", "inputs", "cause"),
    [
        (rates, None, "no inputs"),
        (rates, INPUTS[:3], "8 steps"),
        (rates, np.inf * INPUTS**0, "Inputs must be finite"),
        (lambda _, u: u, INPUTS, "must return a mapping"),
        (lambda _, u: {"edge_birth": u}, INPUTS, "dynamics.edge_birth"),
        (lambda _, u: {"dynamics.edge_birth": u * jnp.ones(4)}, INPUTS, "each of the 6 candidate edges"),
        ({"dynamics.edge_birth": 0.1}, INPUTS, "must be a function"),
    ],
)
def test_mistakes_in_rates_and_inputs_are_named(function, inputs, cause):
    with pytest.raises(st.InputError, match=cause):
        st.Tracker(FOUR, rates=function).filter(PARAMS, nothing().replace(inputs=inputs))


def test_parameters_with_a_network_pass_through_plain_jax(tmp_path):
    network = eqx.nn.MLP("scalar", "scalar", 3, 1, key=jax.random.key(0))
    params = PARAMS.replace({"extra.network": network, "extra.table": {"a": 1, "b": [1, 2]}})
    slopes = jax.jit(jax.grad(lambda params: params.extra["network"](0.5) * params.extra["table"]["a"]))(
        params
    )
    expected = eqx.filter_grad(lambda network: network(0.5))(network)
    np.testing.assert_allclose(slopes.extra["network"].layers[0].weight, expected.layers[0].weight)
    assert params.select("extra") == ("extra.slope", "extra.network", "extra.table")
    with pytest.raises(st.InputError, match="tree_serialise_leaves"):
        params.save(tmp_path / "params.toml")
    with pytest.raises(st.InputError, match=r"extra\.network.*static"):
        PARAMS.replace({"extra.network": eqx.nn.Dropout()})


def test_a_likelihood_needs_no_baseline_and_may_close_over_a_weight():
    def present(weight):
        class Weighted(st.measurements.Likelihood):
            heard: jax.Array

            def ratios(self, belief, memory):
                return st.Complex(weight * self.heard, 0 * belief.triangles), memory

        class FromInputs(st.Measurement):
            def observe(self, candidates, params, signals):
                return Weighted(signals.inputs)

        tracker = st.Tracker(st.Candidates.complete(2), measurement=FromInputs())
        return tracker.filter(PARAMS, st.Signals(inputs=[[2.0]])).edges.sum()

    value, slope = jax.value_and_grad(present)(0.3)
    assert value == pytest.approx(jax.nn.sigmoid(np.log(1.5) + 0.6))
    assert slope == pytest.approx(2 * value * (1 - value))


def test_an_eager_step_names_a_bad_value_and_a_foreign_state():
    state, now = TRACKER.init(PARAMS), st.Signals(np.ones((4, 1)), inputs=0.5)
    with pytest.raises(st.InputError, match=r"nodes\[0, 0\] is inf"):
        TRACKER.step(PARAMS, state, now.replace(nodes=np.inf * now.nodes))
    with pytest.raises(st.InputError, match="afresh"):
        TRACKER.step(PARAMS, st.Tracker(st.Candidates.complete(3)).init(PARAMS), now)
