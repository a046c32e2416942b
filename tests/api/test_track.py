"""The one call against the pure core, and its promises about labels, order and resuming."""

import jax
import networkx
import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.api import running
from tests import same

NAMES = np.array(["n10", "n2", "007", "7", "NA"])
PARAMS = st.Params(dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.3})
CANDIDATES = st.Candidates.complete(5)
STEPS, SAMPLES = 6, 8


@pytest.fixture(scope="module")
def signals():
    _, drawn = st.simulate(jax.random.key(0), CANDIDATES, PARAMS, steps=STEPS, features=SAMPLES)
    return jax.tree.map(np.asarray, drawn)


@pytest.fixture(scope="module")
def table(signals):
    times = pd.date_range("2024-01-01", periods=STEPS * SAMPLES, freq="h", tz="Asia/Tokyo")
    return pd.DataFrame(signals.nodes.transpose(0, 2, 1).reshape(-1, 5), times, NAMES)


@pytest.fixture(scope="module")
def flows(signals):
    step, edge, sample = np.indices(signals.edges.shape).reshape(3, -1)
    source, target = NAMES[CANDIDATES.edge_nodes[edge]].T
    value = signals.edges.ravel()
    return pd.DataFrame({"time": step * SAMPLES + sample, "source": source, "target": target, "value": value})


def by_label(result):
    """Each simplex's values under the set of its nodes' labels."""
    levels = (result.edge_nodes, result.edges), (result.triangle_nodes, result.triangles)
    return {
        frozenset(result.labels[simplex].tolist()): column
        for nodes, values in levels
        for simplex, column in zip(nodes, values.T, strict=True)
    }


def assert_same(result, expected, atol=1e-9):
    found, expected = by_label(result), by_label(expected)
    assert found.keys() == expected.keys()
    np.testing.assert_allclose([found[key] for key in expected], list(expected.values()), atol=atol)


@pytest.mark.parametrize("method", ["belief", "laplace"])
def test_it_equals_the_core_and_leaves_float64_off(signals, method):
    core = st.Tracker(CANDIDATES, method=method).filter(PARAMS, signals)
    with jax.enable_x64(False):
        result = st.track(
            signals.nodes, signals.edges, counts=signals.counts, method=method, params=PARAMS, smooth=False
        )
        assert jax.numpy.zeros(1).dtype == np.float32
    np.testing.assert_allclose(result.edges, core.edges, atol=1e-12)
    np.testing.assert_allclose(result.triangles, core.triangles, atol=1e-12)
    assert (result.method, result.threshold) == (method, 0.5 if method == "belief" else 0.2)
    assert (result.edge_variance is None) == (method == "belief")


def test_smoothing_equals_the_core(signals):
    core = st.Tracker(CANDIDATES).smooth(PARAMS, signals)
    np.testing.assert_allclose(st.track(signals, params=PARAMS, smooth=True).edges, core.edges)


def test_stretches_equal_one_scan_and_show_progress(signals, monkeypatch, capsys):
    whole = st.track(signals, params=PARAMS)
    monkeypatch.setattr(running, "_SECONDS_A_STRETCH", 7e-5)
    monkeypatch.setattr(running, "_SECONDS_BEFORE_A_BAR", 0)
    assert_same(st.track(signals, params=PARAMS, progress=True), whole)
    assert "6/6" in capsys.readouterr().err


def test_a_table_keeps_labels_and_times_whatever_the_order_and_units(table):
    result = st.track(table, window="8h", params=PARAMS, measurement="curl")
    assert result.labels.tolist() == NAMES.tolist()
    assert set(result.to_frame()["time"]) == set(table.index[::SAMPLES])
    assert not result.triangles_informed
    assert all(words in result.summary() for words in ("standardised", "not tested"))
    other = (table * [1, 1e-8, 1e8, 3, 5] + [100, 0, 0, -7, 0]).iloc[::-1, [3, 0, 4, 2, 1]]
    assert_same(st.track(other, window=SAMPLES, params=PARAMS, measurement="curl"), result)


