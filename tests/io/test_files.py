import contextlib
import dataclasses
import datetime
import io
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import Dataset, DataWarning, InputError, load, plot
from tests.io.examples import TIMES, kite, thresholded

SIGNALS = np.arange(24.0).reshape(3, 4, 2)


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    for field in dataclasses.fields(ours):
        values = [getattr(side, field.name) for side in (ours, theirs)]
        np.testing.assert_equal(*([v.to_dict() for v in values] if field.name == "params" else values))


def test_a_result_comes_back_whole(tmp_path):
    result = kite(
        status=[0, 1, 0],
        iterations=[3, 4, 5],
        log_evidence=[-1.0, -2.0, -3.0],
        edge_variance=np.full((3, 5), 0.1),
        triangle_variance=np.full((3, 2), 0.2),
        triangles_informed=False,
        settings={"window": np.int64(5), "exclude": ("a", "b"), "stride": None},
        resume={"state.0": np.eye(2), "started": True},
    ).prune(0.7)
    result.save(tmp_path / "no_suffix")
    loaded = load(tmp_path / "no_suffix")
    assert_same(loaded, result)
    assert loaded.settings == {"window": 5, "exclude": ["a", "b"], "stride": None}
    assert loaded.triangle_nodes.tolist() == [[1, 2, 3]]
    assert "NOT_CONVERGED at 1 of 3 steps, first at step 1" in repr(loaded)
    with np.load(tmp_path / "no_suffix", allow_pickle=False) as plain:
        assert (plain["kind"], plain["format_version"], plain["threshold"]) == ("result", 3, 0.5)


def test_a_dataset_comes_back_whole(tmp_path):
    masked = np.ma.masked_equal(np.arange(30).reshape(3, 5, 2), 3)
    data = thresholded(kite()).replace(
        node_signals=masked, counts=np.ones((3, 2)), elapsed=[1, 2, 1], known_edges=[1, 0, np.nan, 1, 1]
    )
    data.save(tmp_path / "data.npz")
    loaded = load(tmp_path / "data.npz")
    assert_same(loaded, data)
    assert np.argwhere(np.isnan(loaded.signals.nodes)).tolist() == [[0, 1, 1]]
    assert loaded.signals.known_edges.shape == loaded.truth.edges.shape == (3, 5)


def test_node_signals_alone_are_a_data_file(tmp_path):
    np.savez(tmp_path / "bare.npz", node_signals=SIGNALS.astype(">f8"))
    data = load(tmp_path / "bare.npz")
    np.testing.assert_array_equal(data.signals.nodes, SIGNALS)
    assert data.truth is None
    assert data.candidates.triangle_nodes.tolist() == [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    with pytest.raises(InputError, match="no true complex"):
        data.events()


def test_many_nodes_do_not_list_their_triples():
    assert "5,000 nodes" in repr(Dataset(node_signals=np.zeros((1, 5000, 1))))


def test_an_unknown_key_is_reported(tmp_path):
    np.savez(tmp_path / "typo.npz", node_signals=SIGNALS, count=np.ones((3, 2)))
    with pytest.warns(DataWarning, match="not used: count"):
        load(tmp_path / "typo.npz")


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ([5900, 3668, 5308, 2**62], [5900, 3668, 5308, 2**62]),
        (["007", "7", "NA", "n10"], ["007", "7", "NA", "n10"]),
        ([1, "b", 2.5, b"d"], ["1", "b", "2.5", "d"]),
        ([4.0, 3.0, 2.0, 1.0], [4, 3, 2, 1]),
    ],
)
def test_labels_survive(tmp_path, given, kept):
    Dataset(node_signals=SIGNALS, labels=given).save(tmp_path / "data.npz")
    assert load(tmp_path / "data.npz").labels.tolist() == kept


