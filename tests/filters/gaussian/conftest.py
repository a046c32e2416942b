import jax
import numpy as np
import pytest

import simtrack_jax as st


@pytest.fixture(scope="session")
def trial():
    """Five nodes and ten steps. Tests share these shapes, so that each filter is compiled once."""
    candidates = st.Candidates.complete(5)
    busy = st.Params(dynamics={"edge_birth": 0.3, "triangle_birth": 0.3}, initial={"edge": 0.6})
    truth, signals = st.simulate(jax.random.key(1), candidates, busy, steps=10, features=2)
    return candidates, *jax.tree.map(np.array, (truth, signals))


@pytest.fixture(scope="session", params=list(st.gaussian.RULES))
def method(request):
    return request.param


@pytest.fixture(scope="session")
def tracker(trial, method):
    return st.Tracker(trial[0], method=method)
