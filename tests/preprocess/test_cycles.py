"""A cycle that nodes share is taken out with no option, and a rhythm is not."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.cleaning import SOUND
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.windows import Stream

RNG, SIZE = np.random.default_rng(0), (1680, 5)
ROWS = np.arange(SIZE[0])[:, None]
NOISE = RNG.normal(size=SIZE)
HOURS = pd.date_range("2024-01-01", periods=SIZE[0], freq="h")
DAILY = 2 * RNG.normal(size=(24, 5))[ROWS[:, 0] % 24]
DAILY -= DAILY.mean(axis=0)
OPTIONS = {"window": 1, "standardise": False}


def sine(period, height=2.0):
    return height * np.sin(2 * np.pi * ROWS / period + np.arange(5) / 3)


def read(table, **options):
    data = read_input(table, None, OPTIONS | options, notes := Notes()).data
    return data.node_signals[..., 0], " ".join(notes)


@pytest.mark.parametrize(
    "rest", [NOISE + 100, NOISE + ROWS / 5, NOISE.cumsum(axis=0) / 3], ids=["noise", "trend", "walk"]
)
@pytest.mark.parametrize(
    ("cycle", "dated", "name"),
    [
        (DAILY, True, "24h"),
        (DAILY, False, "24 samples"),
        (sine(17.3), False, "17.3"),
        (sine(17.3, 30), False, "17.3"),
        (sine(24) + sine(7.7), True, "24h and 7.7"),
    ],
)
def test_a_cycle_comes_off_and_the_rest_stays(rest, cycle, dated, name):
    found, said = read(pd.DataFrame(rest + cycle, HOURS if dated else None))
    assert f"cycle of {name}" in said.replace("17.299", "17.3").replace("7.699", "7.7")
    assert np.std(found - rest) < 0.2  # the fit's own noise: √(1.5 · 23 terms / 1,680) is 0.14


@pytest.mark.filterwarnings("ignore::simtrack_jax.DataWarning")
def test_a_day_and_a_week_come_off_a_table_with_gaps():
    table = pd.DataFrame(NOISE + DAILY + sine(168), HOURS).mask(RNG.random(SIZE) < 0.05)
    found, said = read(table.drop(HOURS[500:600]))
    assert "24h and 7d" in said and np.nanstd(found - np.delete(NOISE, np.s_[500:600], axis=0)) < 0.2


def test_a_link_is_not_carried_to_the_same_hour_of_other_days():
    noise = np.random.default_rng(1).normal(size=(5 * 1440, 2))
    noise[2880:4320] = 5 * noise[2880:4320, :1]
    day = 9 * np.sin(2 * np.pi * np.arange(len(noise)) / 1440)[:, None]
    found, said = read(pd.DataFrame(noise + day, pd.date_range("2024", periods=len(noise), freq="min")))
    assert "24h" in said and abs(np.corrcoef(found[:2880].T)[0, 1]) < 0.1


@pytest.mark.parametrize("off", [False, "none"])
def test_it_can_be_kept(off):
    np.testing.assert_array_equal(read(NOISE + DAILY, cycle=off)[0], NOISE + DAILY)


@pytest.mark.parametrize("name", [name for name in SOUND if "rhythm" in name or "alpha" in name])
def test_a_rhythm_stays(name):
    for seed, size in enumerate([256, 256, 256, 1000, 5000]):
        values = SOUND[name](np.random.default_rng(seed), (size, 8))
        np.testing.assert_array_equal(read(values)[0], values)


def test_a_cycle_without_noise_stays():
    np.testing.assert_array_equal(read(DAILY)[0], DAILY)


def test_chaotic_oscillators_stay(shared):
    values = np.load(shared / "data/truth/circuit_ring.npz")["series"]
    np.testing.assert_array_equal(read(values)[0], values)


def test_a_later_piece_loses_the_same_cycle():
    stream = read_input((NOISE + DAILY)[:1205], None, OPTIONS, Notes()).stream
    stream = Stream.from_arrays(stream.to_arrays())
    data = read_input((NOISE + DAILY)[1205:], None, OPTIONS, Notes(), stream=stream).data
    assert np.std(data.node_signals[..., 0] - NOISE[1205:]) < 0.25
