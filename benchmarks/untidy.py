"""Sample tables as every source, and as people save and type them: which are misread, and what reading costs.

Run `python -m benchmarks.untidy [misreads] [scaling] [bombs]`. It needs the `benchmarks` extra.
"""

import collections
import itertools
import re
import struct
import tempfile
import time
import tracemalloc
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

import simtrack_jax as st
from benchmarks.sources import SOURCES, write_mat
from benchmarks.spellings import FORMS, as_csv
from benchmarks.table import header, row, run_jobs

OUTCOMES = ("same", "same, with a warning", "a message names the cause", "wrong message", "silent misread")


def samples(seed: int) -> dict[str, pd.DataFrame]:
    """A table of each layout, once with dates and names, and once with numbers for both."""
    rng, found = np.random.default_rng(seed), {}
    for kind, nodes in (("dated", ["east", "north", "south", "west"]), ("numbered", [2, 3, 5, 11])):
        times = 1000 + 400 * np.arange(12)
        times = pd.Timestamp("2024-03-14 09:00") + pd.to_timedelta(times, "s") if kind == "dated" else times
        values = np.round(rng.normal(500, 900, (12, 6)), 2)
        pairs = list(itertools.combinations(nodes, 2))
        wide = pd.DataFrame(values[:, :4], columns=[f"n{n}" if kind == "numbered" else n for n in nodes])
        long = [(t, node, values[k, at]) for k, t in enumerate(times) for at, node in enumerate(nodes)]
        flows = [(t, *pair, values[k, at]) for k, t in enumerate(times) for at, pair in enumerate(pairs)]
        wide.iloc[5, 1] = np.nan
        found[f"wide, {kind}"] = wide.assign(time=times)[["time", *wide]]
        found[f"long, {kind}"] = pd.DataFrame(long, columns=["time", "node", "value"])
        found[f"flows, {kind}"] = table = pd.DataFrame(flows, columns=["time", "source", "target", "value"])
        found[f"contacts, {kind}"] = table[table["value"] > -200].iloc[:, :3].reset_index(drop=True)
    return found


def read(name: str, source: Any) -> st.Dataset:
    if name.startswith("contacts"):
        return st.io.read_contacts(source, window="20min")
    return st.io.read_signals(source, window="20min", standardise=False)


def same(ours: st.Dataset, clean: st.Dataset) -> bool:
    """Alike but for the order of a wide table's nodes, which HDF5 does not keep."""
    if sorted(ours.labels.tolist()) != sorted(clean.labels.tolist()):
        return False
    if ours.node_signals is not None:
        order = [ours.labels.tolist().index(label) for label in clean.labels.tolist()]
        ours = ours.replace(node_signals=ours.node_signals[:, order], labels=clean.labels)
    for field in ("node_signals", "edge_signals", "true_edges", "true_triangles", "edge_nodes"):
        first, second = (np.asarray(getattr(data, field), float) for data in (ours, clean))
        if first.shape != second.shape or not np.allclose(first, second, rtol=1e-12, equal_nan=True):
            return False
    return ours.times.tolist() == clean.times.tolist() and ours.timezone == clean.timezone


