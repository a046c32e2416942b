"""Sample tables as every source, and as people save and type them: which are misread, and what reading costs.

Run `python -m benchmarks.untidy [misreads] [scaling] [bombs]`. It needs the `benchmarks` extra.
"""

import collections
import gzip
import itertools
import re
import struct
import tempfile
import time
import tracemalloc
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

import simtrack_jax as st
from benchmarks.sources import SOURCES, write_mat
from benchmarks.table import header, row, run_jobs

OUTCOMES = ("same", "same, with a warning", "a message names the cause", "wrong message", "silent misread")


class Form(NamedTuple):
    """A way to write a table as text. Where it may not read as the clean one does, `cause` must be said."""

    write: Callable[[pd.DataFrame], str | bytes]
    cause: str | None = None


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


def _csv(table: pd.DataFrame, **options: Any) -> str:
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def _numbers(spell: Callable[[float], str], **options: Any) -> Callable[[pd.DataFrame], str]:
    def write(table: pd.DataFrame) -> str:
        reals = table.select_dtypes(float)
        return _csv(table.assign(**reals.map(spell, na_action="ignore")), **options)

    return write


def _times(dated: Callable[[Any], Any] | str = str, plain: Any = str, **options: Any) -> Callable[..., str]:
    def write(table: pd.DataFrame) -> str:
        spell = dated if table["time"].dtype.kind == "M" else plain
        return _csv(
            table.assign(time=table["time"].map(f"{{:{spell}}}".format if isinstance(spell, str) else spell)),
            **options,
        )

    return write


def _lines(edit: Callable[[list[str]], list[str]], **options: Any) -> Callable[[pd.DataFrame], str]:
    return lambda table: "\n".join(edit(_csv(table, **options).splitlines())) + "\n"


def _cell(line: int, column: int, text: str, **options: Any) -> Callable[[pd.DataFrame], str]:
    def edit(lines: list[str]) -> list[str]:
        cells = lines[line].split(",")
        cells[column if len(cells) > 3 or "." in lines[line] else 0] = text
        return [*lines[:line], ",".join(cells), *lines[line + 1 :]]

    return _lines(edit, **options)


def _continental(number: float) -> str:
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def _serial(time: pd.Timestamp) -> str:
    return f"{(time - pd.Timestamp('1899-12-30')) / pd.Timedelta(days=1):.10f}"


def _stray(table: pd.DataFrame) -> str:
    far = pd.Timestamp(0) if table["time"].dtype.kind == "M" else 10**9
    return _csv(table.assign(time=table["time"].mask(table.index == 7, far)))


def _two_subjects(table: pd.DataFrame, first: Any, second: Any) -> str:
    return _csv(pd.concat([table.assign(subject=first), table.assign(subject=second)]))


def _units(lines: list[str]) -> str:
    return ",".join(["s", *["mV"] * lines[0].count(",")])


