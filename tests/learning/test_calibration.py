import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.learning import calibrate, subsampling
from simtrack_jax.learning.priors import LogPrior

CANDIDATES = st.Candidates.complete(8)
TRUE = st.Params(dynamics={"edge_birth": 0.1, "edge_survival": 0.85})
TRACKER = st.Tracker(CANDIDATES)


@pytest.fixture(scope="module")
def signals():
    return jax.device_get(st.simulate(jax.random.key(0), CANDIDATES, TRUE, steps=80, features=40)[1])


@pytest.fixture(scope="module")
def fitted(signals):
    return calibrate(TRACKER, st.Signals(signals.nodes))


def test_the_rates_and_the_coupling_are_found_without_labels(fitted):
    assert fitted.params.dynamics.edge_birth == pytest.approx(0.1, abs=0.03)
    assert fitted.params.dynamics.edge_survival == pytest.approx(0.85, abs=0.03)
    assert fitted.params.node_signal.coupling == pytest.approx(10, rel=0.15)
    assert fitted.converged and not any("triangle" in key for key in fitted.learned)


def test_another_length_shares_the_gradient_and_its_padding_does_not_count(signals, fitted, caplog):
    shorter = st.Signals(signals.nodes[:70])
    with jax.log_compiles():
        found = calibrate(TRACKER, shorter)
    assert "jit(_part)" not in caplog.text
    prior = LogPrior.of(TRACKER.parameters())(found.params, 70.0)
    evidence = TRACKER.filter(found.params, shorter).log_evidence.sum()
    assert 70 * found.losses.min() == pytest.approx(float(prior - evidence), abs=0.05)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_does_not_matter(signals, fitted, unit):
    expected = fitted.params.to_dict() | {"node_signal.scale": unit * fitted.params.node_signal.scale}
    found = calibrate(TRACKER, st.Signals(unit * signals.nodes)).params.to_dict()
    np.testing.assert_allclose(np.hstack(list(found.values())), np.hstack(list(expected.values())), rtol=1e-3)


@pytest.mark.slow
def test_white_noise_is_found(signals):
    noise = np.sqrt(0.3 * np.mean(signals.nodes**2)) * np.random.default_rng(0).normal(
        size=signals.nodes.shape
    )
    assert calibrate(TRACKER, st.Signals(signals.nodes + noise)).params.node_signal.noise == pytest.approx(
        0.3, rel=0.3
    )


@pytest.mark.slow
def test_the_scale_is_found_under_strong_evidence_and_a_faint_loudness_with_it():
    dense = TRUE.replace({"initial.edge": 1.0, "dynamics.edge_survival": 1.0, "initial.fill": 0.1})
    flows = np.asarray(st.simulate(jax.random.key(0), CANDIDATES, dense, steps=12, features=200)[1].edges)
    for spread in (0, 0.08):
        sizes = np.exp(spread * np.resize([-1, 1], (12, 1, 1)))
        signals = st.Signals(edges=sizes * flows, known_edges=np.ones((12, CANDIDATES.num_edges)))
        found = calibrate(TRACKER, signals, {"edge_signal.noise": 0.0}).params.edge_signal
        assert found.scale == pytest.approx(1, abs=0.02)
        assert found.loudness > 0 and found.loudness == pytest.approx(spread, abs=0.015)


@pytest.mark.slow
def test_strong_white_noise_is_not_taken_for_loud_steps():
    candidates, noise = st.Candidates.complete(15), {"noise": 0.7, "coupling": 50.0}
    noisy, tracker = st.Params(node_signal=noise, edge_signal=noise), st.Tracker(candidates)
    signals = st.simulate(jax.random.key(0), candidates, noisy, steps=30, features=5)[1].replace(counts=None)
    found = calibrate(tracker, signals, standard_errors=False).params
    steady = found.replace({"node_signal.loudness": 0.0, "edge_signal.loudness": 0.0})
    own, plain = (tracker.filter(one, signals).log_evidence.mean() for one in (found, steady))
    assert own > plain - 0.1


@pytest.mark.slow
def test_a_large_network_tells_links_from_none_as_a_small_one_does(signals, monkeypatch):
    monkeypatch.setattr(subsampling, "_LARGE_STEP", 1)
    unlinked = np.random.default_rng(0).normal(size=signals.nodes.shape)
    linked, empty = (calibrate(TRACKER, st.Signals(nodes)) for nodes in (signals.nodes, unlinked))
    assert linked.params.dynamics.edge_birth == pytest.approx(0.1, abs=0.03)
    assert empty.params.dynamics.edge_birth < 1e-5 and "no evidence of any link" in empty.notes[-1]


