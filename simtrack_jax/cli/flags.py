"""An option as it is typed on the command line, from the flag that the parser declares for it.

A message of the library names an option as Python's keyword argument: `window=` or `difference='log'`.
"""

import argparse
import ast
import csv
import functools
import io
import re
from typing import Any

from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.options import OPTIONS

_TEXT = r"""(?:'(?:[^'\\\n]|\\['\\])*'|"[^"\\\n]*")"""
_SCALAR = rf"(?:{_TEXT}|(?:True|False|-?(?:0|[1-9]\d*)(?:\.\d+)?)\b)"
_VALUE = rf"{_SCALAR}|\[{_SCALAR}(?:, {_SCALAR})*\]"
# The user's own text and whole Python calls match first, and so stay as they are.
_KEYWORD = re.compile(rf"(?<![^\s(])(?:{_TEXT}(?!\w)|st\.[\w.]+\([^)]*\)|(\w+)=(?:({_VALUE})|(?!\w)))")


def with_flags(message: str) -> str:
    """`message` with each keyword argument that is also a flag given as that flag."""

    def flag(found: re.Match[str]) -> str:
        name, value = found.groups()
        if name not in _actions():
            return found[0]
        return typed(name, None if value is None else ast.literal_eval(value))

    return _KEYWORD.sub(flag, message)


def typed(name: str, value: Any = None) -> str:
    """The words that give the option `name` this value, or the flag alone."""
    action = _actions()[name]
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
    joint = "=" if value.startswith("-") else " "  # or it would be taken for a flag
    return flag + joint + "'{}'".format(value.replace("'", r"'\''"))


@functools.cache
def _actions() -> dict[str, argparse.Action]:
    """The flags of every command, by their keyword."""
    (commands,) = (one for one in build_parser()._actions if isinstance(one, argparse._SubParsersAction))
    actions = [action for parser in commands.choices.values() for action in parser._actions]
    return {action.dest: action for action in actions if action.option_strings}
