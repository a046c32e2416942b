"""Dates as text: their fields in any usual order, with anything between them. A period is its first day."""

import itertools
import re

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.numbers import is_number
from simtrack_jax.io.read.table import TEXT, Column, as_dates
from simtrack_jax.preprocess.durations import Clock
from simtrack_jax.spelling import spelt

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
OFFSET = re.compile(r"(?::\d\d|T\d{2,6})(?:\.\d+)?(?: ?[AP]M)? ?(?:UTC|GMT)?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
_YEAR, _NAME = r"(?:1[5-9]|2[01])\d\d", rf"(?:{'|'.join(MONTHS)})"
_MONTH_NAME = re.compile(rf"(?i)(?<![a-z])({_NAME})[a-z]*\.?")
_DAY = re.compile(
    rf"(?i)\d{{1,4}}([-/.])\d\d?\1 ?\d{{1,4}}(?!\d)|\d{{8}}[T _]\d|\d+:\d\d|{_YEAR}(年|m\d\dd|-w\d\d-)\d"
    rf"|.{{0,16}}\b{_NAME}[a-z]*[-/., ]+\d|\d\d{_NAME}\d\d"
)
_PERIOD = re.compile(
    rf"(?i){_YEAR}([-/:]|[-/:. _]{{0,3}}(mm|[mqtkhsw]) ?)\d\d?|{_YEAR}[-/]{_YEAR}|q\d[-/ ']+\d\d"
    rf"|([mqtkhsw]?\d\d?[-/ ]|\d[qth] ?|{_NAME}[a-z]*\.?){_YEAR}|({_YEAR}[-/ ]?|\d\d-){_NAME}[a-z]*\.?"
)
_MONTHS_IN = {"q": 3, "t": 3, "k": 3, "": 3, "h": 6, "s": 6}  # also trimestre, kvartal and semester
_PART_OF_YEAR = re.compile(r"(?i)([qtkhs]?) ?(?<!\d)0?([1-4])(?!\d)([qth]?)")
_INTERVAL_END = re.compile(r"(?<=:\d\d) [-–] \d.*")

# Fields go by their `strptime` letters. Only after a year of four digits may they run together.
_ORDERS = ("Ymd", "Yj", "Ym", "dmY", "mdY", "mY", "dmy", "mdy", "mdHMSY")
_TWO = r"(?:\d\d|(?<!\d)\d(?!\d))"
_FIELDS = {"Y": _YEAR, "G": _YEAR, "y": r"(?<!:)\d\d(?!:)", "j": r"\d{3}", "m": rf"(?:{_TWO}|%b)"}
_CLOCK = rf"(?:(\D{{0,4}}){_TWO}(?:(\D?){_TWO}(?:(\D?){_TWO}(?:([.,:])\d+)?)?)?)?"
_WORDS = {
    _MONTH_NAME.pattern: "%b",
    r"(?i)(?<![a-z])[ap]m\b": "%p",
    r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)\b": "%a",
    r"(?i)\b[a-z]{3,6}day\b": "%A",
}


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date, a period or a time of day."""
    return bool(_DAY.match(cell) or _PERIOD.fullmatch(cell)) and not is_number(cell)


def read_dates(column: Column, form: str | None = None) -> Clock:
    """Distinct cells in this `strptime` form, or in the only one that fits them all. Zones become UTC."""
    cells = column.cells.astype(TEXT).tolist()
    if " - " not in (form or "") and _INTERVAL_END.search(cells[0]):
        cells = [_INTERVAL_END.sub("", cell) for cell in cells]
    cells = cells if form else _with_short_months(cells)
    readings, text = dict[str, Clock](), np.array(cells, TEXT)
    for one in [form] if form else _likely_forms(cells, column):
        readings[one] = in_form(text, one)
        if one == "ISO8601" and not np.isnat(readings[one]).any():
            break
    whole = {form: dates for form, dates in readings.items() if not np.isnat(dates).any()}
    if not whole:
        failed = min((np.isnat(dates) for dates in readings.values()), key=np.sum, default=text == text)
        advice = f"Write all alike, or give their strptime form with {spelt('time_format')}."
        if not re.search(r"\d", cells[failed.argmax()]):
            nodes = failed.all() and len(cells) > 1
            advice = (
                f"If each row is a node, give {spelt('layout', 'transposed')}."
                if nodes
                else "Correct it or delete the row."
            )
        raise column.error(failed, f"cannot be read as a time. {advice}")
    (form, dates), *others = whole.items()
    for other, rival in others:
        if (differ := dates != rival).any():
            parts = "the year first or last" if form.startswith("%y") else "the day or the month first"
            raise column.error(differ, f"may have {parts}. Give {spelt('time_format', form)} or {other!r}.")
    zoned = np.array([OFFSET.search(cell) is not None for cell in cells])
    if not zoned.any() or zoned.all():
        return dates
    if (bare := ~zoned & np.array([":" in cell or "T" in cell for cell in cells])).any():
        raise column.error(bare, "has no time zone, though other times do. Write all alike.")
    offset = pd.Timestamp(0, tz=read_zone(column)).utcoffset()  # a bare day starts at the others' midnight
    return np.where(zoned, dates, dates - np.timedelta64(offset, "us"))


def read_zone(column: Column) -> str | None:
    """The zone in which to show the column's times: its own, its one offset, or UTC if it has several."""
    if not column.is_text or column.numbers is not None:
        return column.timezone
    if not OFFSET.search(next((cell for cell in column.cells if ":" in cell or "T" in cell), "")):
        return None  # either all clocks have a zone, or none has
    offsets = {found[1] for cell in set(column.cells.tolist()) if (found := OFFSET.search(cell))}
    offset = offsets.pop().replace(":", "")
    return f"UTC{offset[:3]}:{offset[3:] or '00'}" if not offsets and offset.strip("+-0ZUTCGM") else "UTC"