def test_reversing_links_and_negating_their_flows_changes_nothing(flows):
    turned = flows["source"] == "n2"
    other = flows.mask(turned, flows.assign(source=flows["target"], target="n2", value=-flows["value"]))
    result, reversed_ = (st.track(table, window=SAMPLES, params=PARAMS) for table in (flows, other))
    assert_same(reversed_, result)
    np.testing.assert_array_equal(result.edges, 1)
    links = set(zip(other["source"], other["target"], strict=True))
    assert set(map(tuple, reversed_.labels[reversed_.edge_nodes].tolist())) == links


def test_masked_entries_are_missing(signals):
    hidden = np.random.default_rng(0).random(signals.nodes.shape) < 0.2
    masked = np.ma.masked_array(np.where(hidden, np.inf, signals.nodes), hidden)
    results = [
        st.track(nodes, signals.edges, counts=signals.counts, params=PARAMS)
        for nodes in (masked, masked.filled(np.nan))
    ]
    assert_same(*results)


def test_candidates_in_every_form(signals, tmp_path):
    pairs = [("n2", "n10"), ("n2", "007"), ("n10", "007"), ("7", "NA")]
    pd.DataFrame(pairs, columns=["source", "target"]).to_csv(tmp_path / "links.csv", index=False)
    network = st.Candidates.from_edges([(1, 0), (1, 2), (0, 2), (3, 4)])
    flows = signals.edges[:, [0, 4, 1, 9]] * np.array([-1, 1, 1, 1])[None, :, None]
    core = st.Tracker(network).smooth(PARAMS, st.Signals(signals.nodes, flows))
    options = {"labels": NAMES, "params": PARAMS}
    for candidates in (network, pairs, tmp_path / "links.csv"):
        for edges in (flows, signals.edges):
            result = st.track(signals.nodes, edges, candidates=candidates, **options)
            np.testing.assert_allclose(result.triangles, core.triangles)
            np.testing.assert_array_equal(result.edge_nodes, network.edge_nodes)
    assert_same(st.track(signals.nodes, signals.edges, candidates=networkx.Graph(pairs), **options), result)


def test_a_network_without_a_three_clique(table):
    with pytest.warns(st.DataWarning, match="only edges are tracked"):
        result = st.track(table, window=SAMPLES, candidates=[("n2", "7"), ("7", "NA")], params=PARAMS)
    assert (result.edges.shape, result.triangles.shape) == ((STEPS, 2), (STEPS, 0))


def test_density_stands_for_counts(signals):
    options = {"method": "laplace", "params": PARAMS}
    with pytest.raises(st.InputError, match="counts= or density="):
        st.track(signals, counts=False, **options)
    assert_same(st.track(signals, density=(0.6, 0.2), **options), st.track(signals, counts=(6, 2), **options))


@pytest.mark.slow
def test_what_a_mapping_leaves_out_is_fitted_and_reported(table):
    result = st.track(table, window=SAMPLES, measurement="curl", params={"dynamics.edge_birth": 0.123})
    assert result.params.dynamics.edge_birth == 0.123
    assert "dynamics.edge_survival" in result.learned
    assert "dynamics.edge_birth" not in result.learned
    assert "dynamics.edge_survival" in result.learned


@pytest.mark.parametrize("method", ["belief", "laplace"])
def test_resuming_steps_equals_one_run(signals, method, tmp_path):
    whole = st.track(signals, method=method, params=PARAMS, smooth=False)
    st.track(signals[:2], method=method, params=PARAMS, floor=0.2, smooth=False).save(tmp_path / "first.npz")
    second = st.track(signals[2:4], resume=tmp_path / "first.npz")
    third = st.track(signals[4:], resume=second, method=method, params=PARAMS)
    np.testing.assert_allclose(np.vstack([second.triangles, third.triangles]), whole.triangles[2:], atol=1e-9)
    np.testing.assert_array_equal(third.times, [4, 5])


