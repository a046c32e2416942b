"""The default call on node signals: what it means, and tables that once gave a confident wrong graph.

Every table has six nodes and 24 windows of 25 samples, so that each model is compiled once.
"""

import json
import warnings

import numpy as np
import pytest
import scipy.signal

import simtrack_jax as st
from simtrack_jax import cli

SAMPLES, WINDOW = 600, 25
PAIRS = [(0, 1), (2, 3), (4, 5)]


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(SAMPLES, 6))


def pairs(seed=0):
    return noise(seed) + 2 * noise(seed + 100)[:, :3].repeat(2, axis=1)


def track(table, **options):
    return st.track(table, window=WINDOW, **options)


def graphs(result):
    """The distinct sets of edges over the steps."""
    return {tuple(map(tuple, result.edge_nodes[step >= 0.5].tolist())) for step in result.edges}


@pytest.fixture(scope="module")
def opposed():
    table = pairs() * [1, -1, 1, -1, 1, -1]
    return table, track(table)


def test_anticorrelated_pairs_get_negative_strengths(opposed):
    result = opposed[1]
    assert result.measurement == "terms" and graphs(result) == {tuple(PAIRS)}
    np.testing.assert_allclose(result.edge_strengths[result.edges > 0.5], -0.8, atol=0.08)


def test_autocorrelation_in_a_still_network_is_not_taken_for_change():
    table = scipy.signal.lfilter([1], [1, -0.9], pairs() * [1, -1, 1, -1, 1, -1], axis=0)
    assert graphs(track(table)) == {tuple(PAIRS)}


def test_fitted_parameters_repeat_the_run(opposed, tmp_path):
    table, result = opposed
    result.params.save(tmp_path / "fitted.toml")
    for params in (result.params, tmp_path / "fitted.toml"):
        again = track(table, params=params)
        assert again.measurement == "terms" and not again.learned
        np.testing.assert_allclose(again.edge_strengths, result.edge_strengths, atol=1e-12)


def test_the_smoothness_models_parameters_still_mean_curl(opposed, tmp_path):
    (tmp_path / "old.toml").write_text("format_version = 1\n[dynamics]\nedge_birth = 0.1\n")
    for params in (st.Params(), {"node_signal.independence": 1}, tmp_path / "old.toml"):
        with warnings.catch_warnings(action="ignore", category=st.DataWarning):
            assert track(pairs(), params=params).measurement == "curl"


def test_a_real_switch_is_found():
    table = pairs()
    table[300:] = table[300:, [0, 2, 1, 3, 4, 5]]
    result = track(table)
    after = [(0, 2), (1, 3), (4, 5)]
    truth = [[tuple(ends) in (PAIRS, after)[step >= 12] for ends in result.edge_nodes] for step in range(24)]
    assert np.abs(result.edges - truth).max() < 0.7 and set(result.events()["onset_step"]) == {0, 12}


def spoilt(kind):
    table = pairs()
    if kind == "louder":
        table[300:] *= 3
    elif kind == "one wild cell":
        table[311, 2] = -999
    elif kind == "a window of zeros":
        table += 100
        table[100:125] = 0
    elif kind == "a flat channel":
        table[200:330, 3] = table[199, 3]
    return table


@pytest.mark.parametrize("kind", ["louder", "one wild cell", "a window of zeros", "a flat channel"])
def test_loudness_and_faults_leave_the_graph_as_it_is(kind):
    with warnings.catch_warnings(action="ignore", category=st.DataWarning):
        assert graphs(track(spoilt(kind))) == {tuple(PAIRS)}


def unlinked(kind):
    table, rng, clock = noise(), np.random.default_rng(1), np.arange(SAMPLES)[:, None]
    censored = np.where((clock % 100 < 12), 0, table + 3)
    return {
        "white": (table, {}),
        "loud together": (table * np.exp(rng.normal(size=(SAMPLES // 10, 1))).repeat(10, axis=0), {}),
        "censored": (censored, {}),
        "sparse events": (1.0 * (table > 1.8), {}),
        "trend": (table + clock / 50, {"detrend": True}),
        "walks": (table.cumsum(0), {"difference": True}),
        "cycle": (table + 3 * np.sin(2 * np.pi * clock / 24) * rng.uniform(0.5, 2, 6), {"cycle": 24}),
    }[kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["white", "loud together", "censored", "sparse events", "trend", "walks", "cycle"]
)
def test_independent_series_have_no_links(kind):
    table, options = unlinked(kind)
    if kind == "walks":
        table = np.vstack([0 * table[:1], table])
    with warnings.catch_warnings(action="ignore", category=st.DataWarning):
        assert graphs(track(table, **options)) == {()}


def test_the_window_follows_how_long_relations_last():
    series = np.random.default_rng(0).normal(size=(8000, 2))
    windows = []
    for lasting in (10, 2000, 8000):
        table = series + np.outer((-1) ** (np.arange(8000) // lasting) * series[:, 0], [0, 1])
        windows.append(st.io.read_signals(table, window="auto").node_signals.shape[-1])
    assert 1 == windows[0] < windows[1] < windows[2] == int(8000**0.5)


def test_compare_ranks_the_models_beside_the_baselines(opposed, tmp_path, capsys):
    np.save(tmp_path / "table.npy", opposed[0])
    assert (
        cli.main(["compare", str(tmp_path / "table.npy"), "--window=25", "--models=curl,strengths", "--json"])
        == 0
    )
    scores = {name: row["score"] for name, row in json.loads(capsys.readouterr().out).items()}
    assert scores["no graph"] == pytest.approx(-np.log(2 * np.pi * np.e) / 2, abs=0.06)  # a standard normal's
    assert scores["strengths"] - scores["no graph"] == pytest.approx(-np.log(1 - 0.8**2) / 2, abs=0.06)
    assert scores["curl"] < scores["strengths"] == pytest.approx(scores["one static graph"], abs=0.01)


def test_edges_that_are_not_found_are_ranked_by_how_their_nodes_go_together():
    table = noise() + 3 * noise(100)[:, :2].repeat(3, axis=1)
    table[:, 2] = table[:, 1] + 0.3 * noise(200)[:, 0]  # node 1 stands in for it
    result = track(table)
    chance = dict(zip(map(tuple, result.edge_nodes.tolist()), result.edges.mean(0), strict=True))
    apart = [chance[a, b] for a in range(3) for b in range(3, 6)]
    assert np.median(apart) < chance[0, 2] < 0.5 < chance[1, 2]


def test_the_summary_names_drift_only_where_there_is_some():
    table = noise()
    assert "drift" not in track(table).summary()
    table[:, :2], table[310:, 2] = table[:, :2].cumsum(0), table[310:, 2] + 5
    assert "3 of the 6 signals drift or jump in level" in track(table).summary()


def test_a_recording_of_few_independent_samples_is_called_too_short():
    band = scipy.signal.butter(4, (0.1, 0.11), "bandpass", output="sos")
    smooth = scipy.signal.sosfiltfilt(band, np.random.default_rng(0).normal(size=(3 * SAMPLES, 6)), axis=0)
    result = track(smooth[SAMPLES:-SAMPLES], cycle=False)
    assert graphs(result) == {()} and "too short to tell" in result.summary()
    assert "too short" not in track(noise()).summary()
