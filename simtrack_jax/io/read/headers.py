"""Where a table starts among rows of text, and what its columns are called."""

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.dates import is_date
from simtrack_jax.io.read.names import DATED_NAME, is_sheet_error, is_usual, name_key
from simtrack_jax.io.read.numbers import MISSING, is_amount, is_number, is_word
from simtrack_jax.io.read.table import Row, as_label, filled
from simtrack_jax.notes import Notes
from simtrack_jax.spelling import spelt

_COMMENT = re.compile(r"(#+|%+|//+)\s*")
_FAULT = re.compile(r"(?i)err(or)?|[-+]?inf(inity)?|bad|fail(ed)?|invalid|void|overflow|n\.d\.|[<>*].*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|\w{1,3}/\w{1,3}|°.?|deg.?|%|[-=]+|sec|min|h|hr|yr|mo|dy"
    r"|[kMhcmµun]?(s|m|g|V|A|W|Wh|Hz|Pa|N|K|T|l)"
)
_KONECT = re.compile(r"% ?(sym|asym|bip) \w+")
_KONECT_NAMES = ["source", "target", "weight", "time"]
_MOST_HEADER_ROWS = 5
_MOST_TITLE_ROWS = 40
_ROLES = ("time", "source", "target", "node", "value", "group")


class Head(NamedTuple):
    """The top of a table.

    Attributes:
        names: None if it has no header.
        headers: the rows that the names came from, which joined files repeat.
        skipped: titles, comments and unused header rows.
        data: the remaining rows of the sample.
        last_line: that of the header.
    """

    names: list[str] | None
    headers: list[list[str]]
    skipped: list[Row]
    data: list[Row]
    last_line: int = 0


def is_value(cell: str) -> bool:
    return is_amount(cell) or is_date(cell)


def is_comment(cell: str) -> bool:
    return bool(_COMMENT.match(cell)) and cell.lower() not in MISSING and not is_sheet_error(cell)


def find_head(
    top: list[Row], name: str, notes: Notes, *, header: bool | None, missing: Sequence[str]
) -> Head:
    """Split the first rows of a table. `header` says whether it has names, or None to look."""
    above, rows = _split_title(top)
    known = [["NA" if cell in missing else cell for cell in filled(cells)] for _, cells in rows]
    # Words that follow rows of values head another table, which says nothing about this one.
    valued = [any(map(is_value, cells[:50])) for cells in known]
    ends = (at for at in range(3, len(known)) if all(valued[at - 3 : at]) and not valued[at])
    known = known[: next((at for at in ends if any(map(is_word, known[at]))), None)]
    width = max(map(len, known))
    if konect := _KONECT.match(" ".join(top[0][1])):
        if konect[1] == "bip":
            raise InputError(f"{name} is a bipartite KONECT network, whose two sides share their numbers.")
        return Head([*_KONECT_NAMES, *map(str, range(4, width))][:width], [], [], rows)
    if header is False:
        return Head(None, [], above, rows)
    named, remark = _is_header(known[0], known[1:])
    marked = [] if named and not remark else _commented_headers(above, known, width, sure=bool(header))
    if marked:
        headers, data = marked, rows
    elif named or header:
        count = _count_headers(known)
        headers, data = [(line, filled(cells)) for line, cells in rows[:count]], rows[count:]
        if remark and not header:
            tell = notes.warn if any(map(is_word, known[0])) else notes.append
            tell(f"{name}: the first line was read as names; {spelt('header', False)} reads it as data.")
    else:
        if len(set(known[0])) == len(known[0]) and not any(map(is_date, known[0])):
            notes.append(
                f"{name}: the first line was read as data; {spelt('header', True)} reads it as names."
            )
        return Head(None, [], above, rows)
    names, used = _names(headers, name, last_wins=bool(marked))
    if data and all(len(filled(cells)) == len(names) + 1 for _, cells in data):
        names.insert(0, "")  # R writes no header above its row names
    lines = {line for line, _ in headers}
    written = [filled(cells) for line, cells in top if line in lines]
    skipped = [row for row in top[: len(top) - len(data)] if row[0] not in used]
    return Head([as_label(cell) for cell in names], written, skipped, data, max(lines))


