"""Which column is the time, the node, the source, the target and the value."""

from collections.abc import Sequence

from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import some
from simtrack_jax.io.read.table import Column, name_key

USUAL_NAMES = {
    "time": ("timestamp", "datetime", "date", "time", "times"),
    "source": ("source", "src", "from", "origin", "tail", "node1", "id1", "i"),
    "target": ("target", "dst", "to", "destination", "head", "node2", "id2", "j"),
    "node": ("node", "sensor", "station", "channel", "variable", "region", "id", "name", "label"),
    "value": ("value", "flow", "reading", "signal"),
    "group": ("group", "class", "department"),
}


def named(columns: Sequence[Column], role: str) -> Column | None:
    """The column that has one of the role's usual names."""
    keys = {column.key: column for column in reversed(columns)}
    return next((keys[name] for name in USUAL_NAMES[role] if name in keys), None)


def is_usual(name: str, role: str) -> bool:
    return name_key(name) in USUAL_NAMES[role]


def assign(columns: Sequence[Column], roles: Sequence[str], **chosen: Column | None) -> list[Column]:
    """A column for each role: the one `chosen`, else the one with a usual name, else the first left over."""
    found = {role: column for role, column in chosen.items() if column is not None}
    if len(columns) < len(roles):
        raise InputError(
            f"The table needs a column for each of {', '.join(roles)}; "
            f"it has only {some(column.name for column in columns)}."
        )

    def left() -> list[Column]:
        return [column for column in columns if not any(column is taken for taken in found.values())]

    for role in roles:
        if role not in found and (column := named(left(), role)) is not None:
            found[role] = column
    return [found[role] if role in found else found.setdefault(role, left()[0]) for role in roles]