class Spread(st.Measurement):
    """Normal samples of variance 1 + excess, whatever the complex."""

    def parameters(self):
        excess = st.Parameter(0.1, st.Domain.NON_NEGATIVE, faint=0.2)
        return {"extra.mean": st.Parameter(0.0), "extra.excess": excess}

    def observe(self, candidates, params, signals):
        spread = (1 + params.extra["excess"]) ** 0.5
        density = jax.scipy.stats.norm.logpdf(signals.nodes, params.extra["mean"], spread).sum()
        return st.Evidence(np.zeros(1), np.zeros(0), density)


@pytest.mark.slow
def test_a_faint_parameter_is_fitted_once_the_rest_has_settled():
    nodes = np.random.default_rng(0).normal(5, 1.2, (20, 2, 25))
    tracker = st.Tracker(st.Candidates.complete(2), measurement=Spread())
    found = calibrate(tracker, st.Signals(nodes), learn="extra")
    assert found.params.extra["mean"] == pytest.approx(nodes.mean(), abs=0.01)
    assert found.params.extra["excess"] == pytest.approx(nodes.var() - 1, abs=0.02)
    at_the_mean = -jax.scipy.stats.norm.logpdf(nodes, nodes.mean(), 1.1**0.5).sum() / len(nodes)
    at_the_end = -jax.scipy.stats.norm.logpdf(nodes, nodes.mean(), nodes.std()).sum() / len(nodes)
    assert found.losses[0] - found.losses[-1] == pytest.approx(float(at_the_mean - at_the_end), abs=0.05)


def test_standard_errors_come_with_the_fit_unless_declined(signals, fitted):
    assert 0.005 < fitted.standard_errors["dynamics.edge_birth"] < 0.02
    assert not calibrate(TRACKER, st.Signals(signals.nodes), standard_errors=False).standard_errors


@pytest.mark.slow
def test_average_referenced_data_gets_a_small_common_mode(signals, fitted):
    referenced = st.Signals(signals.nodes - signals.nodes.mean(axis=1, keepdims=True))
    params = calibrate(TRACKER, referenced).params
    assert 1e-9 < params.node_signal.common_mode < 1e-3 and params.node_signal.noise == 0
    assert params.node_signal.coupling == pytest.approx(10, rel=0.25)
    assert (
        np.abs(
            TRACKER.filter(params, referenced).edges
            - TRACKER.filter(fitted.params, st.Signals(signals.nodes)).edges
        ).mean()
        < 0.03
    )


@pytest.mark.parametrize("memory", [0.0, 0.8, None])
def test_independent_or_silent_series_have_no_links(memory):
    series = np.random.default_rng(0).normal(size=(8, 3200)) * (memory is not None)
    for time in range(1, 3200):
        series[:, time] += (memory or 0) * series[:, time - 1]
    signals = st.Signals(series.reshape(8, 80, 40).transpose(1, 0, 2))
    fitted = calibrate(TRACKER, signals)
    assert "no evidence of any link" in fitted.notes[-1]
    assert TRACKER.filter(fitted.params, signals).edges.max() < 0.01


def test_given_values_are_held_and_overlap_discounts_the_samples(signals):
    given = {"dynamics": {"edge_birth": 0.2}}
    fitted = calibrate(TRACKER, st.Signals(signals.nodes), given, learn="initial.edge", overlap=0.5)
    assert fitted.learned == ("initial.edge",) and fitted.params.dynamics.edge_birth == 0.2
    assert fitted.params.node_signal.independence == 0.5


@pytest.mark.slow
def test_subsampling_keeps_the_filled_triangles_and_spreads_the_steps(monkeypatch):
    truth, signals = st.simulate(jax.random.key(1), CANDIDATES, TRUE, steps=3, features=40)
    monkeypatch.setattr(subsampling, "_FEW_TRIANGLES", 1)
    kept = subsampling.likely_triangles(TRACKER, TRUE, [signals]).candidates.triangle_nodes.tolist()
    filled = CANDIDATES.triangle_nodes[np.any(truth.triangles, axis=0)].tolist()
    assert (
        len(kept) < CANDIDATES.num_triangles / 2 and filled and all(triangle in kept for triangle in filled)
    )

    stretches, notes = subsampling.some_steps(TRACKER, [st.Signals(np.arange(1e5).reshape(-1, 1, 1))])
    assert stretches[0].nodes[0] == 0 and stretches[-1].nodes[-1] > 9e4 and "100,000 steps" in notes[0]