def _split_title(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The comments, titles and settings above the table, and the rest."""
    plain = {at: filled(cells) for at, (_, cells) in enumerate(rows) if not is_comment(cells[0].strip())}
    width = statistics.median_high([*map(len, plain.values())] or [0])
    body = [*plain.values()][len(plain) // 2 :][:20]
    valued = [
        at
        for at in range(min(width, 50))
        if 2 * sum(is_value("".join(row[at : at + 1])) for row in body) > len(body)
    ]
    wide = [
        at for at, cells in plain.items() if len(cells) >= width - (width > 2) or all(map(_is_reading, cells))
    ]
    data = (
        at
        for at in wide
        if len(plain[at]) >= width and all(_is_reading(plain[at][column]) for column in valued)
    )
    first_data = next(data, len(rows))
    names = [
        at
        for at in wide
        if at < first_data and not any(map(is_value, plain[at])) and any(map(is_word, plain[at][1:]))
    ]
    if not names or (start := names[-1]) > _MOST_TITLE_ROWS + min(plain):
        longest = max(map(len, body), default=0)
        start = next((at for at in wide if len(plain[at]) <= longest or valued), 0)
        return rows[:start], rows[start:]
    # The header reaches up from its last row of words, over the rows that name groups of columns.
    for above in sorted((at for at in plain if at < start), reverse=True):
        cells, below = plain[above], [cell for cell in plain[start] if cell]
        units = len(set(below)) < len(below) or all(map(_UNIT.fullmatch, below))
        joined = rows[above][0] + 1 == rows[start][0] or units or cells == plain[start]
        worded = not any(map(is_value, cells)) or (len(cells) == width and not is_value(cells[0]))
        if not (joined and worded and sum(map(bool, cells)) > 1 and len(cells) <= width):
            break
        start = above
    return rows[:start], rows[start:]


def _is_reading(cell: str) -> bool:
    return is_value(cell) or cell.lower() in MISSING or is_sheet_error(cell) or bool(_FAULT.fullmatch(cell))


def _commented_headers(above: list[Row], body: list[list[str]], width: int, *, sure: bool) -> list[Row]:
    """Names behind a comment mark, as NumPy, SNAP and many loggers write them."""
    found: list[Row] = []
    for line, cells in above:
        first, *rest = filled(cells)
        if not is_comment(first) or not re.search(r"\w", "".join(cells)):
            continue
        all_marked = rest and all(map(is_comment, rest))  # then the mark is part of each name
        names = [first if all_marked else _COMMENT.sub("", first, count=1), *rest]
        text = re.sub(r"(?i)^\s*(columns?|fields?|names?|format) ?[:=]", "", " ".join(names))
        counted = all(row[0].isdecimal() for row in body)  # then a lone mark may head the row numbers
        splits = [names if names[0] or counted else [], names[1:] * (not names[0])]
        splits += [[cell.strip() for cell in re.split("[,;\t]", text)]]
        splits += [text.split()] * (_has_usual_name(text.split()) or text != " ".join(names))
        names = next((split for split in splits if len(split) == width), [])
        if names and (sure or _is_header(names, body)[0]):
            found.append((line, names))
        else:  # any comment may happen to have as many words as the table has columns
            found = [row for row in found if _has_usual_name(row[1])]
    return found


def _count_headers(rows: list[list[str]]) -> int:
    """The first row, and those after it that hold units, more names or the name of the index."""
    count = 1
    while count < min(_MOST_HEADER_ROWS, len(rows) - 1) and (row := rows[count]) != rows[0]:
        wordy = _has_usual_name(row) or not any(is_value(cell) and cell != "1" for cell in row)
        ruler = _has_usual_name(rows[0]) and not "".join(row).strip("-= ")  # without times it may be a gap
        if not ruler and not (wordy and _is_header(row, rows[count + 1 :])[0]):
            break
        count += 1
    return count


def _names(headers: list[Row], name: str, *, last_wins: bool) -> tuple[list[str], set[int]]:
    """The columns' names from one or more header rows, and the lines that they came from."""
    if len(headers) == 1:
        return list(headers[0][1]), {headers[0][0]}
    width = max(len(cells) for _, cells in headers)
    rows = {line: cells + [""] * (width - len(cells)) for line, cells in headers}
    first = min(next((at for at, cell in enumerate(cells) if cell), 0) for cells in rows.values())
    distinct = [
        line
        for line, cells in rows.items()
        if all(cells[first + 1 :]) and len(set(cells[first:])) == width - first
    ]
    distinct = [
        line for line in distinct if not all(map(_UNIT.fullmatch, rows[line][first + 1 :]))
    ] or distinct
    chosen = [line for line in distinct if _has_usual_name(rows[line])] or distinct
    if len(chosen) > 1 and not last_wins:
        raise InputError(
            f"{name} has two header rows, lines {chosen[0]} and {chosen[1]}, and either could hold the "
            "names. Delete the other one."
        )
    if chosen:
        used, names = {chosen[-1]}, rows[chosen[-1]]
    else:  # names in levels, where a merged cell stands above several columns
        used = {
            line
            for line, cells in rows.items()
            if not all(map(_UNIT.fullmatch, filter(None, cells[first + 1 :])))
        }
        levels = [_carried_on(rows[line]) for line in sorted(used or rows)]
        names = [" ".join(filter(None, parts)) for parts in zip(*levels, strict=True)]
    corner = [cells[first] for cells in rows.values() if cells[first]]
    names[first] = next((cell for cell in corner if is_usual(cell, "time")), names[first] or corner[-1])
    return names, used


def _carried_on(cells: list[str]) -> list[str]:
    carried: list[str] = []
    for cell in cells:
        carried.append(cell or "".join(carried[-1:]))
    return carried


def _has_usual_name(cells: list[str]) -> bool:
    return any(name_key(cell) == "t" or (len(cell) > 1 and is_usual(cell, *_ROLES)) for cell in cells)


def _is_header(first: list[str], body: list[list[str]]) -> tuple[bool, bool]:
    """Whether a row holds names, and whether it could as well be data."""
    if all(any(len(cell) > 1 and is_usual(cell, end) for cell in first) for end in ("source", "target")):
        return True, False
    body = [row for row in body if row != first]
    below = [
        [row[at] for row in body if at < len(row) and row[at].lower() not in MISSING]
        for at in range(len(first))
    ]
    odd = [at for at, cell in enumerate(first) if _is_out_of_place(cell, below[at])]
    if not odd and _is_time_axis(first, below):
        return True, False
    if not odd:
        numbered = all(re.fullmatch(r"\d*|NA", cell) for cell in first) and len(set(first)) == len(first) > 1
        fractions = (
            2 * sum(not cell.lstrip("-").isdigit() for cell in cells) > len(cells) for cells in below[1:]
        )
        if numbered and (all(fractions) or all(map(_is_far_above, first[1:], below[1:]))):
            return True, True
        return not body and is_word(first[0]) and not is_date(first[0]), False
    # Words above numbers are names, unless the rest of the row is like the rows below: then they are faults.
    rest = [at for at, cell in enumerate(first) if at not in odd and cell.lower() not in MISSING]
    rest = [at for at in rest if not _FAULT.fullmatch(first[at])]
    alike = [at for at in rest if _is_like(first[at], below[at])]
    words = {first[at] for at in odd}
    several = len(words) > 1 and all(first[at].isdecimal() for at in rest)  # faults tend to be of one kind
    if several or _has_usual_name([*words]) or 2 * len(alike) <= len(rest):
        return True, False
    numbers = [_as_float(first[at]) for at in rest]
    ascending = len(rest) > 1 and all(a < b for a, b in itertools.pairwise(numbers))
    numbered = all(first[at].isdecimal() for at in rest) and len(set(first)) == len(first)
    could_be_names = max(odd) < min(rest) and (ascending or numbered)
    timed = all(map(is_date, below[0])) or all(a < b for a, b in itertools.pairwise(map(_as_float, below[0])))
    return could_be_names, could_be_names and not (timed and odd == [0])


def _is_time_axis(first: list[str], below: list[list[str]]) -> bool:
    """Whether a row holds dates, years or even steps, above rows that each hold a node's readings."""
    dated = [at for at, cell in enumerate(first) if is_date(cell) and not any(map(is_date, below[at][:5]))]
    if len(dated) > 1 or is_date(first[0]) or not all(map(is_word, [first[0], *below[0][:5]])):
        return len(dated) > 1
    times = [cell for cell in first if re.fullmatch(r"\d+(\.\d+)?", cell)]
    steps = {round(later - time, 9) for time, later in itertools.pairwise(map(float, times))}
    if len(times) < 3 or min(steps) * max(steps) <= 0:
        return False
    return all(map(DATED_NAME.fullmatch, times)) or (len(steps) == 1 and len(times) > 4)


def _is_out_of_place(cell: str, below: list[str]) -> bool:
    """Whether a word stands above numbers or dates."""
    if not is_word(cell) or is_date(cell) or is_sheet_error(cell) or _FAULT.fullmatch(cell) or cell in below:
        return False
    if is_amount(cell) and any(is_amount(other) and not is_number(other) for other in below):
        return False
    return 2 * sum(map(is_value, below[:20])) > len(below[:20])


def _is_like(cell: str, below: list[str]) -> bool:
    """Whether a cell could be one more of those below it."""
    if cell in below or is_sheet_error(cell) or (is_date(cell) and any(map(is_date, below[:5]))):
        return True
    numbers = [number for number in map(_as_float, below) if math.isfinite(number)]
    if not numbers or (cell.isdecimal() and not any(other.lstrip("-").isdecimal() for other in below)):
        return False
    reach = 3 * (max(numbers) - min(numbers))
    return min(numbers) - reach <= _as_float(cell) <= max(numbers) + reach


def _as_float(cell: str) -> float:
    """Roughly, since the decimal mark is not yet known; NaN for what is not a number."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def _is_far_above(cell: str, cells: list[str]) -> bool:
    """Whether a whole number is a label such as 5308 over readings that are much smaller."""
    sizes = [len(other.lstrip("-")) for other in cells]
    return len(sizes) >= 10 and cell.isdecimal() and len(cell) >= max(sizes) + 2
