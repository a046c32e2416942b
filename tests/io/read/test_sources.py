"""Data frames, xarray, workbooks and MATLAB files, and tables that hold several recordings."""

import datetime
import decimal
import gzip
import random
import struct
import sys
import zlib

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.sparse
import xarray

from benchmarks.sources import rows_of, write_mat, write_workbook
from benchmarks.untidy import write_bombs
from simtrack_jax import DataWarning, InputError
from simtrack_jax.api.recordings import list_recordings
from simtrack_jax.io import read_contacts, read_signals
from simtrack_jax.io.read.dataframe import read_table
from simtrack_jax.io.read.networks import read_links
from simtrack_jax.notes import Notes

NODES = ["b", "007", "Zoë"]
VALUES = np.random.default_rng(0).normal(size=(8, 3)).round(3) + 5
TIMES = pd.date_range("2024-03-31", periods=8, freq="h", tz="Europe/Paris", name="when")
FRAME = pd.DataFrame(VALUES, TIMES, NODES)
ROWS = rows_of(FRAME.reset_index(drop=True))


def read(source, **options):
    return read_signals(source, **{"window": 8, "standardise": False, **options})


def assert_values(data, labels=NODES):
    assert data.labels.tolist() == labels
    np.testing.assert_allclose(data.node_signals[0], VALUES.T, rtol=1e-12)


ZONED = {
    "dateutil": lambda: FRAME.tz_convert("dateutil/Europe/Paris"),
    "Arrow types": lambda: FRAME.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "an Arrow index": lambda: FRAME.reset_index().convert_dtypes(dtype_backend="pyarrow").set_index("when"),
    "polars": lambda: polars.from_pandas(FRAME.reset_index()),
    "PyArrow": lambda: pyarrow.table(polars.from_pandas(FRAME.reset_index())),
    "xarray": lambda: xarray.DataArray(FRAME).T,
}


@pytest.mark.parametrize("make", ZONED.values(), ids=ZONED)
def test_names_times_and_zones_survive(make):
    assert_values(data := read(make()))
    assert (str(data.times[0]), data.timezone) == ("2024-03-30T23:00:00.000000", "Europe/Paris")