def in_form(cells: Shaped[np.ndarray, " rows"], form: str) -> Clock:
    """NaT for the cells that have another form. Loggers end a day at 24:00, and a week starts on Monday."""
    if (late := np.strings.find(cells, " 24:00") > 0).any():
        cells = np.strings.replace(cells, " 24:00", " 00:00")
    monday = "%V" in form and not re.search("%[uwaA]", form)
    text = (cells + " 1" if monday else cells).astype(object)
    try:
        dates = pd.to_datetime(text, format=form + " %u" * monday, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"Cannot read times in the form {form!r}: {error}.") from error
    found = as_dates(dates.tz_localize(None).to_numpy()) + late * np.timedelta64(1, "D")
    found[(cells == "now") | (cells == "today")] = np.datetime64(
        "NaT", "us"
    )  # pandas reads these in any form
    return found


def _with_short_months(cells: list[str]) -> list[str]:
    """With three letters for a month's name, and the first month for a quarter, a half or a fiscal year."""
    if _MONTH_NAME.search(cells[0]):
        return [_MONTH_NAME.sub(r"\1", cell) for cell in cells]
    if not _PERIOD.fullmatch(cells[0]) and not re.fullmatch(rf"{_YEAR}\.\d", cells[0]):
        return cells
    years = [re.fullmatch(r"(\d{4})[-/](\d{2,4})", cell) for cell in cells]
    if len(cells) > 1 and all(span and str(int(span[1]) + 1).endswith(span[2]) for span in years):
        return [f"{cell[:4]}-01" for cell in cells]

    def first_month(part: re.Match[str]) -> str:
        month = (int(part[2]) - 1) * _MONTHS_IN[(part[1] or part[3]).lower()]
        return MONTHS[month] if month < len(MONTHS) else part[0]

    numbers = {part[2] if (part := _PART_OF_YEAR.search(cell)) else "" for cell in cells}
    if re.search("(?i)[qtkhs]", cells[0]) or (len(cells) > 4 and numbers == set("1234")):
        return [_PART_OF_YEAR.sub(first_month, cell, count=1) for cell in cells]
    return cells


def _likely_forms(cells: list[str], column: Column) -> list[str]:
    """ISO 8601, and each order of fields that some cells fit."""
    orders, names = list(_ORDERS), [_MONTH_NAME.findall(cell) for cell in cells[:50]]
    if re.match(r"\d\d-\d", cells[0]):  # ISO 8601 without the century looks like a day first
        orders.insert(0, "ymd")
    if all(ours and ours != theirs for ours, theirs in itertools.pairwise([*names, []])):
        orders += ["my", "ym"]  # in Jan-20, Jan-21 the number may be a day
    weekly = re.search(r"(?i)w\d", cells[0]) or (
        "week" in column.key and re.fullmatch(r"\d{4}\D?\d\d", cells[0])
    )
    forms = [] if weekly or column.numbers is not None else ["ISO8601"]
    for cell in cells[:: max(1, len(cells) // 8)]:
        forms += filter(None, (_form_of(cell[:60], order) for order in (["GV", "GVu"] if weekly else orders)))
    return list(dict.fromkeys(forms))


def _form_of(cell: str, order: str) -> str | None:
    """The cell's `strptime` form, if it has these fields in this order, and after a day perhaps a clock."""
    cell = cell.replace("%", "%%")
    if (zone := OFFSET.search(cell)) and not zone[1].isalpha():
        cell = cell[: zone.start(1)] + "%z"
    for word, directive in _WORDS.items():
        cell = re.sub(word, directive, cell)
    apart = "" if order[0] in "YG" else r"(?!(?<=\d)\d)"
    pattern = "".join(rf"(\D*?){_FIELDS.get(field, _TWO)}{apart}" for field in order)
    timed = bool({"d", "j"} & {*order}) and "H" not in order
    if not (found := re.fullmatch(pattern + _CLOCK * timed + r"(\D*)", cell)):
        return None
    *between, end = found.groups()
    form = "".join(
        f"{text}%{field}" for text, field in zip(between, order + "HMSf", strict=False) if text is not None
    )
    if "%b" in form + end:  # the name fell between two fields, and is not the month
        return None
    form = form.replace("%m", "%b") if "%b" in cell else form
    return (form.replace("%H", "%I") if "%p" in cell else form) + end
