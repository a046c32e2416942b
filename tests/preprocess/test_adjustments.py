"""Differences, trends and cycles: against pandas and NumPy, and in pieces."""

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import DataWarning, InputError
from simtrack_jax.api.resuming import to_settings
from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.io import read_signals
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.windows import Stream

RNG = np.random.default_rng(0)
ROWS = np.arange(720)[:, None]
NOISE = pd.DataFrame(
    RNG.normal(size=(720, 5)), pd.date_range("2024-01-01", periods=720, freq="h"), [*"abcde"]
)
GAINS = RNG.uniform(0.7, 1.5, 5)
DAILY = 2 * RNG.normal(size=(24, 5))[ROWS[:, 0] % 24]
PRICES = np.exp(0.03 * NOISE.cumsum())


def samples(table, **options):
    return read_signals(table, window=1, standardise=False, **options).node_signals[..., 0]


def with_holes(table):
    return table.mask(np.random.default_rng(1).random(table.shape) < 0.05)


@pytest.mark.parametrize(
    ("table", "difference", "expected"),
    [
        (with_holes(NOISE.cumsum()), True, lambda table: table.diff()[1:]),
        (with_holes(NOISE.cumsum().cumsum()), 2, lambda table: table.diff().diff()[2:]),
        (PRICES.set_axis(pd.bdate_range("2020", periods=720)), "log", lambda table: np.log(table).diff()[1:]),
    ],
)
def test_differences_match_pandas(table, difference, expected):
    np.testing.assert_allclose(samples(table, difference=difference), expected(table), atol=1e-10)


def test_a_difference_follows_a_slower_clock_but_does_not_span_a_long_gap():
    table = NOISE.cumsum().drop(NOISE.index[300:400])
    table.iloc[1::2, 0] = np.nan
    with pytest.warns(DataWarning):  # of the gap
        found = samples(table, difference=True)
    np.testing.assert_allclose(found[1:299:2, 0], table["a"][:300].dropna().diff()[1:])
    assert np.isnan(found[299]).all() and not np.isnan(found[300, 1:]).any()


@pytest.mark.parametrize("cycle", ["24h", 24, pd.Timedelta("1D"), ["12h", "24h"], "12,24h"])
def test_a_cycle_of_any_shape_is_each_hours_mean(cycle):
    table = with_holes(NOISE + DAILY + 100)
    expected = table - table.groupby(table.index.hour).transform("mean")
    np.testing.assert_allclose(samples(table, cycle=cycle), expected, atol=1e-5)


def test_a_straight_trend_is_the_least_squares_line():
    table = NOISE + GAINS * ROWS / 100
    line = np.vander(ROWS[:, 0], 2) @ np.polyfit(ROWS[:, 0], table, 1)
    np.testing.assert_allclose(samples(table, detrend=True), table - line, atol=1e-8)


def test_a_curved_trend_and_a_cycle_come_off_uneven_times():
    hours = np.random.default_rng(2).uniform(0.2, 1.8, (720, 1)).cumsum(axis=0)
    baseline = GAINS * (20 * np.sin(hours / 60) + np.exp(hours / 200) + 5 * np.cos(2 * np.pi * hours / 24))
    table = (NOISE + baseline).set_axis(NOISE.index[0] + pd.to_timedelta(hours[:, 0], "h"))
    found = samples(with_holes(table), detrend=True, cycle="24h")
    assert np.nanstd(found - NOISE.to_numpy()) < 0.35  # the fit's own noise: √(50 terms / 720)


def test_a_signal_that_is_only_a_trend_is_left_out():
    with pytest.warns(DataWarning) as warned:
        data = read_signals(NOISE.assign(e=0.1 * ROWS), columns=list("abcde"), detrend=True)
    assert "e" not in data.labels and "being constant: 'e'" in str(warned[-1].message)


@pytest.mark.parametrize("timed", [True, False])
def test_later_pieces_get_the_first_ones_fit_and_last_samples(timed):
    table = (NOISE + DAILY + GAINS * ROWS / 100).cumsum()
    table = table if timed else table.reset_index(drop=True)
    options = {"difference": True, "detrend": True, "cycle": "24h" if timed else 24, "standardise": False}
    data, stream, _ = read_input(table[:505], None, options | {"window": 7}, Notes())
    pieces = [data.node_signals]
    for piece in (table[505:515], table[515:700], table[700:]):
        stream = Stream.from_arrays(stream.to_arrays())
        data, stream, _ = read_input(piece, None, options, Notes(), stream=stream)
        pieces.append(data.node_signals)
    terms, changes = np.column_stack([ROWS, np.eye(24)[ROWS[:, 0] % 24]])[1:], np.diff(table, axis=0)
    expected = changes - terms @ np.linalg.lstsq(terms[:504], changes[:504])[0]
    np.testing.assert_allclose(np.hstack(np.concatenate(pieces)).T, expected[:714], atol=1e-5)


def test_a_later_piece_that_leaves_the_trend_is_warned_of():
    table = NOISE + np.abs(ROWS - 500) / 30
    _, stream, _ = read_input(table[:500], None, {"detrend": True}, Notes())
    with pytest.warns(DataWarning, match="have left the trend"):
        read_input(table[500:], None, {}, Notes(), stream=stream)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (NOISE, {"difference": "log"}, r"row 0: 'b' is -0\.13.*above 0"),
        (NOISE, {"difference": "logs"}, "True, an order"),
        (NOISE, {"difference": 24}, "give cycle="),
        (NOISE, {"detrend": "linear"}, "True or False"),
        (NOISE[:60], {"cycle": "24h"}, "covers 2.5 cycles"),
        (NOISE, {"cycle": "1h"}, "fewer than two samples"),
        (NOISE, {"cycle": True}, "number of samples, or a duration"),
        (NOISE.to_numpy(), {"cycle": "24h"}, "no times"),
        (NOISE.to_numpy()[None], {"cycle": "24h"}, "already in steps"),
        (NOISE.to_numpy()[None], {"difference": True}, "already in steps"),
    ],
)
def test_bad_options_name_the_cause(table, options, message):
    with pytest.raises(InputError, match=message):
        read_signals(table, **options)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--difference --cycle 24h,7d", {"difference": True, "cycle": "24h,7d"}),
        ("--difference log --detrend --cycle 12", {"difference": "log", "detrend": True, "cycle": 12}),
    ],
)
def test_flags_are_recorded_as_the_options_are(flags, options):
    parsed = vars(build_parser().parse_args(f"track in.csv -o out.npz {flags}".split()))
    assert to_settings({name: parsed[name] for name in ("difference", "detrend", "cycle")}) == to_settings(
        options
    )
