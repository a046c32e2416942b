"""Which lines name the columns, and how cells that are not plain numbers are read."""

import warnings

import numpy as np
import pytest

from simtrack_jax import DataWarning, InputError, Params
from simtrack_jax.io import read_contacts, read_signals

VALUES = np.random.default_rng(1).normal(size=(12, 3)).round(2)
PLAIN = "".join(",".join(map(str, row)) + "\n" for row in VALUES)
DATED = "".join(f"2024-01-{day + 13},{line}\n" for day, line in enumerate(PLAIN.splitlines()))
LINKS = [(source, target, time) for time in range(8) for source, target in ((1, 2), (2, 3), (1, 3))]


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_signals, **options):
        (tmp_path / "table.csv").write_text(content, encoding="utf-8")
        defaults = {"window": 4, "standardise": False} if reader is read_signals else {}
        return reader(tmp_path / "table.csv", **defaults | options)

    return read


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (
            "depth,0.5,1.0,1.5\n" + "".join(f"{at},{line}" for at, line in enumerate(PLAIN.splitlines(True))),
            ["0.5", "1.0", "1.5"],
        ),
        ("Tag,3,1,2\n" + DATED, [3, 1, 2]),
        ("5%,50%,95%\n" + PLAIN, ["5%", "50%", "95%"]),
        ("#1,#2,#3\n" + PLAIN, ["#1", "#2", "#3"]),
        ("x,error,y\n" + PLAIN, ["x", "error", "y"]),
        ("# a,b,c\n" + PLAIN.replace(",", " "), ["a", "b", "c"]),
        ("# my own data\n# version 2\n" + PLAIN.replace(",", " "), [0, 1, 2]),
        ("#WDIR WSPD GST\n#degT m/s m/s\n" + PLAIN.replace(",", " "), ["WDIR", "WSPD", "GST"]),
        ("Report\n2024\n\na,b,c\n" + PLAIN, ["a", "b", "c"]),
        ("Site,,Brest\nRate,250,Hz\n\na,b,c\n" + PLAIN, ["a", "b", "c"]),
        (",L,,R\n,x,y,x\n" + DATED, ["L x", "L y", "R x"]),
        ("a,b,c\nmV,kg,s\n" + PLAIN, ["a", "b", "c"]),
        ("time,a,b,c\n-,-,-,-\n" + DATED, ["a", "b", "c"]),
        (",A,A,B\n,x,y,x\ntime,,,\n" + DATED, ["A x", "A y", "B x"]),
        (",A,,B\ntime,x,y,x\n" + DATED, ["A x", "A y", "B x"]),
        ("Price,Close,Close,Close\nTicker,KO,PG,GE\nDate,,,\n" + DATED, ["KO", "PG", "GE"]),
        (
            "TOA5,site,CR1000,7,os,prog,1,tab\nTIMESTAMP,a,b,c\nTS,degC,V,W\n,Avg,Avg,Smp\n" + DATED,
            ["a", "b", "c"],
        ),
    ],
)
def test_headers_of_many_kinds(read, content, labels):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = read(content)
    assert all("skipped" in str(warning.message) for warning in caught)
    assert data.labels.tolist() == labels
    np.testing.assert_array_equal(data.node_signals[0], VALUES[:4].T)


def test_two_rows_that_could_each_be_the_names(read):
    with pytest.raises(InputError, match="two header rows, lines 1 and 2"):
        read("a,b,c\nleft,mid,right\n" + PLAIN)


@pytest.mark.parametrize("cell", ["#DIV/0!", "ERR", "mq", "inf", "<0.5", "0.1x"])
@pytest.mark.parametrize("column", range(3))
def test_a_bad_cell_in_the_first_line_gets_what_it_gets_elsewhere(read, cell, column):
    said = []
    for line in (0, 5):
        rows = [row.split(",") for row in PLAIN.splitlines()]
        rows[line][column] = cell
        with pytest.raises(InputError, match=f"line {line + 1}, column '{column}'") as caught:
            read("\n".join(map(",".join, rows)))
        said.append(str(caught.value).partition(": ")[2])
    assert said[0].startswith(said[1])


