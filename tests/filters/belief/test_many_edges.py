import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.filters.belief import strengths


@pytest.mark.slow
def test_the_statistics_keep_every_edge_where_the_evidence_takes_a_sample(monkeypatch):
    monkeypatch.setattr(strengths, "_EDGES_TO_FIT", 1)
    nodes = np.random.default_rng(0).normal(size=(3, 4, 37))  # a shape that no other test has compiled
    nodes[:, 3] += 2 * nodes[:, 2]
    tracker, params = st.Tracker(st.Candidates.complete(4), measurement="strengths"), st.Params()
    _, statistics = tracker._smooth_and_summarise(params, st.Signals(nodes))
    assert {leaf.shape[-1] for leaf in jax.tree.leaves(statistics.edges)} == {6}  # the sampler reads them all
    taken, weights = statistics.sample
    assert taken[0] == 5 and weights.tolist() == [1, 5]
    evidence = jax.jit(
        lambda: tracker.method._evidence(tracker.candidates, params, tracker.measurement, statistics)
    )
    assert np.isfinite(evidence())
