"""Hessians in every order of forward and reverse mode, against differences of the gradient."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st

THREE, POINT = st.Candidates.complete(3), np.array([0.2, 0.3, 2.0])
KEYS = "dynamics.edge_birth", "dynamics.triangle_birth", "node_signal.coupling"
MODES = {"forward": jax.jacfwd, "reverse": jax.jacrev}
RUNS = {"belief": "filter", "smoother": "smooth", "laplace": "filter"}


@pytest.mark.slow
@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(MODES, repeat=2)))
@pytest.mark.parametrize("case", RUNS)
def test_a_hessian_is_the_slope_of_the_gradient(case, outer, inner):
    rng = np.random.default_rng(0)
    nodes, edges = rng.normal(size=(2, 3, 3, 2)) / 3
    signals = {
        "belief": st.Signals(nodes, edges),
        "smoother": st.Signals(nodes),
        "laplace": st.Signals(nodes, edges, counts=[[2, 0], [3, 1], [3, 0]]),
    }[case]
    tracker = st.Tracker(THREE, method="laplace" if case == "laplace" else "belief")

    def summary(values):
        track = getattr(tracker, RUNS[case])(
            st.Params().replace(dict(zip(KEYS, values, strict=True))), signals
        )
        return jnp.sin(3 * track.edges).sum() + track.triangles.sum() + track.log_evidence.sum() / 10

    both = jax.jit(MODES[outer](lambda values: (MODES[inner](summary)(values),) * 2, has_aux=True))
    hessian = both(POINT)[0]
    differences = [(both(POINT + move)[1] - both(POINT - move)[1]) / 2e-5 for move in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(hessian, differences, atol=1e-5 * np.abs(hessian).max())
    assert np.all(hessian[:2, :2] != 0)  # laplace does not read the coupling