@pytest.mark.parametrize(
    "convert",
    [
        polars.DataFrame,
        pyarrow.table,
        pd.DataFrame,
        lambda columns: pyarrow.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_days_decimals_and_nulls(convert):
    data = read(
        convert(
            {
                "on": [datetime.date(2024, 1, day) for day in (1, 2, 3)],
                "price": [decimal.Decimal("1.234"), None, decimal.Decimal("987.000")],
                "count": [1, None, 3],
                "open": [True, None, False],
            }
        ),
        window="3d",
    )
    np.testing.assert_array_equal(
        data.node_signals[0], [[1.234, np.nan, 987], [1, np.nan, 3], [1, np.nan, 0]]
    )
    assert str(data.times[0]).startswith("2024-01-01")


def test_the_stored_index_of_pandas_is_no_node(tmp_path):
    FRAME.set_axis([3, 1, 4, 15, 9, 2, 6, 5]).to_parquet(tmp_path / "a.parquet")
    assert_values(read(polars.read_parquet(tmp_path / "a.parquet")))


def test_candidates_and_contacts_come_from_any_frame():
    links = {"to": list("bcc"), "from": list("aba")}
    for convert in (polars.DataFrame, pyarrow.table):
        assert read_links(convert(links), Notes()) == [("a", "b"), ("b", "c"), ("a", "c")]
        assert read_contacts(convert({**links, "time": [0, 0, 0]})).counts.tolist() == [[3, 1]]


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize(
    ("dims", "coords"),
    [
        (("time", "x"), {"x": NODES}),
        (("k", "x"), {"x": NODES}),
        (("obs", "site"), {"stamp": ("obs", TIMES.tz_localize(None)), "name": ("site", NODES), "height": 2}),
    ],
)
def test_xarray_in_either_order(dims, coords, flip):
    array = xarray.DataArray(VALUES, coords, dims)
    assert_values(read(array.T if flip else array))


def test_xarray_that_leaves_its_time_open():
    with pytest.warns(DataWarning, match="longer dimension, 'y', was taken as the time"):
        assert_values(read(xarray.DataArray(VALUES.T, dims=("x", "y"))), [0, 1, 2])


def test_an_xarray_dataset_offers_its_variables():
    array = xarray.DataArray(FRAME)
    both = xarray.Dataset({"rain": array + 1, "heat": array.T})
    with pytest.raises(InputError, match=r"2 variables: 'rain'.*'heat'.*variable="):
        read(both)
    assert_values(read(both, variable="heat"))


def test_xarray_in_steps_stays_in_steps():
    steps = np.random.default_rng(0).normal(size=(2, 3, 4))
    array = xarray.DataArray(steps, dims=("time", "node", "sample"))
    np.testing.assert_array_equal(read_signals(array.transpose("node", "sample", "time")).node_signals, steps)


def test_xarray_of_three_unknown_dimensions_is_in_steps_aloud():
    steps = np.random.default_rng(0).normal(size=(2, 3, 4))
    with pytest.warns(DataWarning, match="'k', 'n', 'm' were read as steps.*track_many"):
        np.testing.assert_array_equal(
            read_signals(xarray.DataArray(steps, dims=list("knm"))).node_signals, steps
        )


def test_a_stacked_frame_is_in_long_form():
    for frame in (FRAME, FRAME.reset_index(drop=True)):
        assert_values(read(frame.set_axis([0, 1, 2], axis=1).stack()), [0, 1, 2])


def stacked(*names, times=FRAME.index):
    return pd.concat({1: FRAME.set_axis(times), 2: FRAME.set_axis(times) + 1}, names=names)


CUBE = xarray.DataArray(
    np.stack([VALUES.T, VALUES.T + 1]), {"subject": [1, 2], "roi": NODES}, ("subject", "roi", "time")
)
SEVERAL = {
    "index level": (lambda: stacked("subject", "when"), "subject"),
    "any index level": (lambda: stacked("mouse", "when"), "mouse"),
    "inner level": (lambda: stacked("mouse", "when").swaplevel(), "mouse"),
    "unnamed levels": (lambda: stacked(None, None, times=range(8)), "level_0"),
    "counted samples": (lambda: stacked("mouse", "sample", times=range(8)), "mouse"),
    "index alone": (lambda: stacked("Subject ID", "when").droplevel(1), "Subject ID"),
    "column": (lambda: stacked("run", "when").reset_index(), "run"),
    "column without times": (
        lambda: stacked("trial_no", "when").reset_index().drop(columns="when"),
        "trial_no",
    ),
    "level of the columns": (
        lambda: pd.concat({1: FRAME, 2: FRAME + 1}, axis=1, names=["subject", None]),
        "subject",
    ),
    "long form": (
        lambda: stacked("run", "time").rename_axis(columns="node").stack().rename("value").reset_index(),
        "run",
    ),
    "polars": (lambda: polars.from_pandas(stacked("session", "when").reset_index()), "session"),
    "xarray": (lambda: CUBE, "subject"),
    "xarray, by its order": (lambda: CUBE.rename(subject="mouse").transpose("mouse", "time", "roi"), "mouse"),
    "xarray, a coordinate": (
        lambda: xarray.DataArray(
            np.vstack([VALUES, VALUES + 1]),
            {"run": ("time", [1] * 8 + [2] * 8), "roi": NODES},
            ("time", "roi"),
        ),
        "run",
    ),
}


@pytest.mark.parametrize(("make", "key"), SEVERAL.values(), ids=SEVERAL)
def test_a_subject_is_no_node_and_the_advice_works(make, key):
    with pytest.raises(InputError, match=rf"st.track_many\(table, by=\['{key}'\]\), or --by"):
        read(make())
    entries, _ = list_recordings(make(), [key], None, None, {}, Notes())
    data = read(entries[2].source)
    order = [data.labels.tolist().index(node) for node in NODES]
    assert len(data.labels) == 3
    np.testing.assert_allclose(data.node_signals[0, order], VALUES.T + 1)


def test_an_xarray_of_subjects_keeps_its_order_and_names():
    entries, _ = list_recordings(CUBE, None, None, None, {}, Notes())
    assert_values(read(entries[1].source))


def test_one_subject_is_left_out_and_a_signal_named_run_stays():
    assert_values(read(FRAME.assign(subject="s1")))
    assert_values(read(stacked("subject", "when").loc[[1]]))
    assert_values(read(FRAME.rename(columns={"b": "run"})), ["run", *NODES[1:]])


def test_numbers_of_recordings_under_another_name_are_doubted():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3))).assign(rat=np.arange(60) // 20)
    with pytest.warns(DataWarning, match="seem to number subjects.*'rat'.*track_many"):
        read(table)


def test_several_tables_point_to_track_many():
    rng = np.random.default_rng(0)
    with pytest.warns(DataWarning, match="2 step.* of 100 nodes.*track_many"):
        read_signals(list(rng.normal(size=(2, 100, 6))))
    assert read_signals(list(rng.normal(size=(2, 6, 100)))).node_signals.shape == (2, 6, 100)
    for several in (
        [VALUES, VALUES[1:]],
        {"a": VALUES, "b": VALUES},
        [FRAME.reset_index()] * 2,
        ["a.csv", "b.csv"],
    ):
        with pytest.raises(InputError, match="track_many"):
            read_signals(several)


def test_the_parts_of_a_table_name_the_lines_of_its_file(tmp_path):
    days = [f"{day:02}/02/2024" for day in (11, 12, 13, 14)]
    lines = [
        f"{who};{day};{at},5;{'x' if at == 3 else at * at}"
        for at, (who, day) in enumerate(zip(["007", "007", "7", "7"], days, strict=True))
    ]
    (tmp_path / "a.csv").write_text("\n".join(["id;date;a;b", *lines]))
    parts = {
        who: part.drop(columns="id")
        for who, part in read_table(tmp_path / "a.csv", {}, Notes()).groupby("id")
    }
    first = read(parts["007"], window=2)
    assert (str(first.times[0])[:10], first.node_signals.tolist()) == ("2024-02-11", [[[0.5, 1.5], [0, 1]]])
    with pytest.raises(InputError, match=r"a.csv, line 5, column 'b'"):
        read(parts["7"], window=2)


def test_a_workbook_offers_its_sheets(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", {"Notes": [["Read me"]], "Empty": [], "2024": ROWS})
    with pytest.raises(InputError, match=r"2 sheets: 'Notes', '2024'. Choose one with sheet="):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Notes'"):
        read(path, sheet="notes")
    for sheet in ("2024", 2024, 2):
        assert_values(read(path, sheet=sheet))
    book = openpyxl.load_workbook(path)
    book["Notes"].sheet_state, book.active = "hidden", 2
    book.save(path)
    assert_values(read(path))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, "#DIV/0!", 2], "row 4, column '007': '#DIV/0!' is not a number"),
        ([1, "=A4*2", 2], "row 4, column '007'.*formula without its value"),
        ([1, 2, 3, None, "check this"], "row 4: 'check this' stands beside the table"),
    ],
)
def test_a_sheet_names_its_bad_row(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(write_workbook(tmp_path / "a.xlsx", {"Data": [*ROWS[:3], row, *ROWS[3:]]}))


def test_a_sheet_without_names_numbers_its_columns_from_the_first(tmp_path):
    rows = [[], *([None, None, *row] for row in ROWS[1:])]
    assert_values(read(write_workbook(tmp_path / "a.xlsx", {"Data": rows})), [0, 1, 2])


def test_the_cells_of_a_sheet_keep_their_types(tmp_path):
    day = datetime.datetime(2024, 2, 1)
    rows = [
        ["Day", "Clock", "a", "b"],
        [day, datetime.time(9, 30), 1.234, True],
        [day, datetime.time(9, 50), 987],
    ]
    data = read(
        write_workbook(tmp_path / "a.xlsx", {"Data": [*rows, [day, datetime.time(10, 10), 5, False]]}),
        window="1h",
    )
    assert str(data.times[0]).startswith("2024-02-01T09:30")
    np.testing.assert_array_equal(data.node_signals[0], [[1.234, 987, 5], [1, np.nan, 0]])


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_matlab_files(tmp_path, version):
    def saved(**variables):
        return write_mat(tmp_path / "a.mat", variables, version)

    assert_values(read(saved(x=VALUES, rate=250.0)), [0, 1, 2])
    data = read(saved(eeg={"x": VALUES.T, "t": 3 + np.arange(8.0), "channels": NODES}))
    assert_values(data)
    assert data.times.tolist() == [3]
    with pytest.raises(InputError, match="told apart by 'subject'"):
        read(saved(x=VALUES, subject=np.arange(8.0) // 4))
    path = saved(ts=VALUES, net=np.ones((2, 3, 4)))
    with pytest.raises(InputError, match=r"2 variables: .*'ts' \(8 × 3\).*variable="):
        read(path)
    assert_values(read(path, variable="ts", labels=NODES))
    assert read_signals(path, variable="net").node_signals.shape == (2, 3, 4)
    with pytest.raises(InputError, match="no matrix of numbers"):
        read(saved(rate=250.0))


def test_a_sparse_matrix_and_an_npz_of_several_arrays(tmp_path):
    assert_values(read(write_mat(tmp_path / "a.mat", {"x": scipy.sparse.csc_array(VALUES)}), labels=NODES))
    np.savez(tmp_path / "a.npz", series=VALUES, adjacency=np.eye(3))
    with pytest.raises(InputError, match=r"'series' \(8 × 3\).*variable="):
        read(tmp_path / "a.npz")
    assert_values(read(tmp_path / "a.npz", variable="series", labels=NODES))


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    path = write_workbook(tmp_path / "a.xlsx", {"Data": ROWS})
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"pip install 'simtrack-jax\[excel\]'"):
        read(path)


def test_files_that_unpack_past_the_limit_are_refused(tmp_path):
    for path in write_bombs(tmp_path).values():
        with pytest.raises(InputError, match="once unpacked"):
            read(path)
    packed = zlib.compress(struct.pack("<II", 14, 100) + bytes(10**7))
    start = (tmp_path / "bomb.mat").read_bytes()[:128]
    (tmp_path / "liar.mat").write_bytes(start + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "liar.mat")


@pytest.mark.parametrize("kind", ["xlsx", "7", "7.3"])
def test_files_cut_short_are_refused(tmp_path, kind):
    path = tmp_path / "a"
    whole = write_workbook(path, {"Data": ROWS}) if kind == "xlsx" else write_mat(path, {"x": VALUES}, kind)
    content = whole.read_bytes()
    for size in random.Random(0).sample(range(130, len(content) - 30), 10):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match="damaged or cut short"):
            read(path)


@pytest.mark.parametrize("code", [0, 14, 99])
def test_a_damaged_type_code_does_not_end_the_process(tmp_path, code):
    content = write_mat(tmp_path / "a.mat", {"x": VALUES}, "6").read_bytes()
    tag = struct.pack("<II", 9, VALUES.nbytes)
    (tmp_path / "a.mat").write_bytes(content.replace(tag, struct.pack("<II", code, VALUES.nbytes)))
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_packed_mat_file(tmp_path, version):
    values = np.random.default_rng(0).normal(size=(9, 3))
    content = write_mat(tmp_path / "a.mat", {"signals": values}, version).read_bytes()
    (tmp_path / "b.mat.gz").write_bytes(gzip.compress(content))
    data = read_signals(tmp_path / "b.mat.gz", window=1, standardise=False)
    np.testing.assert_array_equal(data.node_signals[..., 0], values)