def test_resuming_a_table_equals_one_run_with_its_scaling(table, tmp_path):
    st.track(table[:27], window="8h", params=PARAMS, smooth=False).save(tmp_path / "first.npz")
    second = st.track(table[27:], resume=tmp_path / "first.npz")
    scaled = (table - table[:27].mean()) / table[:27].std(ddof=0)
    whole = st.track(scaled, window="8h", params=PARAMS, standardise=False, smooth=False)
    np.testing.assert_allclose(second.edges, whole.edges[3:], atol=1e-9)
    np.testing.assert_array_equal(second.times, whole.times[3:])
    for change in (
        {"window": 5},
        {"method": "ekf"},
        {"params": {"initial.edge": 0.9}},
        {"standardise": False},
    ):
        with pytest.raises(st.InputError, match="keeps the earlier"):
            st.track(table[27:], resume=tmp_path / "first.npz", **change)


def test_the_floor_drops_only_triangles_below_it(signals):
    whole, pruned = (st.track(signals, params=PARAMS, floor=floor) for floor in (0, 0.3))
    kept = whole.triangles.max(axis=0) >= 0.3
    assert 0 < kept.sum() < len(kept)
    np.testing.assert_array_equal(pruned.triangle_nodes, whole.triangle_nodes[kept])
    same.assert_same(pruned.triangles, whole.triangles[:, kept])
    assert "never reach 0.3" in pruned.summary()


class Failing(st.Method):
    status: int

    def init(self, candidates, params, known):
        return jax.numpy.zeros(())

    def step(self, candidates, params, state, likelihood, signals, transitions):
        zeros = jax.numpy.zeros
        return state, st.Estimate(zeros(candidates.num_edges), zeros(candidates.num_triangles), self.status)


def test_a_bad_status_is_never_silent(signals):
    with pytest.warns(st.DataWarning, match="NOT_CONVERGED at 6 of 6 steps") as caught:
        result = st.track(signals, method=Failing(1))
    assert result.summary().count(str(caught[0].message)) == 1
    with pytest.raises(st.ComputationError, match="NOT_FINITE"):
        st.track(signals, method=Failing(2))
    with pytest.raises(st.InputError, match="method of your own, Failing"):
        st.track(signals, resume=result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: {"data": s.nodes.transpose(1, 0, 2), "edge_signals": s.edges}, "order of the axes"),
        (lambda s: {"data": s.nodes * np.inf}, "must be finite"),
        (lambda s: {"data": s.nodes[0, 0]}, "one signal"),
        (lambda s: {"data": None}, "no signals"),
        (lambda s: {"counts": (-1, 0)}, "Counts must lie"),
        (lambda s: {"counts": (3, 2)}, "no more triangles"),
        (lambda s: {"counts": s.counts[1:]}, "a row for each step"),
        (lambda s: {"counts": s.counts, "density": 0.5}, "not both"),
        (lambda s: {"density": 1.2}, "between 0 and 1"),
        (lambda s: {"params": {"dynamics.edge_brith": 0.1}}, "Did you mean 'dynamics.edge_birth'"),
        (lambda s: {"params": 3}, "params must be"),
        (lambda s: {"method": "laplace", "smooth": True}, "Only the belief filter"),
        (lambda s: {"candidates": [("x", "y")]}, "The candidates name 'x', 'y'"),
        (lambda s: {"candidates": st.Candidates.complete(6)}, "6 nodes"),
        (lambda s: {"labels": ["a", "b"]}, "labels"),
        (lambda s: {"floor": 0.9}, "floor must lie"),
        (lambda s: {"resume": st.Dataset(node_signals=s.nodes)}, "needs a result"),
    ],
)
def test_bad_input_names_the_cause(signals, change, message):
    with pytest.raises(st.InputError, match=message):
        st.track(**{"data": signals, "params": PARAMS, **change(signals)})


@pytest.mark.slow
def test_a_step_that_has_not_settled_gets_more_sweeps(signals):
    first = signals[:1].replace(counts=None)
    assert st.track(first, params=PARAMS, smooth=False).iterations.tolist() == [9]
    with pytest.warns(st.DataWarning, match="NOT_CONVERGED"):
        result = st.track(first, method=st.Belief(tolerance=1e-12), params=PARAMS, smooth=False)
    longer = st.Tracker(CANDIDATES, method=st.Belief(sweeps=36)).filter(PARAMS, first)
    assert result.iterations.tolist() == [36]
    np.testing.assert_allclose(result.edges, longer.edges, atol=1e-12)
