"""What follows a result: flows' parts, forecasts, intervals and a test's file, with figures and commands."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import simtrack_jax as st
from benchmarks import exact
from simtrack_jax import cli
from tests.stats.test_changes import linked

DAYS = pd.date_range("2024-01-01", periods=4, freq="MS")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def run(line, status=0):
    assert cli.main(line.split()) == status


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def random_result(seed, nodes=7, fill=0.5, **fields):
    random, pairs = np.random.default_rng(seed), np.column_stack(np.triu_indices(nodes, 1))
    candidates = st.Candidates.from_edges(random.permuted(pairs, axis=1))
    edges = random.random((4, len(pairs))) < 0.85
    triangles = edges[:, candidates.triangle_edges].all(axis=2) & (
        random.random((4, candidates.num_triangles)) < fill
    )
    return st.Result(edges=edges, triangles=triangles, edge_nodes=candidates.edge_nodes, times=DAYS, **fields)


@pytest.mark.parametrize(("seed", "nodes", "fill"), [(0, 7, 0.2), (1, 7, 0), (2, 12, 0.9), (3, 12, 0.1)])
def test_the_parts_of_a_flow_are_its_orthogonal_projections(seed, nodes, fill):
    result = random_result(seed, nodes, fill)
    flows = np.random.default_rng(seed).normal(size=(*result.edges.shape, 3))
    flows[1, 2, 0] = np.nan
    parts, (first, second) = result.flow_parts(flows), exact.boundaries(result.candidates)
    for step, sample in np.ndindex(4, 3):
        kept = (result.edges[step] > 0) & np.isfinite(flow := flows[step, :, sample])
        filled = (result.triangles[step] > 0) & kept[result.candidates.triangle_edges].all(axis=1)
        found = np.array([part[step, kept, sample] for part in (parts.gradient, parts.curl, parts.harmonic)])
        for part, basis in zip(found, (first.T[kept], second[kept][:, filled]), strict=False):
            np.testing.assert_allclose(part, basis @ np.linalg.lstsq(basis, flow[kept])[0], atol=1e-10)
        np.testing.assert_allclose(found.sum(axis=0), flow[kept], atol=1e-10)
        np.testing.assert_allclose(np.triu(found @ found.T, 1), 0, atol=1e-10)
    assert np.isnan(parts.curl[1, 2, 0])
    np.testing.assert_allclose(parts.shares()[["gradient", "curl", "harmonic", "outside"]].sum(axis=1), 1)


def test_a_circulation_is_curl_in_a_filled_triangle_and_harmonic_round_a_hole(folder):
    links = [("a", "b"), ("b", "c"), ("c", "a")]
    rows = [(time, *link, 2.0 + time % 2) for time in range(4) for link in links]
    pd.DataFrame(rows, columns=["time", "source", "target", "value"]).to_csv("flows.csv", index=False)
    fields = {"labels": list("abc"), "times": [0, 2], "settings": {"window": 2}}
    st.Result(edges=np.ones((2, 3)), triangles=[[0.9], [0.1]], **fields).save("r.npz")
    run("flows r.npz flows.csv -o shares.csv")
    np.testing.assert_allclose(pd.read_csv("shares.csv")[["curl", "harmonic"]], np.eye(2), atol=1e-12)
    run("flows r.npz flows.csv --curls -o curls.csv")
    np.testing.assert_allclose(pd.read_csv("curls.csv")[["mean", "relative"]], [[7.5, 3]] * 2)
    ax = st.load("r.npz").flow_parts("flows.csv").plot()
    np.testing.assert_allclose(ax.patches[1].get_data().values, [1, 0], atol=1e-12)
    with pytest.raises(st.InputError, match="that was tracked"):
        st.load("r.npz").flow_parts(pd.read_csv("flows.csv").query("time < 2"))


def test_a_forecast_goes_on_by_the_calendar(folder):
    params = st.Params(dynamics={"edge_birth": 0.2, "edge_survival": 0.9})
    (result := random_result(0, 4, params=params)).save("r.npz")
    run("forecast r.npz --steps 2 -o ahead.npz")
    ahead = st.load("ahead.npz")
    assert pd.Index(ahead.times).equals(pd.to_datetime(["2024-05-01", "2024-06-01"]))
    np.testing.assert_allclose(ahead.edges[1], np.where(result.edges[-1], 0.83, 0.34))
    with pytest.raises(st.InputError, match="has none"):
        random_result(0).forecast()


def test_intervals_are_those_of_the_draws():
    edges = np.ones((10, 4, 3), bool)
    edges[:3, 1, 0] = False
    drawn = st.Trajectories(
        edges=edges,
        triangles=edges.all(axis=2, keepdims=True) & (np.arange(4) < 3)[:, None],
        candidates=st.Candidates.complete(3),
        labels=np.array(list("abc")),
        times=DAYS,
    )

    def row(table, **where):
        return (
            table.loc[(table[list(where)] == pd.Series(where)).all(axis=1), ["mean", "low", "high"]]
            .iloc[0]
            .tolist()
        )

    assert row(drawn.counts(), step=1, quantity="edges") == [2.7, 2, 3]
    assert row(drawn.counts(0.2), step=1, quantity="edges") == [2.7, 3, 3]
    assert row(drawn.betti_numbers(), step=3, quantity="holes") == [1, 1, 1]
    assert row(drawn.lifetimes(), kind="edge", quantity="longest") == [3.4, 2, 4]
    assert row(drawn.lifetimes(), kind="triangle", quantity="switches") == [1.6, 1, 3]
    assert drawn[0].simplices(1)[0] == [("a", "c"), ("b", "c")]
    np.testing.assert_allclose(drawn.plot().lines[0].get_ydata(), [3, 2.7, 3, 3])


@pytest.mark.slow
def test_a_result_samples_from_its_own_table_and_refuses_another(folder):
    table = pd.DataFrame(linked(0, [(0, 1, 0, 100)], 200, 3), columns=list("abc"))
    table.to_csv("t.csv", index=False)
    (result := st.track(table, window=10, params=st.Params(), smooth=True)).save("r.npz")
    np.testing.assert_allclose(result.sample(table, draws=5000).edges.mean(axis=0), result.edges, atol=0.03)
    run("sample r.npz t.csv --draws 5000 -o counts.csv")
    np.testing.assert_allclose(pd.read_csv("counts.csv")["mean"], result.edges.sum(axis=1), atol=0.05)
    rates, last = result.params.dynamics, result.edges[-1]
    np.testing.assert_allclose(
        result.forecast().edges[0], rates.edge_birth * (1 - last) + rates.edge_survival * last, atol=0.02
    )
    with pytest.raises(st.InputError, match="log evidence"):
        result.sample(table.assign(b=table.b.to_numpy()[::-1]))


def test_a_test_for_change_is_saved_exported_and_marked(folder, capsys):
    days = pd.date_range("2024-01-01", periods=400, name="date")
    pd.DataFrame(linked(0, [(0, 1, 0, 200)], 400, 3), days, ["=a", "b", "c"]).to_csv("t.csv")
    run("changes t.csv --window 20 --alpha 0.01 -o c.npz")
    test = st.load("c.npz")
    assert (
        test.changes.time.between(days[190], days[210]).tolist() == [True]
        and test.summary().splitlines()[1] in capsys.readouterr().out
    )
    run("export c.npz -o c.csv")
    assert pd.read_csv("c.csv").simplices.tolist() == ['[["=a", "b"]]']
    coarser = st.Result(edges=np.ones((5, 3)), triangles=np.ones((5, 1)), times=days[::80])
    assert st.plot.raster(coarser, changes=test).lines[0].get_xdata()[0] == pytest.approx(
        test.steps[0] / 4 - 0.5
    )
    assert test.plot().lines[1].get_xdata()[0] == test.steps[0] - 0.5
    with pytest.raises(st.InputError, match="outside the times"):
        st.plot.counts(random_result(0), changes=test)
    for line in (
        "export c.npz -o x.json",
        "track c.npz -o x.npz",
        "forecast c.npz",
        "changes t.csv -o x.doc",
    ):
        run(line, 2)
    np.savez("bad.npz", **dict(np.load("c.npz")) | {"steps": [99]})
    with pytest.raises(st.InputError, match="not among the times"):
        st.load("bad.npz")


def test_a_matrix_shows_the_mean_in_the_order_asked():
    result, ax = random_result(0, labels=list("abcdefg")), pyplot.subplots()[1]
    assert st.plot.matrix(result, slice(1, None), ax=ax, order=list("gab")) is ax
    expected = result.adjacency().values[1:].mean(axis=0)[np.ix_([6, 0, 1], [6, 0, 1])]
    np.testing.assert_allclose(ax.images[0].get_array().filled(0), expected)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("gab")
    with pytest.raises(st.InputError, match="node"):
        st.plot.matrix(result, order=["z"])


def test_round_dates_lie_where_their_steps_start():
    ax = st.plot.counts(
        st.Result(
            edges=np.ones((48, 1)),
            triangles=np.ones((48, 0)),
            times=pd.date_range("2020", periods=48, freq="MS"),
        )
    )
    ticks = {
        label.get_text(): place for label, place in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)
    }
    assert (ticks["2021"], ticks["2023"]) == (11.5, 35.5)


def test_the_plot_command_reads_positions_and_refuses_a_flag_of_another_figure(folder):
    random_result(0, 3, labels=list("abc")).save("r.npz")
    (folder / "p.csv").write_text("station,lat,lon\nc,5,6\nb,3,4\na,1,2\n")
    run("plot snapshot r.npz --positions p.csv --dpi 72 -o s.png")
    assert pyplot.gca().collections[-1].get_offsets().tolist() == [[2, 1], [4, 3], [6, 5]]
    assert (folder / "s.png").stat().st_size
    run("plot matrix r.npz --positions p.csv -o s.png", 2)
