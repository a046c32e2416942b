"""What people call their columns, and what spreadsheets write in place of a value."""

import re

USUAL_NAMES = {
    "time": ("timestamp", "datetime", "date", "time", "times"),
    "counter": ("t", "step", "sample", "frame", "seconds", "day", "year", "index", "unnamed0", ""),
    "source": ("source", "src", "from", "origin", "tail", "node1", "id1", "i"),
    "target": ("target", "dst", "to", "destination", "head", "node2", "id2", "j"),
    "node": ("node", "sensor", "station", "channel", "variable", "region", "id", "name", "label"),
    "value": ("value", "flow", "reading", "signal"),
    "start": ("start", "begin", "onset", "starttime", "tstart", "startdate", "timestart", "tbegin", "since"),
    "end": ("end", "stop", "terminus", "offset", "endtime", "tend", "enddate", "timeend", "tstop", "until"),
    "duration": ("duration", "dur"),
    "group": ("group", "class", "department"),
}
# The largest value of each part of a date; its names; and short ones that a signal may have too.
DATE_PARTS = {
    "year": (2200, "year|yr|yyyy|jahr|ann[eé]e|a[nñ]o|anno|jaar", "yy"),
    "half": (2, "semest(er|re)|halfyear", "half"),
    "quarter": (4, "quarter|qtr|quartal|trimestre", ""),
    "month": (12, "month|mnth|monat|mois|mese?|maand", "mon?|mm|period"),
    "week": (53, "(iso|epi)?week|weekofyear|woche|semaine", "wk"),
    "yearday": (366, "doy|dayofyear|[yj]day|julian(day)?", ""),
    "day": (366, "day|dayofmonth|jour|d[ií]a|giorno|dag", "d[dy]|dom|tag"),
    "weekday": (7, "weekday|dayofweek|dow|wday", ""),
    "hour": (2400, "hour|hourending|hhmm|hrmn|stunde|heure|h?ora|uur", "h[hr]"),
    "minute": (59, "minut[eo]", "min?|mn"),
    "second": (60, "second[eo]?|sekunde", "s(s|ec)"),
}
_PART_LETTERS = {*"ymdhs", "yy", "yyyy", "mm", "dd", "ss", "min", "sec"}
_RUNS = {"ymd": ["year", "month", "day"], "dmy": ["day", "month", "year"], "mdy": ["month", "day", "year"]}
_RUNS |= {"hm": ["hour", "minute"], "hms": ["hour", "minute", "second"]}
_CLOCK_WORD = re.compile("time|timestamp|clock|elapsed|uptime|seconds|secs|ms|millis|micros|unix")
_COUNTER_WORD = re.compile("t|ts|sample|frame|scan|record|row|packet|seq|step|counter|ticks|id|no|nr")
_RECORDING = re.compile(
    r"(sub|subj|subject|participant|patient|animal|run|trial|ses|sess|session|epoch|block|recording"
    r"|rep|replicate|repetition|condition|group|cohort)s?(id|no|nr|num|number|idx|index|name|code|label)?"
)
# A year or a date in digits as a column's name, with what R, the FAO and the World Bank put round it.
DATED_NAME = re.compile(r"(?:[XYF]|YR)?((?:1[5-9]|2[01])\d\d(?:\.?[01]\d(?:\.?[0-3]\d)?)?)(?: \[YR\d+\])?")
_NOT_OF_A_KEY = re.compile(r"\s*[(\[].*|[\W_]")
_SHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]|#N/A|#{3,}|Err:\d+")


def name_key(name: object) -> str:
    """The name without case, a unit or punctuation."""
    return _NOT_OF_A_KEY.sub("", str(name).lower())


def is_usual(name: object, *roles: str) -> bool:
    key = name_key(name)
    return any(key in USUAL_NAMES[role] for role in roles)


def words_of(name: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}


def date_part(name: str, *, surely: bool = False) -> str | None:
    """The part of a date that it names; if `surely`, not by a short name."""
    key = name_key(name)
    for role, (_, names, short) in DATE_PARTS.items():
        if key and re.fullmatch(names if surely else f"{names}|{short}", key):
            return role
    return None


def date_parts(names: list[str]) -> list[str | None]:
    """The part that each of a table's names stands for. Letters count in a run such as y, m, d or h, m, s."""
    roles = list(map(date_part, names))
    keys = ("h" if role == "hour" else name_key(name) for name, role in zip(names, roles, strict=True))
    letters = "".join(key[0] if key in _PART_LETTERS else " " for key in keys)
    for run, parts in _RUNS.items():
        if (at := letters.find(run)) >= 0:
            roles[at : at + len(run)] = parts
    return roles


def names_a_clock(name: str) -> bool:
    return (name_key(name) == "t" and "T" not in name) or any(map(_CLOCK_WORD.fullmatch, words_of(name)))


def names_a_counter(name: str) -> bool:
    return is_usual(name, "counter") or any(map(_COUNTER_WORD.fullmatch, words_of(name)))


def names_a_recording(name: object) -> bool:
    """Whether it is a name such as "subject" or "trial_no", which tells recordings apart."""
    return _RECORDING.fullmatch(name_key(name)) is not None


def is_sheet_error(cell: str) -> bool:
    """Whether a cell is what a spreadsheet shows for a failed formula, such as #DIV/0!."""
    return _SHEET_ERROR.fullmatch(cell) is not None