_FIRST_LINE = r"line 1, column '\d': '{}'"
FORMS = {
    "clean": Form(_csv),
    **{
        f"separator {mark!r}": Form(lambda table, mark=mark: _csv(table, sep=mark, na_rep="NA"))
        for mark in ";\t| "
    },
    **{code: Form(lambda table, code=code: _csv(table).encode(code)) for code in ("utf-8-sig", "utf-16")},
    "gzip": Form(lambda table: gzip.compress(_csv(table).encode())),
    "Windows line ends": Form(lambda table: _csv(table, lineterminator="\r\n")),
    "quoted": Form(lambda table: _csv(table, quoting=1)),
    "row numbers": Form(lambda table: _csv(table, index=True)),
    "reversed rows": Form(lambda table: _csv(table[::-1])),
    "time last": Form(lambda table: _csv(table[[*table.columns[1:], "time"]])),
    "capitals": Form(
        lambda table: _csv(
            table.rename(
                columns=lambda c: c.upper() if c in ("time", "node", "source", "target", "value") else c
            )
        )
    ),
    "u, v, t, w": Form(
        lambda table: _csv(
            table[[*table.columns[1:3], "time", *table.columns[3:]]].rename(
                columns={"source": "u", "target": "v", "time": "t", "value": "w"}
            )
            if "source" in table
            else table
        )
    ),
    "blank rows": Form(_lines(lambda lines: [part for line in lines for part in (line, "", ",,")])),
    "empty margin": Form(_lines(lambda lines: [f",,{line},," for line in lines])),
    "title": Form(_lines(lambda lines: ["Survey of the valley", "", *lines])),
    "title with commas": Form(
        _lines(
            lambda lines: [
                "Survey,of the valley,in March,2024,by hand"[: 7 + 20 * (lines[0].count(",") > 2)],
                *lines,
            ]
        )
    ),
    **{
        f"names behind {mark!r}": Form(_lines(lambda lines, mark=mark: [mark + lines[0], *lines[1:]]))
        for mark in ("#", "# ", "## ", "% ", "// ", "# Columns: ")
    },
    "commented names and units": Form(
        _lines(lambda lines: [f"#{lines[0]}", f"#{_units(lines)}", *lines[1:]])
    ),
    "commented names, ruled off": Form(
        _lines(lambda lines: ["# logger 7", f"# {lines[0]}", "# -----", *lines[1:]])
    ),
    "units below names": Form(_lines(lambda lines: [lines[0], _units(lines), *lines[1:]])),
    "groups above names": Form(
        _lines(lambda lines: ["Details" + "," * lines[0].count(",") + "Values", *lines])
    ),
    "repeated header": Form(_lines(lambda lines: [*lines[:5], lines[0], *lines[5:]])),
    "totals": Form(_lines(lambda lines: [*lines, "Total" + ",7" * lines[0].count(",")]), "'Total'"),
    "decimal commas": Form(lambda table: _csv(table, sep=";", decimal=",")),
    "thousands commas": Form(_numbers("{:,}".format)),
    "thousands points": Form(_numbers(_continental, sep=";")),
    "exponents": Form(_numbers("{:.8E}".format)),
    "brackets": Form(_numbers(lambda x: f"({-x:,})" if x < 0 else f"{x:,}")),
    "trailing minus": Form(_numbers(lambda x: f"{-x}-" if x < 0 else f"{x}")),
    "currency": Form(_numbers(lambda x: f"{'-' * (x < 0)}${abs(x):,}")),
    "per cent": Form(_numbers(lambda x: f"{100 * x:.0f}%")),
    "units in cells": Form(_numbers("{} kg".format), "without a unit"),
    **{
        f"dates as {form}": Form(_times(form))
        for form in (
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%Y%m%d%H%M%S",
            "%d %b %Y %H:%M:%S",
            "%Y%m%dT%H%M%S",
        )
    },
    "thousands points in times": Form(_times(plain=_continental, sep=";"), "thousands"),
    "thousands points in times, tabs": Form(
        lambda table: _times(plain=_continental, sep="\t", decimal=",")(table), "thousands"
    ),
    "thousands commas in times": Form(_times(plain=","), "thousands"),
    "serial dates": Form(_times(_serial), "serial date"),
    "minutes and seconds": Form(_times(plain=lambda s: f"{s // 60}:{s % 60:02}"), "mm:ss"),
    "minutes, seconds and tenths": Form(_times(plain=lambda s: f"{s // 60}:{s % 60:02}.0")),
    "hours, minutes and seconds": Form(_times(plain=lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}")),
    "milliseconds": Form(
        lambda table: _times(plain=lambda s: 1000 * s)(table).replace(
            "time", "time (ms)", table["time"].dtype.kind != "M"
        ),
        "time_unit='ms'",
    ),
    "stray time": Form(_stray, "line 9: the time"),
    **{
        f"{text} in line {line + 1}": Form(_cell(line, -1, text), f"line {line + 1}, .*'{re.escape(text)}'")
        for text in ("#DIV/0!", "ERR", "<0.5")
        for line in (1, 6)
    },
    **{
        f"{text} in line 1, no header": Form(
            _cell(0, -1, text, header=False), _FIRST_LINE.format(re.escape(text))
        )
        for text in ("#DIV/0!", "ERR", "<0.5")
    },
    "named subjects": Form(lambda table: _two_subjects(table, "s1", "s2"), "track_many|'subject'"),
    "numbered subjects": Form(lambda table: _two_subjects(table, 1, 2), "track_many|'subject'"),
}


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
        (path := folder / "table.csv").write_text(_csv(table), encoding="utf-8")
        clean = read(name, path)
        for form, write in SOURCES.items():
            if not (name.startswith("contacts") and form.startswith("xarray")):  # which holds no list
                yield name, re.split("[, ]", form)[0], form, *outcome(name, write(table, folder), clean, None)
        for form, (spell, cause) in FORMS.items():
            content = spell(table)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            yield name, "text", form, *outcome(name, path, clean, cause)


def misreads(seeds: int = 5) -> None:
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


def _cost(source: Any, repeats: int) -> np.ndarray:
    """The least CPU time of some reads, and the peak of what one read allocates through Python and NumPy."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        st.io.read_signals(source, window=25)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    st.io.read_signals(source, window=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak])


def scaling() -> None:
    header("source", "rows", "seconds", "ratio to a tenth", "peak MB", "ratio to a tenth")
    forms = ("polars", "PyArrow", "pandas, Arrow types", "xarray, transposed", "mat 7", "mat 7.3", "xlsx")
    with tempfile.TemporaryDirectory() as folder:
        for form in forms:
            most, costs = 50_000 if form == "xlsx" else 200_000, []
            for rows in (most // 10, most):
                table = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 5)), columns=list("abcde"))
                times = pd.date_range("2024-01-01", periods=rows, freq="min")
                table.insert(0, "time", np.arange(rows) if form.startswith("mat") else times)
                costs.append(_cost(SOURCES[form](table, Path(folder)), repeats=3))
            (seconds, peak), ratios = costs[1], costs[1] / costs[0]
            row(
                form,
                f"{most:,}",
                f"{seconds:.2f}",
                f"{ratios[0]:.1f}",
                f"{peak / 1e6:.0f}",
                f"{ratios[1]:.1f}",
            )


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
