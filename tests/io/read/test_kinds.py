"""One table under many clocks and layouts: it gives the same signals, or a message whose advice does."""

import ast
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from simtrack_jax import InputError
from simtrack_jax.io import read_contacts, read_signals

pytestmark = pytest.mark.filterwarnings("ignore::simtrack_jax.DataWarning")

RNG, SIZE = np.random.default_rng(0), 60
VALUES = RNG.normal(size=(SIZE, 3)).round(2)
ROWS = [",".join(map(str, row)) for row in VALUES]
ROW = np.arange(SIZE)
YEARS, QUARTERS, MONTHS, WEEKS, DAYS, HOURS, MINUTES, SECONDS = (
    pd.date_range("2001-01-01", periods=SIZE, freq=step)
    for step in ("YS", "QS", "MS", "7D", "D", "h", "35min", "95s")
)


def table(names, cells):
    return "".join(f"{cell},{row}\n" for cell, row in zip([names, *cells], ["a,b,c", *ROWS], strict=True))


def lying(names, labels):
    """With a row for each node."""
    rows = [[label, *row] for label, row in zip(labels, VALUES.T, strict=True)]
    return "\n".join(",".join(map(str, row)) for row in ([names, *rows] if names else rows))


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_signals, **options):
        (tmp_path / "table.csv").write_text(content)
        defaults = {"window": 1, "standardise": False} if reader is read_signals else {}
        return reader(tmp_path / "table.csv", **defaults | options)

    return read


def assert_signals(data, times=None):
    assert data.labels.tolist() == list("abc")
    np.testing.assert_array_equal(data.node_signals[..., 0], VALUES)
    if times is not None:
        np.testing.assert_array_equal(data.times, np.asarray(times))


def followed(read, content, *reader, **options):
    """What the first option that the error spells out gives."""
    with pytest.raises(InputError) as caught:
        read(content, *reader, **options)
    name, value = re.search(r"(\w+)=(\[.*?\]|'.*?'|True)", str(caught.value)).groups()
    return read(content, *reader, **options | {name: ast.literal_eval(value)})


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("names", "form", "times"),
    [
        *[("period", form, MONTHS) for form in ("%YM%m", "%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%Y%m")],
        *[("", form, QUARTERS) for form in ("%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y:%q", "Q%q-%y")],
        *[("date", form, MONTHS) for form in ("%YMM%m", "%Y.%m", "%m.%Y", "%y-%b", "%b %y", "%Y年%m月")],
        *[("date", form, DAYS) for form in ("%d%b%Y", "%YM%mD%d", "%Y-%j", "%Y%j", "%A %d %B %Y")],
        *[("week", form, WEEKS) for form in ("%G-W%V", "%G-W%V-%u", "%G-%V", "%G%V")],
        *[
            ("taken", form, MINUTES)
            for form in (
                "%Y%m%d_%H%M%S",
                "%d/%b/%Y:%H:%M",
                "%a %b %d %H:%M:%S %Y",
                "%Y-%m-%d %I:%M %p GMT+0000",
            )
        ],
        ("D,M,Y", "%d,%m,%Y", DAYS),
        ("M,D,Y", "%m,%d,%Y", DAYS),
        ("Year,Month", "%Y,%b", MONTHS),
        ("Year,Period", "%Y,M%m", MONTHS),
        ("YEAR,DOY", "%Y,%j", DAYS),
        ("day,month,year", "%d,%m,%Y", DAYS),
        ("rok,miesiac,dzien", "%Y,%m,%d", DAYS),
        ("date,weekday,month", "%Y-%m-%d,%w,%m", DAYS),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", HOURS),
        ("STN,YYYYMMDD,HH", "260,%Y%m%d,%H", HOURS),
        ("Date,Time", "%Y-%m-%d,%H.%M.%S", HOURS),
        ("MTU", "%Y-%m-%d %H:00 - %Y-%m-%d %H:59", HOURS),
        ("START,END", "%Y-%m-%d %H:00,%Y-%m-%d %H:59", HOURS),
        ("#YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", MINUTES),
        ("Date,Time", "%Y%m%d,%H%M", MINUTES),
        ("y,m,d,h,m,s", "%Y,%m,%d,%H,%M,%S", SECONDS),
        ("date,h,m,s", "%Y-%m-%d,%H,%M,%S", SECONDS),
        ("rok,miesiac,dzien,h,m", "%Y,%m,%d,%H,%M", MINUTES),
        ("taken", "%Y-%m-%d_%H-%M-%S", MINUTES),
    ],
)
def test_dates_in_periods_and_parts(read, names, form, times, newest_first):
    header, *rows = table(
        names, (times.to_period("Q") if "%q" in form else times).strftime(form)
    ).splitlines()
    assert_signals(read("\n".join([header, *(rows[::-1] if newest_first else rows)])), times)


