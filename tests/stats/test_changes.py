"""The test for change: its parts against independent sums, its level, and its dates."""

import dataclasses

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
    gram = bootstrap.distant_gram(random.normal(size=(12, 4)), np.ones((12, 4)))
    signs = random.choice([-1.0, 1.0], (3, 12))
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
    assert (test.changes.earliest <= table.index[[200, 400]]).all()
    assert (test.changes.latest >= table.index[[200, 400]]).all()
    assert test.changes.extent.tolist() == ["links", "links"] and "single links: a – b" in test.summary()
    np.testing.assert_allclose(test.shifts.before.iloc[0], 2.25 / 3.25, atol=0.1)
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
    assert test.shifts.loc[0, ["simplex", "measure"]].tolist() == [(0, 3), "lagged strength"]
    assert "0 → 3 (lagged strength" in test.summary()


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
        (linked(0, []), {"factors": 2}, "from 0 to 1"),
        (None, {"seed": -1}, "seed must"),
    ],
)
def test_what_cannot_be_tested_is_refused(data, options, message):
    with pytest.raises(st.InputError, match=message):
        st.change_test(data, **options)


def test_a_peg_is_dated_to_the_sample_across_gaps_in_the_clock(tmp_path):
    series = linked(0, [(0, 1, 0, 600)])
    series[313:, 1] = series[313:, 0] + 0.01 * series[313:, 1]
    days = pd.bdate_range("2020-01-01", periods=600)
    quick(pd.DataFrame(series, days), window=30, alpha=0.01).save(tmp_path / "test.npz")
    (row,) = st.load(tmp_path / "test.npz").changes.itertuples()
    assert abs(days.get_loc(row.time) - 313) <= 5 and row.earliest <= days[313] <= row.latest


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "measure"), [(0, "strength"), (1, "lagged strength")])
def test_it_finds_a_product_that_starts_and_not_one_that_stays(lag, measure):
    def with_product(start):
        series = linked(4, [(0, 3, 0, 600)], nodes=6)
        series[start:, 4] += np.roll(series[:, 1] * series[:, 2], lag)[start:]
        return quick(series, window=20, alpha=0.01)

    test = with_product(310)
    first = test.shifts.iloc[0]
    assert (first.kind, first.simplex, first.measure) == ("triangle", (1, 2, 4), measure)
    assert test.changes.earliest[0] <= 310 <= test.changes.latest[0] and first.after > 0.5 > first.before
    assert with_product(0).p_value > 0.05


@pytest.mark.parametrize(("nodes", "length"), [(60, 400), (100, 1200)])
def test_one_link_among_many_nodes_is_put_down_to_no_other_node(nodes, length):
    test = quick(linked(0, [(0, 3, length // 2, length)], length, nodes), window=20)
    assert test.changes[["extent", "simplices"]].values.tolist() == [["links", [(0, 3)]]]


def test_many_sensors_that_start_late_raise_no_alarm():
    draws = [windows(cases.late_sensors(np.random.default_rng(seed))) for seed in range(6)]
    assert np.mean([cases.p_value(one, seed) for seed, one in enumerate(draws)]) > 0.25


def test_a_link_of_a_sensor_with_an_outage_is_named():
    series = linked(0, [(0, 1, 0, 600), (1, 2, 0, 600), (0, 3, 300, 600)], nodes=8)
    series[50:150, 3] = np.nan
    assert quick(series, window=20).shifts.simplex[0] == (0, 3)


def test_a_change_that_cannot_be_placed_is_not_called_widespread():
    test = quick(linked(1, [(0, 1, 0, 300)]), window=20)
    nowhere = {name: getattr(test, name)[:0] for name in vars(test) if name.startswith(("shift_", "step_"))}
    assert "too faint to place" in dataclasses.replace(test, **nowhere).summary()


def test_a_factors_crisis_is_no_change_unless_asked_and_hides_no_link():
    draws = [windows(cases.driven(np.random.default_rng(seed))) for seed in range(8)]
    assert np.mean([quick(one).p_value for one in draws]) > 0.3
    assert np.median([quick(one, factors=0).p_value for one in draws[:3]]) <= 0.01
    draws[0][15:, :2] += 1.5 * np.random.default_rng(9).normal(size=(15, 1, 20))
    assert quick(draws[0]).shifts.simplex[0] == (0, 1)


@pytest.mark.parametrize("seed", [2, 26, 90])
def test_a_second_weaker_factor_is_counted(seed):
    test = quick(windows(cases.driven(np.random.default_rng(seed), factors=2)))
    assert "2 hidden causes" in test.summary() and test.p_value > 0.05


def test_narrow_band_noise_raises_no_alarm():
    found = [
        cases.p_value(windows(cases.narrow_band(np.random.default_rng(seed))), seed) for seed in range(20)
    ]
    assert np.mean(np.array(found) <= 0.05) <= 0.1


def test_trials_share_their_evidence_and_an_evoked_response_is_no_link():
    random = np.random.default_rng(0)
    trials = random.normal(size=(30, 120, 4))
    trials[:, 20:50] += 2 * random.normal(size=(30, 1))
    assert quick(list(trials), window=10).p_value > 0.05
    trials[:, 73:, 1] += 0.5 * trials[:, 73:, 0]
    table = pd.concat(
        pd.DataFrame(one, columns=list("abcd")).assign(trial=at) for at, one in enumerate(trials)
    )
    (row,) = quick(table.reset_index(drop=True), by="trial", window=10, alpha=0.01).changes.itertuples()
    assert row.simplices == [("a", "b")] and abs(row.time - 73) <= 2
