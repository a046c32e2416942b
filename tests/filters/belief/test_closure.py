"""Triadic closure, on Gaussian signals from NumPy whose graph has many triangles or none."""

import itertools

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters.belief import closure

CLIQUES = nx.caveman_graph(6, 5)
LATTICE = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 5, periodic=True))  # also of degree 4


def draw(graph, steps, seed=0):
    """Windows of 20 samples, with a partial correlation of 0.2 on each edge, and the true edges."""
    adjacency = nx.to_numpy_array(graph, sorted(graph))
    covariance = np.linalg.inv(np.eye(len(graph)) - 0.2 * adjacency)
    nodes = np.random.default_rng(seed).multivariate_normal(
        np.zeros(len(graph)), covariance, (steps, 20), method="cholesky"
    )
    return nodes.swapaxes(1, 2), adjacency[np.triu_indices(len(graph), 1)] > 0


@pytest.mark.parametrize("seed", range(3))
def test_shared_neighbours_are_their_expected_number_over_all_graphs(seed):
    candidates, chances = st.Candidates.complete(4), np.random.default_rng(seed).random(6)
    pairs, expected = candidates.edge_nodes.tolist(), np.zeros(6)
    for present in itertools.product((False, True), repeat=6):
        graph = nx.empty_graph(4)
        graph.add_edges_from(itertools.compress(pairs, present))
        counts = [len(list(nx.common_neighbors(graph, *pair))) for pair in pairs]
        expected += np.where(present, chances, 1 - chances).prod() * np.array(counts)
    found = closure.shared_neighbours(candidates, jnp.asarray(chances))
    np.testing.assert_allclose(found, 0.05 + 0.95 * expected / expected.mean(), atol=0.01)


def test_an_empty_graph_favours_no_pair():
    np.testing.assert_allclose(closure.shared_neighbours(st.Candidates.complete(4), jnp.zeros(6)), 1)


@pytest.mark.slow
def test_the_fit_finds_it_in_cliques_where_it_helps_and_not_in_a_lattice():
    nodes, truth = draw(CLIQUES, 10)
    found = st.track(nodes, measurement="strengths", smooth=True)
    without = st.track(nodes, measurement="strengths", smooth=True, params={"strengths.closure": 0})
    errors = [np.mean((one.edges - truth) ** 2) for one in (found, without)]
    assert found.params.strengths.closure > 0.7 and errors[0] < 0.7 * errors[1]
    assert st.track(draw(LATTICE, 10)[0], measurement="strengths", smooth=True).params.strengths.closure == 0


@pytest.mark.slow
def test_padding_changes_no_earlier_step():
    nodes, tracker = draw(CLIQUES, 6)[0], st.Tracker(st.Candidates.complete(30), measurement="strengths")
    params = st.Params(strengths={"closure": 0.9, "edge": 0.2}, initial={"edge": 0.15})
    padded = np.concatenate([nodes, np.full_like(nodes[:3], np.nan)])
    short, long = (tracker.smooth(params, st.Signals(one)).edges for one in (nodes, padded))
    np.testing.assert_allclose(long[:6], short, atol=1e-6)
