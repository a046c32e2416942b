import numpy as np
import pandas as pd
import pytest

from simtrack_jax import Dataset, DataWarning, InputError
from tests.io.examples import kite, random_result, thresholded

RESULT, TRUTH = random_result(0), thresholded(random_result(1))


def by_definition(values, truth):
    found = values >= 0.5
    return [
        np.mean([2 * (f & t).sum() / (f.sum() + t.sum()) for f, t in zip(found, truth, strict=True)]),
        np.mean(found != truth),
        np.mean(np.linalg.norm(values - truth, axis=1) / np.linalg.norm(truth, axis=1)),
        np.mean((values - truth) ** 2),
    ]


def expected(values, truth):
    return pytest.approx(by_definition(values, truth) + by_definition(np.ones_like(values), truth))


def test_scores_and_baselines_follow_their_definitions():
    scores = RESULT.score(TRUTH)
    assert list(scores)[:5] == ["f1", "hamming", "relative_error", "brier", "baseline_f1"]
    assert scores.loc["edges"].tolist() == expected(RESULT.edges, TRUTH.true_edges)
    assert scores.loc["triangles"].tolist() == expected(RESULT.triangles, TRUTH.true_triangles)


def test_dropped_triangles_count_as_zeros():
    kept = RESULT.triangles.max(axis=0) >= 0.5
    assert TRUTH.true_triangles[:, ~kept].any() and not TRUTH.true_triangles[:, ~kept].any(axis=0).all()
    for pruned in (RESULT.prune(0.5), RESULT.prune(0.5).replace(num_candidate_triangles=None)):
        scores = pruned.score(TRUTH).loc["triangles"].tolist()
        assert scores == expected(RESULT.triangles * kept, TRUTH.true_triangles)


def test_true_simplices_outside_the_candidates_are_misses():
    result = kite(
        edges=np.ones((3, 5)), triangles=np.ones((3, 2)), labels=range(5), times=None, timezone=None
    )
    scores = result.score(Dataset(true_edges=np.ones((3, 10)), true_triangles=np.ones((3, 10))))
    assert scores["hamming"].tolist() == pytest.approx([0.5, 0.8])


def test_simplices_are_matched_by_label():
    order = np.array([3, 0, 6, 1, 5, 2, 4])
    shuffled = Dataset(
        labels=np.argsort(order).astype(str),
        edge_nodes=order[TRUTH.edge_nodes][::-1],
        triangle_nodes=order[TRUTH.triangle_nodes][::-1],
        true_edges=TRUTH.true_edges[:, ::-1],
        true_triangles=TRUTH.true_triangles[:, ::-1],
    )
    pd.testing.assert_frame_equal(RESULT.score(shuffled), RESULT.score(TRUTH))


def test_steps_are_matched_by_time():
    later = RESULT.replace(
        edges=RESULT.edges[3:], triangles=RESULT.triangles[3:], times=[3, 4, 5], status=None
    )
    assert later.score(thresholded(RESULT))["f1"].tolist() == [1, 1]
    with pytest.raises(InputError, match="3 steps from 30, and the data 6"):
        later.replace(times=[30, 40, 50]).score(TRUTH)
    with pytest.warns(DataWarning, match="paired in order"):
        later.score(thresholded(later).replace(times=[30, 40, 50]))


def test_only_what_the_truth_knows_is_scored():
    assert RESULT.score(TRUTH.replace(true_triangles=None)).index.tolist() == ["edges"]


def test_nodes_must_be_the_datas():
    with pytest.raises(InputError, match="node 0 is not in the data"):
        RESULT.score(TRUTH.replace(labels=list("abcdefg")))
    with pytest.warns(DataWarning, match="2 of the data's nodes were not tracked"):
        random_result(2, nodes=5).score(TRUTH)
    with pytest.raises(InputError, match="must be a Dataset"):
        RESULT.score(RESULT)
