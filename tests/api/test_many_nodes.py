import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.api import many_nodes
from simtrack_jax.model.measurements.terms.triples import likely_triples

NODES = np.random.default_rng(0).normal(size=(4, 6, 60))
NODES[:, :3] += 2 * np.random.default_rng(1).normal(size=(4, 1, 60))


@pytest.fixture
def few_triples(monkeypatch):
    monkeypatch.setattr(many_nodes, "_MANY_TRIPLES", 10)
    monkeypatch.setattr(many_nodes, "MAX_TRIANGLES", 10)


@pytest.mark.slow
def test_triangles_that_follow_the_edges_are_those_of_all_triples(request, tmp_path):
    options = {
        "measurement": "curl",
        "params": st.Params(node_signal={"coupling": 1.0, "scale": 2.0}),
        "floor": 0.2,
    }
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


def test_a_pure_product_is_among_the_likely_triples():
    nodes = np.random.default_rng(0).normal(size=(10, 200, 100))
    nodes[:, 150] += nodes[:, 3] * nodes[:, 70]
    nodes[:, 9, 1:] += nodes[:, 20, :-1] * nodes[:, 199, :-1]
    triples = likely_triples(nodes).tolist()
    assert [3, 70, 150] in triples and [9, 20, 199] in triples and len(triples) <= 15 * 200


@pytest.mark.slow
def test_terms_are_tested_on_the_likely_triples(few_triples):
    nodes = np.random.default_rng(0).normal(size=(8, 14, 60))
    nodes[:, 2] += nodes[:, 0] * nodes[:, 1]
    result = st.track(nodes)
    assert result.simplices()[1] == [(0, 1, 2)] and result.num_candidate_triangles < 364
    assert "Of the 364 triples" in result.summary()
