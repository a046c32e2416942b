"""What the edges tell a triangle's term, against a sum over the states of its edges and its own path."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters.belief import terms
from simtrack_jax.model.measurements.terms.catalogue import TermIndex
from simtrack_jax.model.measurements.terms.statistics import Statistics
from simtrack_jax.model.params.terms import Family

CANDIDATES, STEPS, BIRTH, DEATH, INITIAL = st.Candidates.complete(4), 6, 0.2, 0.1, 0.4
SIDES = CANDIDATES.triangle_edges[0]


def product_given(links, silent, changing=0.05):
    """The first triangle's term, with no evidence of its own, when its sides surely follow `links`."""
    simplex, family = jnp.array([*SIDES, CANDIDATES.num_edges]), jnp.array([0, 0, 0, Family.PRODUCT])
    index = TermIndex(*[0 * simplex] * 4, family, simplex)
    z, precision = jnp.column_stack([0.6 * links, np.zeros(STEPS)]), jnp.array([[2e3, 2e3, 2e3, 0]] * STEPS)
    statistics = Statistics(index, z, precision, jnp.array([6, 0, 4, 0, 0, 0, 0]), None, None)
    shares = {"steady": [0.3, *[0] * 6], "changing": [0.3, 0, changing, 0, 0, 0, 0], "silent": silent}
    rates = (jnp.full((1, 4), rate) for rate in (BIRTH, DEATH))
    moves = terms.Moves(jnp.full(4, INITIAL), *rates, jnp.minimum(jnp.arange(STEPS), 1))
    return np.asarray(terms.posterior(CANDIDATES, st.Params(terms=shares), statistics, moves).present[:, 3])


def by_enumeration(closed):
    """The paper's chain: born or surviving only while all three edges exist."""
    present = np.zeros(STEPS)
    for path in itertools.product((0, 1), repeat=STEPS):
        on = closed * np.append(INITIAL, np.where(path[:-1], 1 - DEATH, BIRTH))
        present += np.prod(np.where(path, on, 1 - on)) * np.array(path)
    return present


@pytest.mark.parametrize("seed", range(4))
def test_with_no_silent_edge_a_product_follows_the_papers_chain(seed):
    links = np.random.default_rng(seed).random((STEPS, 3)) < 0.85
    ever = 1 - 0.95**CANDIDATES.num_triangles  # the other three triples are open, so it has their share too
    np.testing.assert_allclose(product_given(links, 0.0), ever * by_enumeration(links.all(1)), atol=2e-3)


def test_where_any_edge_may_be_silent_the_links_do_not_matter():
    links = np.random.default_rng(0).random((STEPS, 3)) < 0.5
    np.testing.assert_allclose(product_given(links, 1.0), 0.05 * by_enumeration(np.ones(STEPS)), atol=1e-6)


@pytest.mark.parametrize("linked", [False, True])
def test_the_fit_learns_whether_products_lie_on_links(linked):
    series = np.random.default_rng(0).normal(size=(960, 12))
    first, second = series[:, 0::3], series[:, 1::3]
    second += linked * 0.5 * np.roll(first, 1, 0)
    series[:, 2::3] += np.roll(0.4 * first * second + linked * 0.5 * (first + second), 1, 0)
    result = st.track(series, window=60)
    assert result.simplices(8)[1] == [(0, 1, 2), (3, 4, 5), (6, 7, 8), (9, 10, 11)]
    assert result.params.terms.silent <= 0.1 if linked else result.params.terms.silent == 1
