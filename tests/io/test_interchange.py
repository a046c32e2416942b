import json
import sys

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xgi

from tests.io.examples import LABELS, TIMES, A, B, C, D, kite, random_result

AT_THE_END = {frozenset(nodes) for nodes in [(A, B), (B, C), (C, D), (B, D), (B, C, D)]}


@pytest.mark.parametrize("result", [kite(), kite(edges=np.zeros((3, 5))), random_result(0)], ids=range(3))
def test_hif_passes_the_schema(shared, tmp_path, result):
    result.export(tmp_path / "out.hif.json")
    schema = json.loads((shared / "data/hif/hif_schema.json").read_text())
    jsonschema.validate(json.loads((tmp_path / "out.hif.json").read_text()), schema)


def test_hif_keeps_its_history_through_xgi(tmp_path):
    kite().export(tmp_path / "out.hif.json")
    loaded = xgi.read_hif(tmp_path / "out.hif.json")
    assert isinstance(loaded, xgi.SimplicialComplex) and set(loaded.nodes) == set(LABELS)
    history = {frozenset(loaded.edges.members(index)): loaded.edges[index] for index in loaded.edges}
    assert len(history) == 7
    assert history[frozenset((A, B))] == {
        "nodes": [B, A],
        "steps": [0, 2],
        "times": ["2024-03-31T01:00:00+01:00", "2024-03-31T04:00:00+02:00"],
        "probabilities": [0.9, 0.7],
    }
    assert history[frozenset((B, C, D))]["steps"] == [2]


def test_xgi():
    converted = kite().to_xgi(step=2)
    assert list(converted.nodes) == LABELS and converted["time"] == TIMES[2]
    assert sorted(map(sorted, converted.edges.members())) == sorted(map(sorted, AT_THE_END))
    assert converted.edges[0] == {"nodes": (B, A), "probability": 0.7}
    assert kite(edges=np.zeros((3, 5))).to_xgi().num_edges == 0


def test_toponetx():
    converted = kite().to_toponetx(2)
    assert converted.shape == (5, 4, 1)
    assert {frozenset(simplex) for simplex in converted.simplices if len(simplex) > 1} == AT_THE_END
    assert converted[(A, B)] == {"nodes": (B, A), "probability": 0.7}


def test_our_laplacian_is_toponetxs():
    result = random_result(1)
    theirs = result.to_toponetx().hodge_laplacian_matrix(rank=1)
    np.testing.assert_array_equal(result.laplacian().toarray(), theirs.toarray())


def test_networkx():
    graph = kite().to_networkx(2)
    assert list(graph) == LABELS and graph.number_of_edges() == 4
    assert graph.edges[C, D] == {"nodes": (D, C), "probability": 0.9}
    assert graph.graph["triangles"] == {(B, C, D): 0.75}


def test_every_conversion_says_when_triangles_are_the_priors():
    result = kite(triangles_informed=False)
    hif, in_xgi, in_tnx, graph = result.to_hif(), result.to_xgi(), result.to_toponetx(), result.to_networkx()
    assert all(
        "not tested" in about["note"] for about in (hif["metadata"], in_xgi, in_tnx.complex, graph.graph)
    )
    assert (len(hif["edges"]), in_xgi.num_edges, in_tnx.dim, graph.graph["triangles"]) == (5, 4, 1, {})


@pytest.mark.parametrize("package", ["xgi", "toponetx", "networkx"])
def test_a_missing_extra_names_its_install_command(monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"pip install 'simtrack-jax\[{package}\]'"):
        getattr(kite(), f"to_{package}")()


@pytest.mark.parametrize("times", [TIMES, [5, 6, 7], [0.5, 1.5, 2.5], pd.to_timedelta([1, 2, 3], "h")])
@pytest.mark.filterwarnings("ignore:Pickle, copy, and deepcopy")  # XGI copies an itertools.count
def test_xgi_can_write_what_it_is_given(tmp_path, times):
    converted = kite(times=times).to_xgi(2)
    xgi.write_hif(converted.copy(), tmp_path / "a.json")
    written = json.loads((tmp_path / "a.json").read_text())["metadata"]["time"]
    assert type(times[2])(written) == times[2] == converted["time"]
    assert times[1] < converted["time"] and converted["time"] - times[0] == times[2] - times[0]


def test_a_date_names_the_step_to_convert():
    result = kite(times=pd.date_range("2024-01-01", periods=len(TIMES)))
    dated, counted = result.to_networkx("2024-01-03"), result.to_networkx(2)
    assert (dated.graph, dict(dated.edges)) == (counted.graph, dict(counted.edges))
