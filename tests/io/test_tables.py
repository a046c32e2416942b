import csv
import itertools
import json

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import DataWarning, InputError
from tests.io.examples import LABELS, TIMES, A, B, C, D, kite, random_result, thresholded


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_frame_keeps_labels_times_and_directions():
    frame = kite().to_frame()
    assert len(frame) == 3 * 7
    assert frame.iloc[0].dropna().to_dict() == {
        **{"step": 0, "time": TIMES[0], "kind": "edge", "simplex": (B, A)},
        **{"node_a": B, "node_b": A, "probability": 0.9},
    }
    assert frame.iloc[-1].tolist() == [2, TIMES[2], "triangle", (B, C, D), B, C, D, 0.75]
    assert kite().to_frame(minimum=0.9)["probability"].tolist() == [0.9, 0.9, 1.0, 0.9]


def test_integer_labels_stay_integers(tmp_path):
    kite(labels=[5900, -3, 2**60 + 1, 7, 8]).export(tmp_path / "table.csv")
    rows = read_rows(tmp_path / "table.csv")
    assert [row["node_c"] for row in rows[4:6]] == ["", str(2**60 + 1)]
    assert rows[0]["node_a"] == "-3"


@pytest.mark.parametrize("seed", range(4))
def test_events_are_the_runs_above_the_threshold(seed):
    result, expected = random_result(seed), set()
    for nodes, values in [(result.edge_nodes, result.edges), (result.triangle_nodes, result.triangles)]:
        for corners, series in zip(nodes.tolist(), values.T, strict=True):
            for present, run in itertools.groupby(enumerate(series), lambda item: item[1] >= 0.4):
                steps, heights = zip(*run, strict=True)
                if present:
                    expected.add((tuple(corners), steps[0], steps[-1], steps[-1] == 5, max(heights)))
    events = result.events(threshold=0.4)[["simplex", "onset", "end", "ongoing", "peak"]]
    assert sorted(events.itertuples(index=False, name=None)) == sorted(expected)


def test_a_true_complex_has_the_same_outputs():
    result, truth = kite(), thresholded(kite())
    pd.testing.assert_frame_equal(truth.events(), result.events().assign(peak=1.0))
    pd.testing.assert_frame_equal(truth.to_frame(), result.to_frame(minimum=0.5).assign(probability=1.0))


def test_an_empty_complex_gives_empty_tables(tmp_path):
    empty = kite(edges=np.zeros((3, 5)))
    assert empty.events().empty
    empty.export(tmp_path / "events.csv", events=True)
    assert list(pd.read_csv(tmp_path / "events.csv")) == list(kite().events())
    assert empty.betti_numbers() == (5, 0, 0)


@pytest.mark.parametrize("events", [False, True])
def test_no_csv_cell_is_a_formula_and_labels_come_back(tmp_path, events):
    labels = ["007", "=1+1", " @x", "'-2", 'a,"b"\n+é']
    result = kite(
        labels=labels, edge_nodes=[(1, 0), (1, 2), (0, 2), (3, 2), (4, 3)], triangles=np.ones((3, 1))
    )
    result.export(tmp_path / "table.csv", events=events)
    rows = read_rows(tmp_path / "table.csv")
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row.values())
    assert {row[name].removeprefix("'") for row in rows for name in ("node_a", "node_b")} == set(labels)
    table = result.events() if events else result.to_frame()
    assert [tuple(json.loads(row["simplex"])) for row in rows] == table["simplex"].tolist()
    assert rows[0]["onset" if events else "time"] == "2024-03-31T01:00:00+01:00"


def test_adjacency_is_symmetric_and_labelled():
    values, times, labels = kite().adjacency()
    assert times.equals(TIMES) and labels.tolist() == LABELS
    assert values[1, 2].tolist() == values[1, :, 2].tolist() == [0.6, 0.9, 0, 0.5, 0]


def test_boundaries_follow_the_users_directions():
    b1, b2 = kite().boundaries(0)
    assert kite().simplices(0) == ([(B, A), (B, C), (A, C)], [(A, B, C)])
    assert b1.toarray()[:3].tolist() == [[1, 0, -1], [-1, -1, 0], [0, 1, 1]]
    assert b2.toarray().ravel().tolist() == [-1, 1, -1]
    np.testing.assert_array_equal(kite().laplacian(0).toarray(), 3 * np.eye(3))
    assert (kite().betti_numbers(0), kite().betti_numbers(0, threshold=0.65)) == ((3, 0, 0), (3, 1, 0))


def test_the_priors_triangles_are_never_findings(tmp_path):
    result = kite(triangles_informed=False)
    assert "not tested" in repr(result) and "triangles a step" not in repr(result)
    for events in (False, True):
        result.export(tmp_path / "table.csv", events=events)
        assert all(
            row["kind"] == "edge" and "not tested" in row["note"] for row in read_rows(tmp_path / "table.csv")
        )
    with pytest.warns(DataWarning, match="not tested"):
        assert result.betti_numbers(0) == (3, 1, 0)
    assert "not tested" in result.score(thresholded(result)).loc["triangles", "note"]


def test_a_threshold_under_the_floor_warns():
    with pytest.warns(DataWarning, match="not stored"):
        kite().prune(0.4).events(threshold=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.simplices(3), "from -3 to 2"),
        (lambda result: result.events(threshold=50), "at most 1"),
        (lambda result: result.to_frame(minimum=np.nan), "between 0 and 1"),
        (lambda result: result.laplacian(order=3), "order must be"),
        (lambda result: result.export("table.xlsx"), r"end the name in \.csv"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(kite())