def outcome(name: str, source: Any, clean: st.Dataset, cause: str | None) -> tuple[str, str]:
    """One of `OUTCOMES`, and what the reader said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            alike, said = same(read(name, source), clean), []
        except st.InputError as error:
            alike, said = False, [str(error)]
    text = " ".join([*said, *(str(warning.message) for warning in caught)])
    if alike:
        return OUTCOMES[bool(text)], text
    return OUTCOMES[4 if not text else 2 if cause and re.search(cause, text) else 3], text


def trials(seed: int, folder: Path) -> Iterator[tuple[str, str, str, str, str]]:
    """The sample, the kind of source, the form, the outcome and the message of each."""
    for name, table in samples(seed).items():
        (path := folder / "table.csv").write_text(as_csv(table), encoding="utf-8")
        clean = read(name, path)
        for form, write in SOURCES.items():
            if not (name.startswith("contacts") and form.startswith("xarray")):  # which holds no list
                yield name, re.split("[, ]", form)[0], form, *outcome(name, write(table, folder), clean, None)
        for form, (spell, cause) in FORMS.items():
            content = spell(table)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            yield name, "text", form, *outcome(name, path, clean, cause)


def misreads(seeds: int = 3) -> None:
    counts: dict[str, collections.Counter[str]] = collections.defaultdict(collections.Counter)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            for name, kind, form, found, text in trials(seed, Path(folder)):
                counts["text files" if kind == "text" else "other sources"][found] += 1
                if found in OUTCOMES[3:]:
                    print(f"{found}: {name}, {form}, seed {seed}. {text}")
    header("written as", *OUTCOMES)
    for kind, count in counts.items():
        row(kind, *(f"{count[found]:,}" for found in OUTCOMES))


def _seconds(source: Any, reads: int) -> float:
    start = time.process_time()
    for _ in range(reads):
        st.io.read_signals(source, window=25)
    return (time.process_time() - start) / reads


def _peak(source: Any) -> int:
    """What one read allocates through Python and NumPy."""
    tracemalloc.start()
    st.io.read_signals(source, window=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _written(form: str, rows: int, folder: Path) -> Any:
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 5)), columns=list("abcde"))
    times = pd.date_range("2024-01-01", periods=rows, freq="min")
    table.insert(0, "time", np.arange(rows) if form.startswith("mat") else times)
    folder.mkdir(exist_ok=True)
    return SOURCES[form](table, folder)


def scaling() -> None:
    """The two sizes take turns, so that both meet the same load. Times are medians of three turns."""
    header("source", "rows", "seconds", "ratio to a tenth", "peak MB", "ratio to a tenth")
    forms = ("polars", "PyArrow", "pandas, Arrow types", "xarray, transposed", "mat 7", "mat 7.3", "xlsx")
    with tempfile.TemporaryDirectory() as folder:
        for form in forms:
            most = 20_000 if form == "xlsx" else 200_000
            few, many = (_written(form, rows, Path(folder, str(rows))) for rows in (most // 10, most))
            _seconds(few, 1)  # imports
            turns = np.array([(_seconds(few, 4), _seconds(many, 1)) for _ in range(3)])
            seconds, ratio, peak = np.median(turns[:, 1]), np.median(turns[:, 1] / turns[:, 0]), _peak(many)
            figures = f"{seconds:.1f}", f"{ratio:.1f}", f"{peak / 1e6:.0f}", f"{peak / _peak(few):.2f}"
            row(form, f"{most:,}", *figures)


def write_bombs(folder: Path, size: int = 3 * 10**9) -> dict[str, Path]:
    """Small files that say they unpack to `size` bytes, and would begin to."""
    with zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for member in ("[Content_Types].xml", "xl/workbook.xml", "xl/worksheets/sheet1.xml"):
            archive.writestr(member, b"<row/>" * 10**5)
        archive.getinfo(member).file_size = size
    packed = zlib.compress(struct.pack("<II", 14, size) + bytes(10**6))
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    (folder / "bomb.mat").write_bytes(start + struct.pack("<II", 15, len(packed)) + packed)
    with h5py.File(write_mat(folder / "bomb73.mat", {}, "7.3"), "r+") as file:
        file.create_dataset("signals", (10, size // 80), float, compression="gzip")
    return {"xlsx": folder / "bomb.xlsx", "mat 7": folder / "bomb.mat", "mat 7.3": folder / "bomb73.mat"}


def bombs() -> None:
    header("file of 3 GB unpacked", "seconds to refuse it")
    with tempfile.TemporaryDirectory() as folder:
        for form, path in write_bombs(Path(folder)).items():
            start = time.process_time()
            try:
                st.io.read_signals(path)
            except st.InputError as error:
                row(form, time.process_time() - start if "once unpacked" in str(error) else str(error))


if __name__ == "__main__":
    run_jobs(misreads, scaling, bombs)
