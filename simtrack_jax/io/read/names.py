"""What people call their columns, and what spreadsheets write in place of a value."""

import re

USUAL_NAMES = {
    "time": ("timestamp", "datetime", "date", "time", "times"),
    "counter": ("t", "step", "sample", "frame", "seconds", "day", "year", "index", "unnamed0", ""),
    "source": ("source", "src", "from", "origin", "tail", "node1", "id1", "i"),
    "target": ("target", "dst", "to", "destination", "head", "node2", "id2", "j"),
    "node": ("node", "sensor", "station", "channel", "variable", "region", "id", "name", "label"),
    "value": ("value", "flow", "reading", "signal"),
    "group": ("group", "class", "department"),
}
_RECORDING = re.compile(
    r"(sub|subj|subject|participant|patient|animal|run|trial|ses|sess|session|epoch|block|recording"
    r"|rep|replicate|repetition|condition|group|cohort)s?(id|no|nr|num|number|idx|index|name|code|label)?"
)
_SHEET_ERROR = re.compile(r"#[A-Z/0_]+[!?]|#N/A|#{3,}|Err:\d+")


def name_key(name: object) -> str:
    """The name without case, a unit or punctuation."""
    return re.sub(r"\s*[(\[].*|[\W_]", "", str(name).lower())


def is_usual(name: object, *roles: str) -> bool:
    return any(name_key(name) in USUAL_NAMES[role] for role in roles)


def names_a_recording(name: object) -> bool:
    """Whether it is a name such as "subject" or "trial_no", which tells recordings apart."""
    return _RECORDING.fullmatch(name_key(name)) is not None


def is_sheet_error(cell: str) -> bool:
    """Whether a cell is what a spreadsheet shows for a failed formula, such as #DIV/0!."""
    return _SHEET_ERROR.fullmatch(cell) is not None
