"""The belief filter against the forward algorithm over every complex."""

import jax
import numpy as np
import pytest

import simtrack_jax as st
from benchmarks import exact

PARAMS = st.Params(
    dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.2, "triangle_survival": 0.8},
    initial={"edge": 0.6},
)
FOUR = st.Candidates.complete(4)
TRACKER = st.Tracker(FOUR)
STEPS = 12


def joined(track):
    return np.concatenate([track.edges, track.triangles], axis=1)


@pytest.fixture(scope="module")
def signals():
    _, signals = st.simulate(jax.random.key(0), FOUR, PARAMS, steps=STEPS, features=4)
    unknown = np.full((STEPS, 6), np.nan)
    return jax.device_get(signals).replace(counts=None, elapsed=np.ones(STEPS), known_edges=unknown)


def variants(signals):
    rng = np.random.default_rng(0)
    holes = {
        name: np.where(rng.random(x.shape) < 0.15, np.nan, x)
        for name, x in vars(signals).items()
        if name in ("nodes", "edges")
    }
    known = signals.known_edges.copy()
    known[:, 0], known[3:6, 1] = 1, 0
    return {
        "whole": signals,
        "holes": signals.replace(**holes),
        "gaps": signals.replace(elapsed=[9, 1, 3, 0, 1, 40, 1, 2, 1, 1, 7, 1]),
        "known": signals.replace(known_edges=known, edges=np.nan * signals.edges),
        "flows only": signals.replace(nodes=np.nan * signals.nodes),
    }


@pytest.mark.parametrize("case", ["whole", "holes", "gaps", "known", "flows only"])
def test_marginals_and_evidence_are_close_to_exact(signals, case):
    signals = variants(signals)[case]
    filtered, smoothed, evidence = exact.forward_backward(FOUR, PARAMS, signals)
    track = TRACKER.filter(PARAMS, signals)
    holes = case == "holes"  # there each simplex ignores the samples that lack one of its faces
    assert np.abs(joined(track) - filtered).mean() < (0.04 if holes else 0.03)
    assert np.abs(joined(TRACKER.smooth(PARAMS, signals)) - smoothed).mean() < 0.04
    assert not track.status.any()
    if not holes:
        assert np.abs(track.log_evidence - evidence).mean() < 0.5


def test_without_data_the_filter_is_the_chain(signals):
    nothing = variants(signals)["gaps"].replace(nodes=np.nan * signals.nodes, edges=np.nan * signals.edges)
    track = TRACKER.filter(PARAMS, nothing)
    filtered, _, _ = exact.forward_backward(FOUR, PARAMS, nothing)
    np.testing.assert_allclose(joined(track), filtered, atol=1e-9)
    np.testing.assert_allclose(track.log_evidence, 0, atol=1e-9)


def test_a_long_gap_reaches_the_stationary_distribution(signals):
    states, _, transition = exact.chain(FOUR, PARAMS)
    stationary = np.linalg.matrix_power(transition, 500)[0] @ states
    nothing = signals.replace(
        nodes=np.nan * signals.nodes, edges=np.nan * signals.edges, elapsed=np.full(STEPS, 1e9)
    )
    np.testing.assert_allclose(joined(TRACKER.filter(PARAMS, nothing))[-1], stationary, atol=1e-9)


def test_one_edge_is_an_exact_hidden_markov_model(signals):
    two, signals = st.Candidates.complete(2), st.Signals(signals.nodes[:, :2])
    track = st.Tracker(two).smooth(PARAMS, signals)
    _, smoothed, evidence = exact.forward_backward(two, PARAMS, signals)
    np.testing.assert_allclose(joined(track), smoothed, atol=1e-9)
    np.testing.assert_allclose(track.log_evidence, evidence, atol=1e-9)


def test_from_node_signals_alone_the_smoother_is_closer_to_exact_than_one_backward_pass(signals):
    given = variants(signals)["known"].replace(elapsed=variants(signals)["gaps"].elapsed.copy())
    given.elapsed[3] = 2  # no transition at all would contradict the known edges
    exactly = exact.forward_backward(FOUR, PARAMS, given)[1][:, :6]
    # Edge signals, though all missing, keep the smoother to its backward pass.
    once, again = (TRACKER.smooth(PARAMS, one) for one in (given, given.replace(edges=None)))
    assert np.abs(again.edges - exactly).mean() < np.abs(once.edges - exactly).mean() < 0.03
    assert not again.status.any()
    np.testing.assert_allclose(again.edges[3:6, :2], [[1, 0]] * 3, atol=1e-12)