@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        TIMES.tz_localize(None),
        TIMES.tz_convert(datetime.timezone(datetime.timedelta(hours=-3))),
        pd.to_timedelta([0, 20, 40], "min"),
        [2**60, 2**60 + 1, 2**60 + 2],
        [0.1, 0.25, 1e9],
        ["rest", "=task", "rest again"],
    ],
)
def test_times_survive(tmp_path, times):
    kite(times=times).save(tmp_path / "result.npz")
    result = load(tmp_path / "result.npz")
    assert list(map(str, result.to_frame()["time"].unique())) == list(map(str, times))
    result.export(tmp_path / "result.json")
    result.export(tmp_path / "result.csv")
    assert pd.read_csv(tmp_path / "result.csv")["time"].nunique() == 3


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"node_signals": SIGNALS[0]}, r"shape \(K, N, M0\); got \(4, 2\)"),
        ({"node_signals": SIGNALS[:, :, :0]}, "is empty"),
        ({"node_signals": SIGNALS.astype(str)}, "real numbers"),
        ({"node_signals": None, "z": SIGNALS}, "no data.*not used: z"),
        ({"edge_signals": np.ones((4, 6, 1))}, "4 steps, but node_signals.*gives 3"),
        ({"edge_signals": np.ones((3, 5, 1))}, "all pairs of 4 nodes.*6 candidate edges"),
        ({"counts": np.ones((3, 3))}, r"counts must have shape \(K, 2\)"),
        ({"labels": ["a", "b", "c"]}, "3 nodes, but"),
        ({"labels": ["a", "b", "c", "a"]}, "'a' names two nodes"),
        ({"labels": np.array(list("abcd"), object)}, "labels holds pickled"),
        ({"labels": [1, 2, np.nan, 4]}, "missing entry"),
        ({"times": [0, np.nan, 2]}, "missing or infinite"),
        ({"times": np.ones((3, 2))}, "flat sequence"),
        ({"timezone": "Europe/Paris"}, "times must be datetimes"),
        ({"edge_nodes": [[0, 9]]}, "num_nodes is 4"),
        ({"true_edges": np.full((3, 6), 0.5)}, "only 0 and 1"),
        ({"true_edges": np.zeros((3, 6)), "true_triangles": np.ones((3, 4))}, "lacks one of its edges"),
        ({"format_version": 4}, "format version 4.*Upgrade"),
        ({"kind": "other"}, "kind is 'other'"),
        ({"kind": "result"}, "needs the key edges"),
    ],
)
def test_a_bad_data_file_names_its_fault(tmp_path, arrays, message):
    arrays = {key: value for key, value in ({"node_signals": SIGNALS} | arrays).items() if value is not None}
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=f"bad.npz.*{message}"):
        load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"edges": np.full((3, 5), np.nan)}, "between 0 and 1; got nan"),
        ({"triangles": np.full((3, 2), 1.2)}, "between 0 and 1; got 1.2"),
        ({"status": [0, 99, 0]}, "status must hold codes"),
        ({"threshold": 0}, "threshold must be"),
        ({"threshold": "high"}, "one number"),
        ({"params": '{"dynamics.edge_brith": 0.1}'}, "Did you mean"),
        ({"settings": "[" * 100_000}, "not readable JSON"),
    ],
)
def test_a_bad_result_file_names_its_fault(tmp_path, arrays, message):
    kite().save(tmp_path / "good.npz")
    with np.load(tmp_path / "good.npz") as good:
        np.savez(tmp_path / "bad.npz", **{**good, **arrays})
    with pytest.raises(InputError, match=message):
        load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    "field", [{"params": {"initial.edge": 0.1}}, {"method": 3}, {"settings": {"f": len}}]
)
def test_what_could_not_be_saved_is_refused_at_once(field):
    with pytest.raises(InputError, match=f"{next(iter(field))} must"):
        kite(**field)


def test_a_truncated_or_damaged_file_is_refused(tmp_path):
    path, random = tmp_path / "result.npz", np.random.default_rng(0)
    kite().save(path)
    whole = path.read_bytes()
    for length in range(0, len(whole), 211):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            load(path)
    for place in random.integers(len(whole), size=150):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        with contextlib.suppress(InputError):
            assert_same(load(path), kite())  # the byte was one that nothing reads


@pytest.mark.parametrize(
    ("steps", "message"), [(10**12, "over the limit"), (10**6, "shorter than its shape")]
)
def test_a_claimed_size_is_not_allocated(tmp_path, steps, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (steps, 9)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("node_signals.npy", header.getvalue())
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        load(tmp_path / "huge.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


def test_an_archive_larger_than_memory_is_refused(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "zeros.npz", node_signals=np.zeros((6000, 100, 100), np.int8))
    monkeypatch.setattr("simtrack_jax.memory.available_bytes", lambda: 10**8)
    with pytest.raises(InputError, match="unpacking it would need"):
        load(tmp_path / "zeros.npz")


def draw(result, path):
    from matplotlib.figure import Figure

    plot.save(result.plot(ax=Figure().subplots()), path)


WRITERS = {
    "result.npz": lambda result, path: result.save(path),
    "data.npz": lambda result, path: thresholded(result).save(path),
    "table.csv": lambda result, path: result.export(path),
    "complex.hif.json": lambda result, path: result.export(path),
    "page.html": lambda result, path: result.report(path),
    "params.toml": lambda result, path: result.params.save(path),
    "picture.svg": draw,
}


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", WRITERS)
def test_ctrl_c_leaves_the_earlier_file(tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("earlier")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        WRITERS[name](kite(), tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


FULL_DISK = """
import pathlib, resource, sys
import matplotlib.figure
from tests.io.test_files import WRITERS, kite

resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
for name, write in WRITERS.items():
    try:
        write(kite(), pathlib.Path(sys.argv[1], name))
    except OSError:
        print(name)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_leaves_the_earlier_file(tmp_path, pytestconfig):
    """The limit goes on a child process, because it would also cut short pytest's own files."""
    for name in WRITERS:
        (tmp_path / name).write_text("earlier")
    command = [sys.executable, "-c", FULL_DISK, tmp_path]
    failed = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=True)
    assert failed.stdout.split() == list(WRITERS)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(WRITERS, "earlier")
