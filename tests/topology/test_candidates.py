import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as draw

import simtrack_jax as st
from benchmarks.exact import boundaries

graphs = draw.lists(
    draw.tuples(draw.integers(0, 7), draw.integers(0, 7)).filter(lambda pair: pair[0] != pair[1]),
    min_size=1,
    max_size=28,
    unique_by=frozenset,
)


def test_complete_candidates_are_in_lexicographic_order():
    candidates = st.Candidates.complete(6)
    assert list(map(tuple, candidates.edge_nodes)) == list(itertools.combinations(range(6), 2))
    assert list(map(tuple, candidates.triangle_nodes)) == list(itertools.combinations(range(6), 3))


@given(graphs)
def test_triangles_are_the_three_cliques_and_their_signs_give_the_curl(pairs):
    candidates = st.Candidates.from_edges(pairs)
    linked = set(map(frozenset, pairs))
    triples = itertools.combinations(range(8), 3)
    cliques = [
        triple for triple in triples if linked >= set(map(frozenset, itertools.combinations(triple, 2)))
    ]
    assert list(map(tuple, candidates.edge_nodes)) == pairs
    assert list(map(tuple, candidates.triangle_nodes)) == cliques
    signs = np.take_along_axis(boundaries(candidates)[1].T, candidates.triangle_edges, axis=1)
    np.testing.assert_array_equal(candidates.triangle_signs, signs)


def test_a_hub_with_many_leaves_is_cheap():
    star = np.column_stack([np.zeros(100_000, int), np.arange(1, 100_001)])
    assert st.Candidates.from_edges([*star, (5, 9)]).triangle_nodes.tolist() == [[0, 5, 9]]


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ([], "no candidate edges"),
        ([(0, 0)], "repeats a node"),
        ([(0, 1), (1, 0)], "listed twice"),
        ([(0, -1)], "node numbers"),
        ([(0, 1.5)], "node numbers"),
        ([("a", "b")], "node numbers"),
    ],
)
def test_bad_edges_are_named(pairs, cause):
    with pytest.raises(st.InputError, match=cause):
        st.Candidates.from_edges(pairs)


def test_too_many_triangles_are_refused_before_they_are_listed():
    with pytest.raises(st.InputError, match=r"over the limit.*candidates="):
        st.Candidates.complete(100_000)
