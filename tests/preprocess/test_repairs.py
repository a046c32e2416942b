"""Readings that are not measurements count as missing, in tables and arrays alike, and real ones stay."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from simtrack_jax import DataWarning, InputError, Signals
from simtrack_jax.io import read_signals
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.model.outages import without_outages
from simtrack_jax.notes import Notes

RNG = np.random.default_rng(0)
SIZE = (500, 6)
NOISE = RNG.normal(size=SIZE)
SLOW = lfilter([1], [1, -0.9], NOISE + NOISE[:, :1], axis=0)
HOURS = pd.date_range("2024-01-01", periods=500, freq="h", name="time")
ROWS = np.arange(500)[:, None]
SCATTERED = np.flatnonzero(RNG.random(500) < 0.2)


def changed(values, where, value):
    values = values.astype(float)
    values[where] = value
    return values


def in_steps(values):
    return values.reshape(-1, 25, values.shape[1]).swapaxes(1, 2)


FAULTS = {
    "a window of zeros": (NOISE + 100, np.s_[50:75], 0),
    "censored rows": (NOISE, SCATTERED, 0),
    "one censored row": (NOISE, 77, 0),
    "censored rows of a pair": (NOISE[:, :2], SCATTERED, 0),
    "censored rows of counts": (RNG.poisson(20, SIZE), SCATTERED, 0),
    "rows filled with their mean": (NOISE, SCATTERED, NOISE[SCATTERED].mean(axis=1, keepdims=True)),
    "rows carried forward": (NOISE, np.s_[1::5], NOISE[::5]),
    "a flat channel": (NOISE, np.s_[110:122, 2], 0.5),
    "two flat channels, rounded": (NOISE.round(1), np.s_[100:160, :2], 9),
    "a wild cell": (NOISE, np.s_[333, 1], -999),
    "a code in every channel": (NOISE + 20, RNG.random(SIZE) < 0.03, -99),
    "a code that two nodes share": (200 + 50 * NOISE, np.s_[::17, 3:5], -200),
    "zero as a code in two nodes": (300 + 50 * NOISE, np.s_[::17, 3:5], 0),
    "a gap filled by interpolation": (NOISE, np.s_[105:120], np.linspace(NOISE[104], NOISE[120], 17)[1:-1]),
    "a code among states": (NOISE > 1, np.s_[333, 1], -999),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_equals_missing_readings_with_the_scaling(name):
    values, where, value = FAULTS[name]
    faulty, missing = changed(values, where, value), changed(values, where, np.nan)
    with pytest.warns(DataWarning) as warned:
        data = read_signals(faulty, window=25)
    assert "as missing" in str(warned[0].message)
    scaled = (missing - np.nanmean(missing, axis=0)) / np.nanstd(missing, axis=0)
    np.testing.assert_allclose(data.node_signals, in_steps(scaled), atol=1e-10)
    signals, said = without_outages(Signals(in_steps(faulty)))
    np.testing.assert_array_equal(signals.nodes, in_steps(missing))
    assert len(said) == 1


SOUND = {
    "sparse states": RNG.random(SIZE) < 0.01,
    "states that fire together": (RNG.random(SIZE) < 0.01) | (RNG.random((500, 1)) < 0.03),
    "lasting states": SLOW > 2,
    "counts with quiet spells": RNG.poisson(np.exp(SLOW / 4) / 4),
    "rain": np.maximum(SLOW - 2, 0),
    "rounded": (SLOW / 2).round(),
    "a converter's steps": (0.488 * (SLOW / 2).round()).round(3),
    "saturated": np.clip(NOISE, -1.5, 1.5),
    "mostly zero": (NOISE > 1) * RNG.normal(10, 1, SIZE),
    "Cauchy": RNG.standard_cauchy(SIZE),
    "log-normal": RNG.lognormal(0, 2, SIZE),
    "spikes on noise": NOISE + 60 * (RNG.random(SIZE) < 0.01),
}


@pytest.mark.filterwarnings("ignore:The signals .* look linked")
@pytest.mark.parametrize("name", SOUND)
def test_sparse_rounded_and_heavy_tailed_signals_keep_every_sample(name):
    for signals in (Signals(in_steps(1.0 * SOUND[name])), read_signals(SOUND[name], window=25).signals):
        prepared, said = without_outages(signals)
        assert not said and not np.isnan(prepared.nodes).any()


@pytest.mark.parametrize("form", ["%.2f", "%.4f", "%.6g"])
def test_interpolated_gaps_are_found_in_a_rounded_file(tmp_path, form):
    gaps = pd.DataFrame(changed(changed(SLOW, np.s_[240:320], np.nan), np.s_[20:45, 2], np.nan))
    gaps.interpolate().add_prefix("n").to_csv(tmp_path / "in.csv", index=False, float_format=form)
    with pytest.warns(DataWarning) as warned:
        found = np.isnan(read_signals(tmp_path / "in.csv", window=25).node_signals)
    assert "straight lines" in str(warned[0].message)
    assert found[in_steps(gaps.isna().to_numpy())].all() and found.sum() <= gaps.isna().sum(axis=None) + 2


def test_overlapping_windows_and_steady_flows_are_no_outage():
    assert not without_outages(read_signals(NOISE, window=5, stride=4).signals)[1]
    assert not without_outages(Signals(edges=np.broadcast_to(NOISE[0, :, None], (9, 6, 8))))[1]


@pytest.mark.parametrize(("long", "line"), [(False, 335), (True, 835)])
def test_a_wild_cell_is_named_by_its_line(tmp_path, long, line):
    table = pd.DataFrame(changed(NOISE, np.s_[333, 1], -999), HOURS, [*"abcdef"])
    (table.melt(ignore_index=False, var_name="node") if long else table).to_csv(tmp_path / "in.csv")
    with pytest.warns(DataWarning, match=rf"-999 for 'b' \(.*in.csv, line {line}\).*missing='-999'"):
        read_signals(tmp_path / "in.csv")


def test_a_wild_cell_that_a_walk_hides_is_found_in_its_differences():
    with pytest.warns(DataWarning, match="2 values .* once that was adjusted"):
        data = read_signals(changed(10 * ROWS + NOISE.cumsum(axis=0), np.s_[333, 1], 3000), difference=True)
    assert np.nanmax(np.abs(data.node_signals)) < 5


def test_a_short_later_piece_is_judged_by_the_samples_before_it():
    _, stream, _ = read_input(NOISE[:490], None, {"window": 10}, Notes())
    with pytest.warns(DataWarning, match="row 3"):
        data, _, _ = read_input(changed(NOISE[490:], np.s_[3, 1], -999), None, {}, Notes(), stream=stream)
    assert np.argwhere(np.isnan(data.node_signals)).tolist() == [[0, 1, 3]]


@pytest.mark.parametrize("date", ["1970-01-01", "2023-01-09", "2042-01-09"])
@pytest.mark.parametrize("options", [{"window": "24h"}, {"detrend": True}])
def test_a_stray_date_is_refused_by_its_row(date, options):
    table = pd.DataFrame(NOISE, HOURS.where(np.arange(500) != 200, date))
    with pytest.raises(InputError, match=f"row 200: the time {date} lies far"):
        read_signals(table, **options)


def test_two_campaigns_a_year_apart_are_read():
    table = pd.DataFrame(NOISE, HOURS[:452].append(HOURS[452:] + pd.Timedelta("365D")))
    with pytest.warns(DataWarning, match="hold no reading"):
        data = read_signals(table, window="4h")
    assert np.isfinite(data.node_signals).sum() == NOISE.size
