import itertools

import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.topology.cliques import closing_likely_edges

ALL = st.Candidates.complete(9)


@pytest.mark.parametrize(("seed", "most"), list(itertools.product(range(3), (0, 5, 100))))
def test_no_triangle_left_out_can_pass_the_bound(seed, most):
    peaks = np.random.default_rng(seed).random(ALL.num_edges).round(1)
    closed, bound = closing_likely_edges(ALL.with_triangles([]), peaks, 0.3, most)
    kept = np.array([row in closed.triangle_nodes.tolist() for row in ALL.triangle_nodes.tolist()])
    weakest = peaks[ALL.triangle_edges].min(1)
    assert kept.sum() == closed.num_triangles <= most
    assert (weakest[~kept] <= bound).all() and (weakest[kept] >= bound).all()
    assert most < 100 or bound == 0.3
    np.testing.assert_array_equal(closed.triangle_edges, ALL.triangle_edges[kept])
