"""Windows by samples and by time, and a recording that arrives in pieces."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as some
from scipy.signal import butter, sosfiltfilt

from simtrack_jax import DataWarning, InputError
from simtrack_jax.io import read_signals
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.windows import Stream

VALUES = np.random.default_rng(0).normal(size=(60, 3))
HOURLY = pd.DataFrame(
    VALUES, pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Paris"), list("abc")
)


def test_windows_of_samples_match_a_sliding_view():
    data = read_signals(VALUES, window=8, stride=5, standardise=False)
    expected = np.lib.stride_tricks.sliding_window_view(VALUES, 8, axis=0)[::5]
    np.testing.assert_array_equal(data.node_signals, expected)
    np.testing.assert_array_equal(data.times, np.arange(0, 51, 5))


def test_windows_of_time_follow_the_clock_across_a_gap():
    with pytest.warns(DataWarning, match="1 of 5 windows hold no reading"):
        data = read_signals(HOURLY.drop(HOURLY.index[10:24]), window="12h", standardise=False)
    np.testing.assert_array_equal(np.isfinite(data.node_signals[:, 0]).sum(axis=1), [10, 0, 12, 12, 12])
    np.testing.assert_array_equal(data.node_signals[2], VALUES[24:36].T)
    assert data.timezone == "Europe/Paris"


def test_fractional_times_fall_in_the_right_window():
    table = pd.DataFrame(VALUES).set_index(pd.Index(np.round(np.arange(60) * 0.1, 1), name="time"))
    data = read_signals(table, window="300ms", standardise=False)
    np.testing.assert_array_equal(data.node_signals, VALUES.reshape(20, 3, 3).transpose(0, 2, 1))


@pytest.mark.parametrize("unit", [1e-200, 1e-8, 1e8, 1e200])
def test_standardising_removes_unit_and_offset(unit):
    data = read_signals((VALUES * [1, 10, 100] + 1e4) * unit, window=60)
    np.testing.assert_allclose(data.node_signals[0].T, (VALUES - VALUES.mean(0)) / VALUES.std(0), atol=1e-9)


def test_the_default_window_and_the_leftover_are_stated():
    notes = Notes()
    assert read_input(VALUES[:47], None, {}, notes).data.node_signals.shape == (2, 3, 20)
    assert all(words in " ".join(notes) for words in ("window of 20", "standardised", "last 7 sample"))


@given(some.integers(1, 12), some.integers(1, 15), some.integers(12, 30), some.booleans())
def test_pieces_give_the_windows_of_the_whole(window, stride, split, timed):
    table = HOURLY if timed else HOURLY.reset_index(drop=True)
    options = (
        {"window": f"{window}h", "stride": f"{stride}h"} if timed else {"window": window, "stride": stride}
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The stride is longer")
        first, stream, _ = read_input(table[:split], None, options, Notes())
        scaled = (table - table[:split].mean()) / table[:split].std(ddof=0)
        whole = read_signals(scaled, standardise=False, **options)
    stream = Stream.from_arrays(stream.to_arrays())
    second, _, _ = read_input(table[split:][["c", "a", "b"]], None, {}, Notes(), stream=stream)
    np.testing.assert_allclose(np.concatenate([first.node_signals, second.node_signals]), whole.node_signals)
    np.testing.assert_array_equal(np.concatenate([first.times, second.times]), whole.times)


def test_a_short_piece_is_read_in_the_form_of_the_first():
    rows = pd.DataFrame([(2 * step, node, VALUES[step, node]) for step in range(4) for node in range(3)])
    _, stream, _ = read_input(rows[:9], None, {"window": 2, "standardise": False}, Notes())
    second, _, _ = read_input(rows[9:], None, {}, Notes(), stream=stream)
    np.testing.assert_array_equal(second.node_signals, [VALUES[2:4].T])


def test_a_piece_may_not_repeat_what_was_read():
    _, stream, _ = read_input(HOURLY[:30], None, {"window": 10}, Notes())
    with pytest.raises(InputError, match="has read up to"):
        read_input(HOURLY[29:], None, {}, Notes(), stream=stream)


def test_transposed_tables_are_noticed_and_square_ones_read_as_stated():
    with pytest.warns(DataWarning, match="transposed"), pytest.raises(InputError, match="transposed"):
        read_signals(VALUES.T, window=10)
    square = read_signals(VALUES[:3], window=3, standardise=False)
    np.testing.assert_array_equal(square.node_signals[0], VALUES[:3].T)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (VALUES, {"window": 0}, "whole number of samples"),
        (VALUES, {"window": 2.5}, "whole number of samples"),
        (VALUES, {"window": 61}, "do not fill one window"),
        (VALUES, {"window": "1h"}, "no times"),
        (VALUES, {"windw": 5}, "Did you mean 'window'"),
        (HOURLY, {"window": "1h", "stride": 2}, "both"),
        (HOURLY, {"window": "soon"}, "not a duration"),
        (HOURLY, {"window": "1M"}, "minutes or months"),
        (HOURLY, {"window": "-1h"}, "above zero"),
        (HOURLY, {"window": "1us"}, "over the limit of 1,000,000"),
        (VALUES[None], {"window": 5}, "already in steps"),
    ],
)
def test_bad_options_name_the_cause(table, options, message):
    with pytest.raises(InputError, match=message):
        read_signals(table, **options)


def test_rounded_times_still_fill_the_last_window():
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(768) / 256, unit="s")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(768, 3)), times, list("abc"))
    assert read_signals(table, window="1s").node_signals.shape == (3, 3, 256)
    assert len(read_signals(table[:-1], window="1s").times) == 2


def test_the_default_window_grows_with_memory_that_the_past_does_not_explain():
    white = np.random.default_rng(0).normal(size=(3600, 4))
    white[100:400, 0] = np.nan
    band = sosfiltfilt(butter(4, (8, 13), "bandpass", fs=256, output="sos"), np.nan_to_num(white), axis=0)
    plain, walk, huge, smooth, short = (
        read_signals(table).node_signals.shape[-1]
        for table in (white, np.nancumsum(white, 0) + 0 * white, 1e200 * white, band, band[:400])
    )
    assert plain == walk == huge == 60 and smooth > 150 and short == 400 // 8
