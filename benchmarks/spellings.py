"""A pandas table, written again as text in the ways that people save and type it."""

import gzip
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

_LETTERS = {"source": "u", "target": "v", "time": "t", "value": "w"}


class Form(NamedTuple):
    """A way to write a table as text. Where it may not read as the clean one does, `cause` must be said."""

    write: Callable[[pd.DataFrame], str | bytes]
    cause: str | None = None


def as_csv(table: pd.DataFrame, **options: Any) -> str:
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def _numbers(spell: Callable[[float], str], **options: Any) -> Callable[[pd.DataFrame], str]:
    def write(table: pd.DataFrame) -> str:
        reals = table.select_dtypes(float)
        return as_csv(table.assign(**reals.map(spell, na_action="ignore")), **options)

    return write


def _times(dated: Callable[[Any], Any] | str = str, plain: Any = str, **options: Any) -> Callable[..., str]:
    def write(table: pd.DataFrame) -> str:
        spell = dated if table["time"].dtype.kind == "M" else plain
        return as_csv(
            table.assign(time=table["time"].map(f"{{:{spell}}}".format if isinstance(spell, str) else spell)),
            **options,
        )

    return write


def _lines(edit: Callable[[list[str]], list[str]], **options: Any) -> Callable[[pd.DataFrame], str]:
    return lambda table: "\n".join(edit(as_csv(table, **options).splitlines())) + "\n"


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
    return as_csv(table.assign(time=table["time"].mask(table.index == 7, far)))


def _two_subjects(table: pd.DataFrame, first: Any, second: Any) -> str:
    return as_csv(pd.concat([table.assign(subject=first), table.assign(subject=second)]))


def _in_letters(table: pd.DataFrame) -> str:
    if "source" in table:
        table = table[["source", "target", "time", *table.columns[3:]]].rename(columns=_LETTERS)
    return as_csv(table)


def _in_milliseconds(table: pd.DataFrame) -> str:
    if table["time"].dtype.kind != "M":
        table = table.assign(time=1000 * table["time"]).rename(columns={"time": "time (ms)"})
    return as_csv(table)


def _units(lines: list[str]) -> str:
    return ",".join(["s", *["mV"] * lines[0].count(",")])


_FIRST_LINE = r"line 1, column '\d': '{}'"
FORMS = {
    "clean": Form(as_csv),
    **{
        f"separator {mark!r}": Form(lambda table, mark=mark: as_csv(table, sep=mark, na_rep="NA"))
        for mark in ";\t| "
    },
    **{code: Form(lambda table, code=code: as_csv(table).encode(code)) for code in ("utf-8-sig", "utf-16")},
    "gzip": Form(lambda table: gzip.compress(as_csv(table).encode())),
    "Windows line ends": Form(lambda table: as_csv(table, lineterminator="\r\n")),
    "quoted": Form(lambda table: as_csv(table, quoting=1)),
    "row numbers": Form(lambda table: as_csv(table, index=True)),
    "reversed rows": Form(lambda table: as_csv(table[::-1])),
    "time last": Form(lambda table: as_csv(table[[*table.columns[1:], "time"]])),
    "capitals": Form(lambda table: as_csv(table.rename(columns={name: name.upper() for name in _LETTERS}))),
    "u, v, t, w": Form(_in_letters),
    "blank rows": Form(_lines(lambda lines: [part for line in lines for part in (line, "", ",,")])),
    "empty margin": Form(_lines(lambda lines: [f",,{line},," for line in lines])),
    "title": Form(_lines(lambda lines: ["Survey of the valley", "", *lines])),
    "title with commas": Form(_lines(lambda lines: ["Survey, March", *lines])),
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
    "decimal commas": Form(lambda table: as_csv(table, sep=";", decimal=",")),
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
    "milliseconds": Form(_in_milliseconds, "time_unit='ms'"),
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
