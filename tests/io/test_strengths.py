"""Strengths in files, tables and exports."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from tests.io.examples import A, B, C, D, kite, random_result, signed_kite, thresholded


def test_strengths_survive_a_file_and_pruning(tmp_path):
    signed_kite().save(tmp_path / "run.npz")
    loaded = st.load(tmp_path / "run.npz").prune(0.7)
    np.testing.assert_array_equal(loaded.edge_strengths, signed_kite().edge_strengths)
    assert loaded.triangle_strengths.tolist() == [[0.1], [-3.0], [-0.5]]
    kite().save(tmp_path / "plain.npz")
    assert st.load(tmp_path / "plain.npz").edge_strengths is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edge_strengths": np.full((3, 5), np.nan)}, "edge_strengths must be finite"),
        ({"triangle_strengths": np.full((3, 2), np.inf)}, "triangle_strengths"),
        ({"edge_strengths": np.zeros((3, 4))}, "edge_strengths.* 4 candidate edges"),
    ],
)
def test_impossible_strengths_are_refused(change, message):
    with pytest.raises(st.InputError, match=message):
        kite(**change)


def test_the_tables_gain_one_column(tmp_path):
    frame = signed_kite().to_frame(minimum=0.5)
    pd.testing.assert_frame_equal(frame.drop(columns="strength"), kite().to_frame(minimum=0.5))
    pd.testing.assert_frame_equal(signed_kite().events().drop(columns="strength"), kite().events())
    first = frame[frame.step == 0]
    assert dict(zip(first.simplex, first.strength, strict=True)) == {
        (B, A): 0.5,
        (B, C): -0.2,
        (A, C): 0.1,
        (A, B, C): 1.5,
    }
    signed_kite().export(tmp_path / "run.csv", threshold=0.5)
    assert pd.read_csv(tmp_path / "run.csv").strength.tolist() == frame.strength.tolist()


def test_an_event_has_the_mean_strength_of_its_steps():
    result, random = random_result(0, steps=9), np.random.default_rng(1)
    result = result.replace(
        edge_strengths=random.uniform(-1, 1, result.edges.shape),
        triangle_strengths=random.normal(size=result.triangles.shape),
    )
    pairs, triples = (list(itertools.combinations(range(7), size)) for size in (2, 3))
    history = dict(
        zip(pairs + triples, [*result.edge_strengths.T, *result.triangle_strengths.T], strict=True)
    )
    events = result.events()
    expected = [history[row.simplex][row.onset_step : row.end_step + 1].mean() for row in events.itertuples()]
    assert set(events.kind) == {"edge", "triangle"}
    np.testing.assert_allclose(events.strength, expected)


def test_a_level_without_strengths_leaves_them_empty():
    result = signed_kite(triangle_strengths=None)
    for table in (result.to_frame(), result.events()):
        assert table.strength.isna().tolist() == (table.kind == "triangle").tolist()
    records = [record["attrs"] for record in result.to_hif()["edges"]]
    assert all(("strengths" in record) == (len(record["nodes"]) == 2) for record in records)
    assert "strength" in signed_kite(edges=np.zeros((3, 5))).events()
    assert signed_kite(triangles_informed=False).events().columns[-2:].tolist() == ["strength", "note"]


def test_the_signed_adjacency_holds_the_present_edges():
    expected = np.zeros((5, 5))
    expected[0, 1], expected[1, 2], expected[0, 2] = 0.5, -0.2, 0.1
    np.testing.assert_array_equal(signed_kite().adjacency(strengths=True).values[0], expected + expected.T)
    assert signed_kite().adjacency(strengths=True, threshold=0.1).values[0, 2, 3] == 0.9
    np.testing.assert_array_equal(signed_kite().adjacency().values, kite().adjacency().values)
    for source in (kite(), thresholded(kite())):
        with pytest.raises(st.InputError, match="no edge strengths"):
            source.adjacency(strengths=True)
    with pytest.raises(st.InputError, match="Add strengths=True"):
        signed_kite().adjacency(threshold=0.1)


def test_hif_gains_strengths_in_its_attrs_alone(tmp_path):
    signed_kite().export(tmp_path / "run.hif.json")
    written = json.loads((tmp_path / "run.hif.json").read_text())
    strengths = {tuple(edge["attrs"]["nodes"]): edge["attrs"].pop("strengths") for edge in written["edges"]}
    assert strengths[B, A] == [0.5, -0.3]
    assert strengths[B, C, D] == [-0.5]
    assert written == kite().to_hif()


def test_other_packages_get_the_strengths():
    xgi, toponetx, graph = signed_kite().to_xgi(), signed_kite().to_toponetx(), signed_kite().to_networkx()
    by_nodes = {about["nodes"]: about["strength"] for about in xgi.edges.attrs.aslist()}
    assert by_nodes == {(B, A): -0.3, (B, C): -0.6, (D, C): -0.2, (B, D): 0.4, (B, C, D): -0.5}
    assert toponetx[(B, C, D)]["strength"] == -0.5
    assert graph.edges[A, B]["strength"] == -0.3
    assert graph.graph["triangle_strengths"] == {(B, C, D): -0.5}
    assert "triangle_strengths" not in kite().to_networkx().graph


def test_the_report_sums_up_a_long_parameter(tmp_path):
    params = st.Params(extra={"rates": np.linspace(0.01, 0.4, 1200)})
    signed_kite(params=params).report(tmp_path / "report.html")
    assert "1,200 values from 0.01 to 0.4" in (tmp_path / "report.html").read_text(encoding="utf-8")