@pytest.mark.parametrize(
    ("names", "form"), [("h,m,s", "%H,%M,%S"), ("Hour,Minute,Second", "%H,%M,%S.0"), ("hh,mm,ss", "%H,%M,%S")]
)
def test_a_clock_in_parts_needs_no_date(read, names, form):
    assert_signals(read(table(names, SECONDS.strftime(form))), 95 * ROW)


def test_signals_that_are_named_like_a_clocks_parts_stay_signals(read):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(5, (SIZE, 3)), columns=[*"hms"])
    assert read(counts.to_csv(index=False)).labels.tolist() == [*"hms"]


def test_fiscal_years_and_serial_dates(read):
    assert_signals(read(table("year", [f"{year}/{year % 100 + 1:02}" for year in YEARS.year])), YEARS)
    assert_signals(read(table("date", 36892 + ROW)), DAYS)
    assert_signals(followed(read, table("time", (36892 + ROW / 24).round(8)), window="1h"), HOURS)


def test_parts_of_a_date_as_spreadsheets_hold_them(read):
    months = [f"{month.year if month.month == 1 else ''},{month:%b}" for month in MONTHS]
    assert_signals(read(table("Year,Month", months)), MONTHS)
    hours = [f"{time:%Y,%j},{time.hour + time.minute / 60:.6f}" for time in MINUTES]
    assert_signals(read(table("Year,DoY,Hour", hours)), MINUTES)
    halves = [f"{2001 + at // 2},{1 + at % 2}" for at in ROW]
    assert_signals(read(table("year,semester", halves)), pd.date_range("2001", periods=SIZE, freq="6MS"))


@pytest.mark.parametrize("form", ["%d/%m %H:%M", "%d-%b", "%b %d %H:%M:%S"])
def test_no_field_is_taken_for_a_missing_year(read, form):
    with pytest.raises(InputError, match="cannot be read as a time"):
        read(table("time", DAYS.strftime(form)))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("millis", ROW**2),
        ("weekday", ROW % 7),
        ("packet", ROW % 16),
        ("entry_id", RNG.integers(1, 9, SIZE).cumsum()),
        ("x", 1000 + 2 * ROW),
        ("x", 2001 + ROW / 365),
    ],
)
def test_a_second_clock_or_a_counter_is_no_node(read, name, cells):
    stamps = [f"{day},{cell}" for day, cell in zip(DAYS, cells, strict=True)]
    assert_signals(read(table(f"time,{name}", stamps)), DAYS)


@pytest.mark.parametrize("name", ["T", "price index", "sample temp"])
def test_a_signal_that_mostly_rises_is_a_node(read, name):
    cells = [f"{day},{cell:.2f}" for day, cell in zip(DAYS, RNG.normal(2, 1.2, SIZE).cumsum(), strict=True)]
    assert name in read(table(f"time,{name}", cells)).labels


