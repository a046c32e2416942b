import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.api import many_nodes

NODES = np.random.default_rng(0).normal(size=(4, 6, 60))
NODES[:, :3] += 2 * np.random.default_rng(1).normal(size=(4, 1, 60))


@pytest.fixture
def few_triples(monkeypatch):
    monkeypatch.setattr(many_nodes, "_MANY_TRIPLES", 10)
    monkeypatch.setattr(many_nodes, "MAX_TRIANGLES", 10)


@pytest.mark.slow
def test_triangles_that_follow_the_edges_are_those_of_all_triples(request, tmp_path):
    options = {"measurement": "sem", "params": st.Params(structural={"edge_gain": 1.0}), "floor": 0.2}
    whole = st.track(NODES, **options)
    request.getfixturevalue("few_triples")
    lean = st.track(NODES, **options)
    assert 0 < lean.num_candidate_triangles < whole.num_candidate_triangles == 20
    assert lean.triangle_nodes.tolist() == whole.triangle_nodes.tolist() != []
    np.testing.assert_allclose(lean.edges, whole.edges, atol=1e-9)
    np.testing.assert_allclose(lean.triangles, whole.triangles, atol=1e-9)
    assert "Of the 20 triples" in lean.summary() and "probability of 0.2" in lean.summary()
    lean.save(tmp_path / "lean.npz")
    assert st.track(NODES, resume=tmp_path / "lean.npz").times.tolist() == [4, 5, 6, 7]


@pytest.mark.slow
def test_a_model_with_products_gets_its_triangles_from_a_pairwise_run(few_triples):
    with pytest.warns(st.DataWarning, match="chose the candidate triangles"):
        result = st.track(NODES, measurement="volterra", params=st.Params())
    assert [0, 1, 2] in result.triangle_nodes.tolist() and result.num_candidate_triangles < 20
