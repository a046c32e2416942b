"""The test for change: its parts against independent sums, its level, and its dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal, stats

import simtrack_jax as st
from benchmarks import changes as cases
from simtrack_jax.stats import samples
from simtrack_jax.stats.changes import bootstrap, features


def windows(series, window=20, stride=None):
    return sliding_window_view(series, window, axis=0)[:: stride or window].copy()


def linked(seed, spans, length=600, nodes=5):
    """Independent nodes, except that each (a, b, start, stop) shares a signal."""
    random = np.random.default_rng(seed)
    series = random.normal(size=(length, nodes))
    for a, b, start, stop in spans:
        series[start:stop, [a, b]] += 1.5 * random.normal(size=(stop - start, 1))
    return series


def quick(data, **options):
    return st.change_test(data, resamples=199, **options)


def test_a_blocks_feature_is_kendalls_tau_of_the_samples_that_both_have():
    random = np.random.default_rng(0)
    series = np.round(linked(0, [(0, 1, 0, 40)], 40, 3))
    series[random.random(series.shape) < 0.2] = np.nan
    found = features.node_pairs(samples.unroll(windows(series)), np.arange(3.0))
    expected = [
        [stats.kendalltau(*block[pair], nan_policy="omit").statistic for pair in found.simplices]
        for block in windows(series)
    ]
    np.testing.assert_allclose(found.values, expected, atol=1e-6)


def test_the_scan_is_the_largest_contrast_of_any_run_of_blocks():
    random = np.random.default_rng(0)
    gram, signs = bootstrap.distant_gram(random.normal(size=(12, 4))), random.choice([-1.0, 1.0], (3, 12))
    runs = [np.isin(range(12), range(start, stop)) for stop in range(12) for start in range(stop)]
    contrasts = [(run - run.mean()) / np.linalg.norm(run - run.mean()) for run in runs]
    expected = [max((one * flip) @ gram @ (one * flip) for one in contrasts) for flip in signs]
    np.testing.assert_allclose(bootstrap._many_at_once(gram, signs), expected, rtol=1e-4)
    np.testing.assert_allclose(gram.sum(axis=1), 0, atol=1e-4)


def test_overlapping_windows_count_each_sample_once():
    series = linked(0, [], 100)
    series[7, 2] = np.nan
    run = samples.unroll(windows(series, 30, 5))
    np.testing.assert_allclose(run.values, series / np.nanmax(np.abs(series), axis=0))
    np.testing.assert_allclose(run.places[:70], np.arange(70) / 5)


def test_prewhitening_recovers_the_shocks_under_changing_loudness():
    shocks = linked(0, [], 2000, 1) * np.repeat([1, 30], 1000)[:, None]
    found = samples.prewhiten(signal.lfilter([1], [1, -1.2, 0.5], shocks, axis=0))
    assert np.corrcoef(found[2:1000, 0], shocks[2:1000, 0])[0, 1] > 0.99


def test_it_dates_each_change_and_names_its_edge():
    series = linked(1, [(0, 1, 0, 200), (2, 4, 400, 600)])
    table = pd.DataFrame(series, pd.date_range("2024-01-01", periods=600, tz="Europe/Rome"), list("abcde"))
    test = quick(table, window=20, alpha=0.01)
    assert test.p_value <= 0.01
    np.testing.assert_allclose(test.changes.step, [10, 20], atol=1)
    assert test.changes.time.tolist() == table.index[20 * test.steps].tolist()
    assert test.changes.simplices.tolist() == [[("a", "b")], [("c", "e")]]
    assert [set(nodes) for nodes in test.changes.nodes] == [{"a", "b"}, {"c", "e"}]
    assert np.sign(test.shifts.after - test.shifts.before).tolist() == [-1, 1]


def test_a_channels_gain_and_offset_in_each_window_change_nothing():
    plain, random = windows(linked(2, [(0, 1, 0, 600)])), np.random.default_rng(0)
    scaled = plain * random.lognormal(0, 2, (30, 5, 1)) + random.normal(size=(30, 5, 1))
    found = [features.node_pairs(samples.unroll(one), np.arange(31.0)).values for one in (plain, scaled)]
    np.testing.assert_array_equal(*found)
    assert quick(plain).p_value == quick(1e200 * plain).p_value


def test_it_finds_a_lagged_link_that_ends():
    series = linked(3, [])
    series[1:300, 3] += 1.5 * series[:299, 0]
    test = quick(windows(series), alpha=0.01)
    assert test.steps.tolist() == [15]
    assert test.shifts.loc[0, ["simplex", "measure"]].tolist() == [(0, 3), "lagged tau"]


def test_it_finds_a_triangle_of_flows_in_any_direction_of_its_links():
    flows = cases.flows(np.random.default_rng(0), lambda step: step < 15).edges
    ends = np.array(st.Candidates.complete(6).edge_nodes)
    ends[1], flows[:, 1] = ends[1, ::-1], -flows[:, 1]
    test = quick(st.Dataset(edge_signals=flows, edge_nodes=ends), alpha=0.01)
    assert len(test.steps) == 1 and abs(test.steps[0] - 15) <= 1
    first = test.shifts.iloc[0]
    assert (first.kind, first.simplex) == ("triangle", (0, 1, 2)) and first.before > 0.2 > abs(first.after)


def test_it_finds_when_two_people_start_to_meet_and_not_a_busy_hour():
    rates = np.full((360, 28), 0.05) * np.where(np.arange(360) < 120, 3, 1)[:, None]
    rates[240:, :3] = 0.5
    test = quick(st.Dataset(true_edges=np.random.default_rng(0).random(rates.shape) < rates), alpha=0.01)
    assert len(test.steps) == 1 and abs(test.steps[0] - 240) <= 12 and test.changes.nodes[0][0] == 0


@pytest.mark.slow
def test_still_recordings_have_uniform_p_values_whatever_else_changes():
    def draw(random):
        return windows(cases.gappy(random) * cases.loudness(random, cases.NODES), 40, 10)

    found = np.array(
        [st.change_test(draw(np.random.default_rng(seed)), resamples=99).p_value for seed in range(100)]
    )
    assert np.mean(found <= 0.05) <= 0.1 and 0.4 < found.mean() < 0.65


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((2, 3, 20)).cumsum(2), {}, "at least 50 samples"),
        (np.full((5, 3, 20), np.nan), {}, "no reading"),
        (windows(linked(0, []) * [1, 0, 0, 0, 0]), {}, "too little"),
        (
            st.Dataset(edge_signals=windows(linked(0, [], nodes=2)), edge_nodes=[(0, 1), (1, 2)]),
            {},
            "triangle",
        ),
        (st.Dataset(true_edges=np.ones((5, 3), bool)), {}, "shorter window"),
        (st.Result(edges=np.ones((3, 3)), triangles=np.ones((3, 1))), {}, "data is needed"),
        (None, {"alpha": 5}, "alpha must"),
        (None, {"alpha": 0.0001}, "at least 9,999"),
        (None, {"seed": -1}, "seed must"),
    ],
)
def test_what_cannot_be_tested_is_refused(data, options, message):
    with pytest.raises(st.InputError, match=message):
        st.change_test(data, **options)


def test_a_recording_too_short_for_its_memory_is_doubted():
    slow = np.repeat(np.random.default_rng(0).normal(size=(5, 4)), 20, axis=0).round()
    slow[::7] += 1
    with pytest.warns(st.DataWarning, match="may be too small"):
        quick(windows(slow, 10))
