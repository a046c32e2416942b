import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st

CANDIDATES = st.Candidates.complete(4)
SIDES = CANDIDATES.triangle_edges
RATES = {"edge_birth": 0.2, "edge_survival": 0.7, "triangle_birth": 0.35, "triangle_survival": 0.9}
PARAMS = st.Params(dynamics=RATES)


def chances(x):
    return jnp.concatenate([0.2 + 0.5 * x[:6], 0.35 + 0.55 * x[6:]])


@pytest.mark.parametrize(
    "x", [[0] * 10, [1] * 10, [1, 1, 0, 1, 1, 0, 1, 0, 0, 0], np.linspace(0.9, 0.1, 10).tolist()]
)
def test_the_mean_and_covariance_are_those_of_every_outcome(x):
    draws = np.array(list(itertools.product([0, 1], repeat=10)))
    chance = np.asarray(chances(np.array(x)))
    weights = np.where(draws, chance, 1 - chance).prod(axis=1)
    outcomes = np.column_stack([draws[:, :6], draws[:, 6:] * draws[:, SIDES].prod(axis=2)])
    np.testing.assert_allclose(st.moments.mean(CANDIDATES, PARAMS, x), weights @ outcomes, atol=1e-14)
    exact = np.cov(outcomes.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(st.moments.covariance(CANDIDATES, PARAMS, x), exact, atol=1e-14)


def test_the_jacobian_is_that_of_the_papers_formula():
    def f(x):
        p = chances(x)
        return jnp.concatenate([p[:6], p[6:] * p[SIDES].prod(axis=1)])

    x = np.random.default_rng(0).random(10)
    np.testing.assert_allclose(st.moments.jacobian(CANDIDATES, PARAMS, x), jax.jacfwd(f)(x), atol=1e-14)


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(st.InputError, match="6 edges, then the 4 triangles"):
        st.moments.mean(CANDIDATES, PARAMS, np.zeros(6))
