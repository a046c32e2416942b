"""A table gives the same signals however it was saved, or a message that names the line."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import DataWarning, InputError
from simtrack_jax.io import read_signals

CLEAN = """time,Zoë,n10,007
2024-01-12,1.5,-20.25,1234.5
2024-01-13,2.5,,987.25
2024-01-14,0.5,31.5,1100.75
2024-01-15,4.5,7.75,2001.5
"""
VALUES = np.array([[1.5, -20.25, 1234.5], [2.5, np.nan, 987.25], [0.5, 31.5, 1100.75], [4.5, 7.75, 2001.5]])
LINES = CLEAN.splitlines(keepends=True)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def dated(form):
    text = CLEAN
    for day in pd.date_range("2024-01-12", periods=4):
        text = text.replace(f"{day:%Y-%m-%d}", day.strftime(form))
    return text


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_signals(path, **{"window": 2, "standardise": False, **options})

    return read


def assert_clean(data):
    assert data.labels.tolist() == ["Zoë", "n10", "007"]
    np.testing.assert_array_equal(data.times, np.array(["2024-01-12", "2024-01-14"], "datetime64[us]"))
    np.testing.assert_array_equal(data.node_signals, VALUES.reshape(2, 2, 3).transpose(0, 2, 1))


SAME = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.strip().replace(",", '","') + '"\n' for line in LINES),
    "decimal commas": CONTINENTAL,
    "thousands points": CONTINENTAL.replace("1234,5", "1.234,5"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234.5", "1\u202f234.5"),
    "minus sign": CLEAN.replace(",-", ",−"),
    "bom": CLEAN.encode("utf-8-sig"),
    "latin-1": CLEAN.encode("latin-1"),
    "utf-16": CLEAN.encode("utf-16"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "unsorted": "".join(LINES[at] for at in (0, 3, 1, 4, 2)),
    "row numbers": "".join(f"{at - 1 if at else ''},{line}" for at, line in enumerate(LINES)),
    "row names of R": LINES[0] + "".join(f'"{at}",{line}' for at, line in enumerate(LINES[1:], 1)),
    "savetxt header": "# " + CLEAN,
    "date and time": "Date," + dated("%Y-%m-%d,00:00"),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "fast bzip2": bz2.compress(CLEAN.encode(), 1),
    "date and time by other names": "Tag,Zeit" + dated("%Y-%m-%d,00:00").removeprefix("time"),
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", "NaN", "#N/A", "NULL", "-", "nUll")},
    **{
        form: dated(form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%Y%m%d%H%M%S", "%d-%b-%y")
    },
    "twelve-hour clock": dated("%m/%d/%Y 12:00 AM"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_other_spellings_read_like_the_clean_file(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "content",
    [
        "Site survey, January\n\n" + CLEAN,
        "Site survey,,,\n" + CLEAN,
        "Details,Values,More,\n" + CLEAN,
        "# exported, by, hand, today\n# version 2\n" + CLEAN,
        "sep=;\n" + CONTINENTAL,
        "".join([*LINES[:3], "EOF\n", LINES[0].replace("\n", ",\n"), *LINES[3:], "EOF"]),
    ],
)
def test_lines_without_data_are_skipped_aloud(read, content):
    with pytest.warns(DataWarning, match=r"skipped \d line.*first is line \d"):
        assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        (CLEAN.replace(",,", ",mq,"), r"line 3, column 'n10': 'mq' is not a number", {"missing": "mq"}),
        (dated("%d/%m/%y"), "", {}),
        (CLEAN.replace(",,", ",-999.0,"), "", {"missing": -999}),
    ],
)
def test_an_option_settles_what_the_file_leaves_open(read, content, message, fix):
    if message:
        with pytest.raises(InputError, match=message):
            read(content)
    assert_clean(read(content, **fix))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-32"])
def test_symbols_in_names_survive_each_encoding(read, encoding):
    names = ["€ ±§", "°C µV", "Œ–ß"]
    assert read(CLEAN.replace("Zoë,n10,007", ",".join(names)).encode(encoding)).labels.tolist() == names


def test_ambiguous_dates_are_not_guessed(read):
    content = "date,a,b\n01/02/2024,1,5\n02/02/2024,2,3\n"
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024' may have the day or the month first"):
        read(content)
    assert str(read(content, time_format="%d/%m/%Y").times[0]).startswith("2024-02-01")


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_ambiguous_numbers_are_not_guessed(read, mark, other):
    content = f"a;b\n1{mark}234;7\n987;9\n"
    with pytest.raises(InputError, match=r"line 2.*may have decimals or thousands"):
        read(content)
    assert read(content, decimal=mark).node_signals[0, 0, 0] == 1.234
    assert read(content, decimal=other).node_signals[0, 0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (LINES[0], "no rows"),
        (CLEAN.replace("31.5", "inf"), "line 4, column 'n10': 'inf' is infinite"),
        (CLEAN.replace("31.5", "1e999"), "line 4.*is infinite"),
        (CLEAN.replace("31.5", "3_1"), "line 4.*not a number"),
        (CLEAN.replace("31.5", "31,5"), "line 4 has 5 cells where the table has 4"),
        (CLEAN[:-9], "line 5 has 3 cells"),
        (CLEAN.replace("2024-01-14", "today"), "line 4.*cannot be read as a time"),
        (CLEAN.replace("2024-01-14", ""), "line 4.*is not a time"),
        (CLEAN.replace("007", "n10"), "Two columns are named 'n10'"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
        (b"\x00\x01\x02", "not a text file"),
    ],
)
def test_bad_files_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_frames_parquet_and_zip(tmp_path):
    frame = pd.DataFrame(VALUES, pd.date_range("2024-01-12", periods=4), ["Zoë", "n10", "007"])
    frame.to_parquet(tmp_path / "table.parquet")
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("folder/table.csv", CLEAN)
    for source in (
        frame,
        frame.convert_dtypes(),
        frame.astype(object),
        frame.to_period(),
        frame.T,
        *tmp_path.iterdir(),
    ):
        assert_clean(read_signals(source, window=2, standardise=False))


def test_arrays_and_their_files(tmp_path):
    np.save(tmp_path / "table.npy", VALUES)
    np.savez(tmp_path / "table.npz", VALUES)
    (tmp_path / "table.npy.gz").write_bytes(gzip.compress((tmp_path / "table.npy").read_bytes()))
    masked = np.ma.masked_equal(np.nan_to_num(VALUES, nan=-1), -1)
    for source in (VALUES, masked, VALUES.tolist(), *tmp_path.iterdir()):
        data = read_signals(source, window=4, standardise=False, labels=["a", "b", "c"])
        np.testing.assert_array_equal(data.node_signals[0], VALUES.T)
        assert data.labels.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize(
    "labels", [[5900, 3668, 5308], ["n10", "n2", "n1"], ["007", "7", "NA"], ["NA", "null", "=1+1"]]
)
def test_labels_keep_their_own_signals_in_either_form(read, labels):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 3)), columns=labels)
    long = (
        frame.rename_axis(index="time", columns="node").stack().rename("value").sample(frac=1, random_state=0)
    )
    for data in (read(frame.to_csv(index=False), window=6), read(long.to_csv(), window=6)):
        assert sorted(data.labels.tolist()) == sorted(labels)
        np.testing.assert_allclose(data.node_signals[0], frame[data.labels].T)


def test_long_form_is_recognised_without_usual_names(read):
    rows = [(10 * time, node, time + node / 100) for time in range(4) for node in (10, 2)]
    data = read("".join(f"{time} {node} {value}\n" for time, node, value in rows))
    assert data.labels.tolist() == [2, 10]
    np.testing.assert_array_equal(data.node_signals[1], [[2.02, 3.02], [2.1, 3.1]])


@pytest.mark.parametrize("nodes", [3, 4])
@pytest.mark.parametrize("levels", [1, 3, 10, 100])
def test_rounded_signals_are_not_taken_for_long_form(nodes, levels):
    table = pd.DataFrame(np.round(np.random.default_rng(0).normal(0, levels, (1000, nodes))))
    assert read_signals(table, window=50).node_signals.shape == (20, nodes, 50)


def test_a_long_table_with_many_columns_asks_which(read):
    content = "sta,date,u,t,p\n" + "".join(f"{s},2024010{d},1,{s * d},3\n" for s in (1, 2, 3) for d in (1, 2))
    with pytest.raises(InputError, match=r"long form.*columns="):
        read(content)
    data = read(content, columns=["date", "sta", "t"], exclude=[2])
    np.testing.assert_array_equal(data.node_signals, [[[1, 2], [3, 6]]])
    with pytest.raises(InputError, match="Did you mean 'date'"):
        read(content, columns=["dates", "sta", "t"])


def test_a_row_given_again_counts_once_unless_it_differs(read):
    with pytest.warns(DataWarning, match="repeats of 2 readings"):
        assert_clean(read(CLEAN + "2024-01-12,1.5,-20.25,\n"))
    with pytest.raises(InputError, match=r"line 6.*one reading for each time"):
        read(CLEAN + "2024-01-12,3.5,-20.25,\n")


@pytest.mark.parametrize(("column", "verdict"), [(7.0, "being constant"), (np.nan, "having no readings")])
def test_a_useless_column_is_left_out(column, verdict):
    with pytest.warns(DataWarning, match=f"{verdict}: 'flat'"):
        data = read_signals(pd.DataFrame(VALUES, columns=list("abc")).assign(flat=column), window=2)
    assert data.labels.tolist() == ["a", "b", "c"]


def flows(*rows):
    return pd.DataFrame(rows, columns=["time", "source", "target", "value"])


def test_flows_keep_their_direction():
    data = read_signals(
        flows((0, "b", "a", 1), (1, "b", "a", 2), (0, "b", "c", 3), (1, "c", "b", 4)), window=2
    )
    assert data.labels[data.edge_nodes].tolist() == [["b", "a"], ["b", "c"]]
    np.testing.assert_array_equal(data.edge_signals, [[[1, 2], [3, -4]]])


def test_flows_each_way_are_netted_and_loops_left_out():
    table = flows((0, "a", "b", 5), (0, "b", "a", 2), (1, "a", "b", 1), (1, "b", "a", 8), (0, "a", "a", 1))
    with pytest.warns(DataWarning) as caught:
        data = read_signals(table, window=2)
    np.testing.assert_array_equal(data.edge_signals, [[[3, -7]]])
    assert ["itself" in str(caught[0].message), "net flow" in str(caught[1].message)] == [True, True]


def test_a_node_table_goes_with_flows():
    nodes = pd.DataFrame({"time": [0, 1], "b": [1, 2], "a": [5, 3]})
    links = flows((0, "a", "c", 1), (1, "a", "c", 2))
    data = read_signals(nodes, links, window=2, standardise=False)
    assert data.labels[data.edge_nodes].tolist() == [["a", "c"]]
    np.testing.assert_array_equal(data.node_signals, [[[1, 2], [5, 3], [np.nan, np.nan]]])


def test_a_zone_survives(read):
    data = read(dated("%Y-%m-%dT00:00:00+02:00"))
    assert (str(data.times[0]), data.timezone) == ("2024-01-11T22:00:00.000000", "UTC+02:00")


@pytest.mark.parametrize(
    ("suffix", "zone"), [("+02", "UTC+02:00"), ("-0030", "UTC-00:30"), (" UTC", "UTC"), ("+00", "UTC")]
)
def test_other_spellings_of_a_zone_survive(read, suffix, zone):
    assert read(dated("%Y-%m-%d 00:00:00" + suffix)).timezone == zone


def timed(*times):
    return "time,a,b\n" + "".join(f"{time},{at % 2},{at * at + 3}\n" for at, time in enumerate(times))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (timed("22:00", "23:00", "00:00", "01:00"), "line 4.*past midnight"),
        (timed("24-01-13", "24-01-14"), "line 2.*year first or last"),
        (timed("2024-01-01 01:00+05:00", "2024-01-01 02:00"), "line 3.*no time zone"),
        (timed(1_700_000_000_000, 1_700_000_060_000), "too large to be seconds"),
    ],
)
def test_doubtful_clocks_are_not_guessed(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, window="1min")


def test_unsorted_times_of_day_are_sorted(read):
    assert read(timed("08:00", "23:00", "00:00", "16:00")).times.tolist() == [0, 57600]


def test_a_named_index_is_the_time():
    frame = pd.DataFrame(VALUES, pd.Index([3, 4, 7, 8], name="volume"), list("abc"))
    data = read_signals(frame, window=2)
    assert (data.labels.tolist(), data.times.tolist()) == (["a", "b", "c"], [3, 7])


def test_a_first_row_with_the_users_missing_word_is_data(read):
    data = read("mq,1.5\n2.5,3.5\n0.5,1.5\n4.5,0.5\n", missing="mq")
    np.testing.assert_array_equal(data.node_signals[0], [[np.nan, 2.5], [1.5, 3.5]])


@pytest.mark.parametrize("row", ["{t},s{n},4{n}.5,{v}", "{t},{n},{v},{v}"])
def test_a_long_table_with_one_more_column_is_neither_flows_nor_wide(read, row):
    rows = [row.format(t=t, n=n, v=t + n / 4) for t in range(4) for n in range(3)]
    content = "\n".join(["time,sensor,other,temp", *rows])
    with pytest.raises(InputError, match=r"long form.*columns="):
        read(content)
    assert read(content, columns=["time", "sensor", "temp"]).node_signals[1, 2].tolist() == [2.5, 3.5]


@pytest.mark.parametrize("names", [("to_bus", "from_bus"), ("TargetID", "SourceID")])
def test_longer_names_give_a_link_its_direction(names):
    table = pd.DataFrame([(0, "a", "b", 1), (1, "a", "b", 2)], columns=["time", *names, "mw"])
    data = read_signals(table, window=2)
    assert data.labels[data.edge_nodes].tolist() == [["b", "a"]]


@pytest.mark.parametrize("pair", [("1", "1.0"), ("BREST", "Brest")])
def test_labels_that_look_alike_are_named(pair):
    table = flows(*[(time, *link, time) for time in (0, 1) for link in [(pair[0], "x"), ("y", pair[1])]])
    with pytest.warns(DataWarning, match=f"look alike.*'{pair[0]}', '{pair[1]}'"):
        read_signals(table, window=2)


def test_numbered_sensors_with_their_own_clocks_are_in_long_form(read):
    data = read("time,sensor,temp\n0,7,1.5\n1,8,2.5\n2,7,3.5\n3,8,4.5\n", window=4)
    np.testing.assert_array_equal(
        data.node_signals, [[[1.5, np.nan, 3.5, np.nan], [np.nan, 2.5, np.nan, 4.5]]]
    )


def test_ends_saved_as_floats_are_still_flows(read):
    with pytest.warns(DataWarning, match=r"look alike.*'2', '2.0'"):
        data = read("time,source,target,value\n0,1,2.0,5\n0,2,3.0,6\n1,1,2.0,7\n1,2,3.0,9\n")
    np.testing.assert_array_equal(data.edge_signals, [[[5, 7], [6, 9]]])


def test_flows_quoted_both_ways():
    table = flows(
        (0, "a", "b", 1), (0, "b", "a", -1.0001), (1, "a", "b", 2), (1, "b", "a", -2), (2, "b", "a", -3)
    )
    with pytest.warns(DataWarning, match="quotes of one flow.*two_way='net'"):
        np.testing.assert_allclose(read_signals(table, window=3).edge_signals, [[[1.00005, 2, 3]]])
    np.testing.assert_allclose(
        read_signals(table, window=3, two_way="mean").edge_signals, [[[1.00005, 2, 3]]]
    )
    np.testing.assert_allclose(read_signals(table[:4], window=2, two_way="net").edge_signals, [[[2.0001, 4]]])
    with pytest.raises(InputError, match="two_way"):
        read_signals(table, two_way="sum")


def test_a_small_flow_with_a_wide_spread_is_a_quote_like_the_others():
    rates = {("a", "b"): 1.0, ("b", "c"): 2.0, ("a", "c"): 0.001}
    rows = [
        (t, *link[::way], way * rate * (t + 1) - 0.01)
        for link, rate in rates.items()
        for t in (0, 1)
        for way in (1, -1)
    ]
    with pytest.warns(DataWarning, match="quotes of one flow"):
        np.testing.assert_allclose(read_signals(flows(*rows), window=2).edge_signals[0, :, 0], [1, 0.001, 2])
