"""Zones, and clocks that could be read in more than one way."""

import datetime

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import DataWarning, InputError
from simtrack_jax.io import read_contacts, read_signals
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.durations import read_duration

START = datetime.datetime(2019, 6, 13, 3, 28, 20)
UNIX = 1560396500


def contacts(times, name="time", **options):
    """A triangle at each time."""
    rows = [(time, *pair) for time in times for pair in ("ab", "bc", "ac")]
    return read_contacts(pd.DataFrame(rows, columns=[name, "source", "target"]), **options)


def signals(times):
    return pd.DataFrame(np.random.default_rng(0).normal(size=(len(times), 2))).assign(time=times)


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("s", 1.0), ("ms", 10**3), ("ns", 10**9)])
def test_unix_time_as_dates(unit, scale):
    times, options = (UNIX + 600 * np.arange(4)) * scale, {"window": "20min", "time_unit": unit}
    for data in (
        contacts(times, timezone="Asia/Tokyo", **options),
        read_signals(signals(times), timezone="Asia/Tokyo", **options),
    ):
        assert data.times.tolist() == [START, START + datetime.timedelta(minutes=20)]
        assert data.timezone == "Asia/Tokyo" and "12:28:20+09:00" in data.summary()


def test_unix_time_is_offered_as_dates():
    read_input(signals(UNIX + np.arange(4)), None, {}, notes := Notes())
    assert any("timezone=" in note for note in notes)
    assert "timezone=" in contacts([UNIX]).summary() and "timezone=" not in contacts([31220]).summary()


def test_a_zone_for_dates():
    autumn = [f"2024-10-27 {hour:02}:30" for hour in (1, 2, 2, 3)]
    with pytest.raises(InputError, match="'2024-03-31 02:30' is skipped or repeated"):
        contacts(["2024-03-31 02:30"], timezone="Europe/Paris")
    data = read_signals(
        signals([*autumn[:2], "2024-10-27 02:45", *autumn[2:]]), window=1, timezone="Europe/Paris"
    )
    assert [str(time)[11:16] for time in data.times] == ["23:30", "00:30", "00:45", "01:30", "02:30"]
    data = contacts(["2019-06-13T05:28:20+02:00"], timezone="-03:30")
    assert (data.times.tolist(), data.timezone) == ([START], "UTC-03:30")


@pytest.mark.parametrize(
    ("times", "zone", "message"),
    [
        ([UNIX], "Paris", "Unknown time zone"),
        ([UNIX], "", "Unknown time zone"),
        ([1000 * UNIX], "UTC", "time_unit='ms'"),
    ],
)
def test_a_zone_that_cannot_apply(times, zone, message):
    with pytest.raises(InputError, match=message):
        contacts(times, timezone=zone)


def test_seconds_of_a_day_are_not_unix_time():
    with pytest.warns(DataWarning, match="within a year"):
        contacts([31220], timezone="UTC")


@pytest.mark.parametrize(("form", "day"), [("excel", 45355), ("matlab", 739315)])
def test_serial_dates(form, day):
    times = [f"{day + (33400 + 400 * k) / 86400:.10f}" for k in range(8)]
    for window in ("20min", "1min"):
        with pytest.raises(InputError, match=f"serial date.*time_format='{form}'"):
            contacts(times, window=window)
    data = contacts(times, window="20min", time_format=form)
    assert [str(time)[:19] for time in data.times] == [f"2024-03-04T09:{m}:40" for m in (16, 36, 56)]
    with pytest.raises(InputError, match="serial date"):
        contacts([day, day + 1, day + 9], window="7d")


def test_thousands_points_in_times():
    times = [f"{1 + 0.4 * k:.3f}" for k in range(8)]
    with pytest.raises(InputError, match="decimals or thousands"):
        contacts(times, window="20min")
    with pytest.warns(DataWarning, match="decimals or thousands"):
        contacts(times, window="1s")
    assert contacts(times, window="20min", decimal=",").times.tolist() == [1000, 2200, 3400]
    assert len(contacts(times, window="20min", decimal=".").times) == 1


def test_minutes_and_seconds():
    times = ["09:15", "09:45", "10:20"]
    with pytest.warns(DataWarning, match="'09:15' was read as hours and minutes.*mm:ss"):
        assert contacts(times).times[0] == 33300
    assert contacts(times, time_format="hh:mm").times[0] == 33300
    for data in (
        contacts(times, time_format="mm:ss"),
        contacts(times, "time (mm:ss)"),
        contacts([f"{time}.0" for time in times]),
    ):
        assert data.times.tolist() == [555, 585, 620]
    assert contacts(["59:40", "1:00:10"], time_format="mm:ss", start="59:00", window=60).times.tolist() == [
        3540,
        3600,
    ]
    with pytest.raises(InputError, match="past the hour"):
        contacts(["59:40.5", "59:50.0", "00:10.0"])


@pytest.mark.parametrize("name", ["time (ms)", "time_ms", "t [ms]", "millis"])
def test_a_unit_in_the_header_is_not_overruled(name):
    with pytest.raises(InputError, match="time_unit='ms'"):
        contacts([0, 1500], name, window="1s")
    assert contacts([0, 1500], name, window="1s", time_unit="ms").times.tolist() == [0, 1000]


@pytest.mark.parametrize("stray", [0, UNIX + 10**8])
@pytest.mark.parametrize("count", [3, 40])
def test_a_stray_contact_is_named(stray, count):
    times = [UNIX, stray, *(UNIX + 20 * np.arange(1, count))]
    for window in ("10d", None):
        with pytest.warns(DataWarning, match=f"row 3: the time {stray} lies far"):
            contacts(times, window=window)
    assert len(contacts(times, window="1h", start=UNIX, steps=2).times) == 2


def test_the_year_1_and_nanoseconds():
    for form, times in ((None, ["0001-01-01", "0001-01-02"]), ("%d/%m/%Y", ["01/01/0001", "02/01/0001"])):
        data = contacts(times, window="1d", time_format=form)
        assert data.times.tolist() == [datetime.datetime(1, 1, day) for day in (1, 2)]
    assert read_duration("2500ns", np.zeros(1), time_unit="ns") == 2500


def test_durations_as_pandas_writes_them():
    assert contacts(["0 days 23:00:00", "1 days 01:00:00.500000"]).times.tolist() == [82800, 90000.5]
