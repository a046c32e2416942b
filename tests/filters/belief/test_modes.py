"""The chain over kinds and strengths, against its transition matrix written out in full."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters.belief import modes
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.measurements.levels import Levels

BIRTH, SURVIVAL, INITIAL, STEADY, RENEWAL = 0.1, 0.8, 0.3, 0.6, 0.25
PRESENT, WEIGHTS = np.array([0, 0, 1, 1, 1]), np.array([0.4, 0.6, 0.2, 0.5, 0.3])


def matrix(present, weights, renewal):
    """From (kind, level) to (kind, level), where kind 0 is steady."""
    size = len(weights)
    changing = np.zeros((size, size))
    for old, new in itertools.product(range(size), repeat=2):
        on = SURVIVAL if present[old] else BIRTH
        same = present[old] == present[new]
        drawn = renewal * weights[new] + (1 - renewal) * (old == new) if same else weights[new]
        changing[old, new] = (on if present[new] else 1 - on) * drawn
    return np.block(
        [[(1 - modes._WAKING) * np.eye(size), modes._WAKING * changing], [0 * changing, changing]]
    )


def forward_backward(present, weights, renewal, likelihoods, gaps):
    first = weights * np.where(present, INITIAL, 1 - INITIAL)
    belief, filtered = np.concatenate([STEADY * first, (1 - STEADY) * first]), []
    moves = [np.linalg.matrix_power(matrix(present, weights, renewal), gap) for gap in gaps]
    for move, likelihood in zip(moves, likelihoods, strict=True):
        belief = belief @ move * np.tile(likelihood, 2)
        filtered.append(belief := belief / belief.sum())
    smoothed = [belief]
    for belief, move in zip(filtered[-2::-1], moves[:0:-1], strict=True):
        smoothed.insert(0, belief * (move @ (smoothed[0] / (belief @ move))))
    return np.array(filtered), np.array(smoothed)


@pytest.mark.parametrize(("gaps", "tolerance"), [([0, 1, 1, 1, 1], 1e-9), ([0, 1, 7, 0, 2], 1e-3)])
def test_filter_and_backward_step_agree_with_the_matrix(gaps, tolerance):
    """Across a gap, the rare term that wakes does so at its start."""
    scalars = map(jnp.asarray, (INITIAL, STEADY, RENEWAL))
    chain = modes.Modes(
        Levels(jnp.arange(5.0), jnp.asarray(WEIGHTS), 2), Transition(*jnp.array([BIRTH, SURVIVAL])), *scalars
    )
    logs = np.random.default_rng(0).normal(size=(5, 5))

    @jax.jit
    def run(gaps):
        filtered = [chain.start(1)]
        for gap, log in zip(gaps, logs, strict=True):
            filtered.append(chain.weigh(chain.move(filtered[-1], gap, gaps=True), log[:, None, None])[0])
        smoothed = [filtered[-1]]
        for joint, gap in zip(filtered[-2:0:-1], gaps[:0:-1], strict=True):
            smoothed.insert(0, chain.backward_step(joint, smoothed[0], gap, gaps=True))
        return jnp.stack(filtered[1:]).reshape(5, -1), jnp.stack(smoothed).reshape(5, -1)

    expected = forward_backward(PRESENT, WEIGHTS, RENEWAL, np.exp(logs), gaps)
    np.testing.assert_allclose(run(list(jnp.array(gaps, jnp.int32))), expected, atol=tolerance)


def test_steady_edges_are_exact_under_a_model_without_strengths():
    class Given(st.Measurement):
        def observe(self, candidates, params, signals):
            return st.Evidence(signals.nodes[0], jnp.zeros(0))

        def informs_triangles(self, signals):
            return False

    ratios = np.random.default_rng(1).normal(0.3, 1.5, size=12)
    params = st.Params(
        dynamics={"edge_birth": BIRTH, "edge_survival": SURVIVAL},
        initial={"edge": INITIAL},
        persistence={"steady": STEADY},
    )
    tracker = st.Tracker(st.Candidates.complete(2), method=st.Belief(sweeps=60), measurement=Given())
    signals = st.Signals(np.tile(ratios[:, None, None], (1, 2, 1)))
    likelihoods = np.exp(np.outer(ratios, [0, 1]))
    expected = forward_backward(np.arange(2), np.ones(2), 0, likelihoods, [0] + 11 * [1])
    # The smoother's rounds slow down once they move by less than 0.001.
    for run, joint, error in zip((tracker.filter, tracker.smooth), expected, (1e-9, 1e-4), strict=True):
        np.testing.assert_allclose(run(params, signals).edges[:, 0], joint[:, 1] + joint[:, 3], atol=error)