@pytest.mark.parametrize("name", ["time", "ts"])
def test_rows_under_one_stamp_are_samples(read, name):
    assert_signals(read(table(name, 1_600_000_000 + ROW // 4)), 1_600_000_000 + ROW / 4)


@pytest.mark.parametrize("name", ["time", "t", "x"])
@pytest.mark.parametrize("second_start", [0, 0.037, -50])
def test_a_clock_that_restarts_is_refused(read, name, second_start):
    with pytest.raises(InputError, match=r"line 32.*steps back"):
        read(table(name, (np.append(ROW[:30], ROW[:30]) / 10 + second_start * (ROW >= 30)).round(3)))


@pytest.mark.parametrize("gap", [",,", "", "NA,NA,NA"])
def test_an_empty_row_without_times_is_a_missing_sample(read, gap):
    data = read("\n".join(["a,b,c", *ROWS[:10], *[gap] * 5, *ROWS[10:]]))
    np.testing.assert_array_equal(data.node_signals[..., 0], np.insert(VALUES, [10] * 5, np.nan, axis=0))


@pytest.mark.parametrize("header", [[], ["a,b,c"]])
def test_empty_rows_at_the_start_keep_the_others_in_their_places(read, header):
    data = read("\n".join([*header, ",,", ",,", *ROWS]))
    np.testing.assert_array_equal(data.node_signals[..., 0], np.insert(VALUES, [0, 0], np.nan, axis=0))


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (DAYS.strftime("%Y-%m-%d"), DAYS),
        (DAYS.strftime("X%Y.%m.%d"), DAYS),
        (MONTHS.strftime("%Y%m"), MONTHS),
        (QUARTERS.to_period("Q").strftime("%Y-Q%q"), QUARTERS),
        (YEARS.year, YEARS.year),
    ],
)
def test_a_node_in_each_row(read, names, times):
    assert_signals(read(lying(["geo", *names], "abc")), times)
    assert_signals(read(lying(["date", *names], "abc")), times)
    assert_signals(read(lying(["geo", "lat", *names], ["a,1.5", "b,2.5", "c,0.5"])), times)


@pytest.mark.parametrize(
    "content",
    [
        lying([], "abc"),
        lying(["roi", *(f"t{at}" for at in ROW)], "abc"),
        lying(["", *ROW], "abc"),
        lying(["time", *ROW / 2], "abc"),
        table("time,flag", [f"{day},{'ok' if day.day % 3 else 'est'}" for day in DAYS]),
        table("time,", [f"{day},{value}" for day, value in zip(DAYS, RNG.normal(size=SIZE), strict=True)]),
    ],
    ids=["no header", "numbered names", "numbers", "times", "flags", "no name"],
)
def test_advice_on_the_layout_works(read, content):
    assert_signals(followed(read, content))


FIRST, UNTIMED = table("date", DAYS.date), "\n".join(["a,b,c", *ROWS, ""])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (FIRST, FIRST.replace("a,b,c", "d,e,f")),
        (FIRST, "Annual figures\n" + FIRST.replace("2001", "2002")),
        (FIRST, "name,mean\na,1\nb,2\n"),
        (FIRST, "date,a,b,c,d\n2002-01-01,1,2,3,4\n"),
        (UNTIMED, UNTIMED),
        (UNTIMED, UNTIMED.replace("a,b,c", "Trial 2")),
        ("x,y\n" + "1,2\n" * 20, FIRST),
        ("".join(FIRST.replace("a,b,c", "x,y,z").splitlines(True)[:4]), FIRST),
    ],
    ids=range(8),
)
def test_a_second_table_is_named(read, first, second):
    line = first.count("\n") + 2 + second.startswith("Annual")
    with pytest.raises(InputError, match=f"line {line} starts a second table"):
        read(f"{first}\n{second}")


def test_notes_below_the_table_are_no_table(read):
    assert_signals(read(FIRST + "\nSource: an office\nNote: revised, 2020\n"), DAYS)


def test_names_over_axes_below_settings(read):
    top = "Trajectories\nRate,Frames\n100,60\nFrame#,Time,Hip,,\n,,X,Y,Z\n\n"
    data = read(top + "\n".join(f"{at + 1},{at / 100},{row}" for at, row in enumerate(ROWS)))
    assert data.labels.tolist() == ["Hip X", "Hip Y", "Hip Z"]
    assert_signals(data.replace(labels=list("abc")), ROW / 100)


def test_nanoseconds_and_wide_integers():
    times = pd.date_range("2024-01-01", periods=SIZE, freq="250ns")
    assert_signals(read_signals(pd.DataFrame(VALUES, times, list("abc")), window=1, standardise=False), times)
    counts = RNG.integers(0, 999, (SIZE, 2))
    data = read_signals(pl.DataFrame(counts).cast(pl.Int128), window=1, standardise=False)
    np.testing.assert_array_equal(data.node_signals[..., 0], counts)


CONTACTS = np.array([(time, *RNG.choice(30, 2, replace=False)) for time in range(20) for _ in range(15)])


def listed(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("order", [(1, 2, 0), (1, 0, 2)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_contacts_in_another_order(read, order, shuffled):
    rows = np.random.default_rng(1).permutation(CONTACTS) if shuffled else CONTACTS
    usual = read(listed(rows), read_contacts)
    assert len(usual.times) == 20
    np.testing.assert_array_equal(followed(read, listed(rows[:, order]), read_contacts).counts, usual.counts)


@pytest.mark.parametrize("window", [None, 2, 7])
@pytest.mark.parametrize("names", ["i j start end", "i j time duration", "u v begin finish", ""])
def test_a_spell_equals_its_contact_at_each_moment(read, names, window):
    lengths = np.random.default_rng(1).integers(1, 9, len(CONTACTS))
    moments = [
        (t + k, i, j) for (t, i, j), length in zip(CONTACTS, lengths, strict=True) for k in range(length)
    ]
    ends = lengths + CONTACTS[:, 0] * ("duration" not in names)
    content = f"{names}\n{listed(np.column_stack([CONTACTS[:, [1, 2, 0]], ends]))}"
    reader = read if names.startswith("i j") else lambda *args, **options: followed(read, *args, **options)
    spells, expected = (
        reader(content, read_contacts, window=window),
        read(listed(moments), read_contacts, window=window),
    )
    np.testing.assert_array_equal(spells.true_edges, expected.true_edges)
    np.testing.assert_array_equal(spells.true_triangles, expected.true_triangles)
