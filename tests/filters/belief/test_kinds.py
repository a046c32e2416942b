"""The chain over kinds, against its transition matrix written out in full."""

import jax.numpy as jnp
import numpy as np

import simtrack_jax as st
from simtrack_jax.filters.belief import kinds

BIRTH, SURVIVAL, INITIAL, STEADY = 0.1, 0.8, 0.3, 0.6
CHANGING = np.array([[1 - BIRTH, BIRTH], [1 - SURVIVAL, SURVIVAL]])
MOVE = np.block([[(1 - kinds._WAKING) * np.eye(2), kinds._WAKING * CHANGING], [0 * CHANGING, CHANGING]])


def forward_backward(likelihoods, gaps):
    first = np.array([1 - INITIAL, INITIAL])
    belief, filtered = np.concatenate([STEADY * first, (1 - STEADY) * first]), []
    moves = [np.linalg.matrix_power(MOVE, gap) for gap in gaps]
    for move, likelihood in zip(moves, likelihoods, strict=True):
        belief = belief @ move * np.tile(likelihood, 2)
        filtered.append(belief := belief / belief.sum())
    smoothed = [belief]
    for belief, move in zip(filtered[-2::-1], moves[:0:-1], strict=True):
        smoothed.insert(0, belief * (move @ (smoothed[0] / (belief @ move))))
    return np.array(filtered), np.array(smoothed)


def test_steady_edges_are_exact():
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
    expected = forward_backward(likelihoods, [0] + 11 * [1])
    # The smoother's rounds slow down once they move by less than 0.001.
    for run, joint, error in zip((tracker.filter, tracker.smooth), expected, (1e-9, 1e-4), strict=True):
        np.testing.assert_allclose(run(params, signals).edges[:, 0], joint[:, 1] + joint[:, 3], atol=error)
