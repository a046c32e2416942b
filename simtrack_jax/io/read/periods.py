"""Periods as statistics offices write them, from weeks to fiscal years, each as its first day."""

import contextlib
import datetime
import re

import numpy as np
from jaxtyping import Shaped

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS_IN = {"m": 1, "q": 3, "t": 3, "k": 3, "h": 6, "s": 6}  # also trimestre, kvartal and semester
_YEAR, _NAME = r"(?P<year>(?:1[5-9]|2[01])\d\d)", rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}(?:[-/:]|[-/:. _]{{0,3}}(?P<kind>[mqtkhsw]) ?)(?P<number>\d\d?)",  # 2020-01, 2020M01
        rf"(?P<kind>[mqtkhsw])?(?P<number>\d\d?)[-/ ]{_YEAR}",  # 01/2020, Q1 2020
        rf"(?P<number>\d)(?P<kind>[qth]) ?{_YEAR}",  # 1Q2020
        r"(?P<kind>q)(?P<number>\d)[-/ ']+(?P<year>\d\d)",  # Q1-20
        rf"{_YEAR}[-/](?P<number>(?:19|20)\d\d)",  # 2020/2021
        rf"{_YEAR}[-/ ]?{_NAME}",  # 2020 JAN
        rf"{_NAME}[-/ ]?{_YEAR}",  # January 2020
        rf"{_NAME}-(?P<year>\d\d)",  # Jan-20
    )
]


def is_period(cell: str) -> bool:
    return any(form.fullmatch(cell) for form in _FORMS)


def _spans_two_years(year: str, number: str = "", kind: str | None = None, **_: str) -> bool:
    """As the fiscal year 2019/20 does."""
    return not kind and len(number) > 1 and str(int(year) + 1).endswith(number)


def in_full(years: np.ndarray) -> np.ndarray:
    """Years of two digits get their century as POSIX gives it."""
    return np.where(years < 100, (years - 69) % 100 + 1969, years)


def first_days(cells: list[str]) -> Shaped[np.ndarray, " cells"]:
    """NaT for a cell that is no period, or is written unlike the first. The cells are distinct."""
    form = next(form for form in _FORMS if form.fullmatch(cells[0]))
    parts = {at: found.groupdict() for at, cell in enumerate(cells) if (found := form.fullmatch(cell))}
    days = np.full(len(cells), np.datetime64("NaT", "us"))
    if form is _FORMS[-1] and len(cells) > 1 and cells[0][:3] == cells[1][:3]:  # Jan-20, Jan-21 may be days
        return days
    if len(cells) > 1 and all(_spans_two_years(**part) for part in parts.values()):
        days[list(parts)] = [np.datetime64(part["year"]) for part in parts.values()]
        return days
    quarterly = len(parts) > 4 and {int(part.get("number", 0)) for part in parts.values()} == {1, 2, 3, 4}
    for at, part in parts.items():
        year, kind = int(in_full(np.array(int(part["year"])))), (part.get("kind") or "mq"[quarterly]).lower()
        number = MONTHS.index(part["name"].lower()) + 1 if "name" in part else int(part["number"])
        with contextlib.suppress(ValueError):
            if kind == "w":
                days[at] = datetime.date.fromisocalendar(year, number, 1)
            else:
                days[at] = datetime.date(year, (number - 1) * _MONTHS_IN[kind] + 1, 1)
    return days