def test_a_first_line_that_may_be_either_is_read_aloud(read):
    with pytest.warns(DataWarning, match="read as names; header=False"):
        assert read("ref,1\n4,4\n6,8\n0,1\n7,2\n").labels.tolist() == ["ref", "1"]


@pytest.mark.parametrize("cell", ["(133.36)", "133.36-", "($133.36)", "(13,336%)"])
def test_negative_numbers_as_in_accounts(read, cell):
    with pytest.warns(DataWarning, match="line 3.*read as negative"):
        assert read(f"a\tb\n1.5\t2\n{cell}\t3\n", window=2, decimal=".").node_signals[0, 0, 1] == -133.36


@pytest.mark.parametrize("cell", ["12.5 kg", "<0.01", "1.5*", "#####", "approx 3"])
def test_no_advice_discards_a_reading(read, cell):
    with pytest.raises(InputError, match="line 3") as caught:
        read(f"a,b\n1.5,2\n{cell},3\n")
    assert "missing=" not in str(caught.value) and "exclude=" not in str(caught.value)


def test_one_column_settles_the_decimal_mark_of_another(read):
    data = read("time;a;b\n1.000;0,5;1.500\n2.000;1,5;2.250\n", window=2)
    assert (data.times.tolist(), data.node_signals[0, 1].tolist()) == ([1000], [1500, 2250])
    with pytest.warns(DataWarning, match="If the point marks thousands"):
        read("a;b\n1.500;2.250\n3.750;1.125\n", window=2)


def test_numbered_flows_under_other_names(read):
    rows = "".join(f"{u},{v},{t},{t + u / 4}\n" for u, v, t in LINKS)
    data = read("u,v,t,w\n" + rows)
    assert data.labels[data.edge_nodes].tolist() == [[1, 2], [1, 3], [2, 3]]
    assert data.edge_signals[1, 2].tolist() == [4.5, 5.5, 6.5, 7.5]
    for header in ("", "p,q,r,s\n"):
        with pytest.raises(InputError, match=r"repeat, as in long form.*layout='flows'"):
            read(header + rows)


def test_the_components_of_a_wind_are_not_a_link(read):
    counts = np.random.default_rng(0).integers(0, 9, (40, 4))
    assert read("u,v,t,w\n" + "\n".join(",".join(map(str, row)) for row in counts)).labels.tolist() == list(
        "uvtw"
    )


def test_the_headers_of_konect_and_snap(read):
    konect = "% asym positive\n% 24 3 3\n" + "".join(f"{u} {v} {t + u} {100 + t}\n" for u, v, t in LINKS)
    assert read(konect).edge_signals[1, 2].tolist() == [6, 7, 8, 9]
    with pytest.warns(DataWarning, match="not used: 'weight'"):
        assert read(konect, read_contacts, window=4).times.tolist() == [100, 104]
    with pytest.raises(InputError, match="bipartite"):
        read(konect.replace("asym", "bip"))
    with pytest.raises(InputError, match="Contacts need times"):
        read("% sym positive\n" + "".join(f"{u} {v} {t}\n" for u, v, t in LINKS), read_contacts)
    snap = "# SRC DST UNIXTS\n" + "".join(f"{u} {v} {t}\n" for u, v, t in LINKS)
    assert read(snap, read_contacts, window=4).counts.tolist() == [[3, 1], [3, 1]]


def test_labels_that_were_all_saved_as_floats(read):
    assert read("".join(f"{t}.0,{u}.0,{v}.0\n" for u, v, t in LINKS), read_contacts).labels.tolist() == [
        1,
        2,
        3,
    ]


@pytest.mark.parametrize("text", ['format_version = "1"', '[dynamics]\nedge_birth = "0.07"'])
def test_parameters_written_as_text(read, text):
    with pytest.raises(InputError, match=r"text.*without quotes"):
        read(text, Params.load)
