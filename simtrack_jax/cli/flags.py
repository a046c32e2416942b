"""An option as it is typed on the command line, from the flag that the parser declares for it."""

import argparse
import csv
import functools
import io
from typing import Any

from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.options import OPTIONS
from simtrack_jax.spelling import as_keyword


def as_flag(name: str, value: Any = None) -> str:
    """The words that give the option `name` this value, or the flag alone."""
    if (action := _actions().get(name)) is None:
        return as_keyword(name, value)
    flag, *negation = (one for one in action.option_strings if one.startswith("--"))
    if value is None or (value is True and (action.nargs == 0 or action.const is True)):
        return flag
    if value is False and action.nargs == 0:
        return negation[0] if negation else f"leaving out {flag}"
    words = OPTIONS[name].words if name in OPTIONS else {}
    if isinstance(value, int | float):
        return f"{flag} {next((word for word in words if words[word] is value), +value)}"
    if isinstance(value, list):
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        value = line.getvalue()
    value = str(value)
    joint = "=" if value.startswith("-") else " "  # or it would be taken for a flag
    return flag + joint + "'{}'".format(value.replace("'", r"'\''"))


@functools.cache
def _actions() -> dict[str, argparse.Action]:
    """The flags of every command, by their keyword."""
    (commands,) = (one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    actions = [action for parser in commands.choices.values() for action in parser._actions]
    return {action.dest: action for action in actions if action.option_strings}
