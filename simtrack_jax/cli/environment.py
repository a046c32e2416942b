"""The terminal and the output file."""

import argparse
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simtrack_jax.cli.arguments import CONTACT_OPTIONS, flag_of
from simtrack_jax.errors import InputError
from simtrack_jax.options import OPTIONS, STUDY


def _switches() -> dict[str, str]:
    """The flag for each `option=True` or `option=False` that has one."""
    found: dict[str, str] = {}
    for name, option in OPTIONS.items():
        flag = flag_of(name)
        found |= {f"{name}={value}": f"{flag} {word}" for word, value in option.words.items()}
        if "action" in option.flag:
            found[f"{name}=True"] = flag
        if option.flag.get("action") is argparse.BooleanOptionalAction:
            found[f"{name}=False"] = flag_of(f"no_{name}")
    return found


_SWITCHES = _switches()
_NAMES = "|".join(OPTIONS | STUDY | CONTACT_OPTIONS)
_OPTION = re.compile(rf"(?<=[ (])(?:{'|'.join(_SWITCHES)}|({_NAMES})=(?:(?=(['\"]))|(?![\w])))")


def say(message: str) -> None:
    """Print to standard error, with the options that a message names spelt as flags."""

    def flag(option: re.Match[str]) -> str:
        return _SWITCHES.get(option[0]) or flag_of(option[1]) + (" " if option[2] else "")

    printable = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", message)  # a label must not steer the terminal
    printable = re.sub(r"st\.track_many\(table, by=[^)]*\),? or (?=--by)", "", printable)
    print(_OPTION.sub(flag, printable), file=sys.stderr)


def check_output(options: Mapping[str, Any]) -> None:
    """Raise before any work if the output would replace an input, or has nowhere to go."""
    output: Path = options["output"]
    if not output.resolve().parent.is_dir() or output.is_dir():
        raise InputError(f"Cannot write {output}. Give a file name, in a folder that exists.")
    given = [value for name, value in options.items() if name != "output"]
    inputs = [path for value in given for path in (value if isinstance(value, list) else [value])]
    for path in (path for path in inputs if isinstance(path, Path) and output.exists()):
        parts = ("nverts", "simplices", "times")  # a ScHoLP input is three files
        names = {path.name, *(re.sub(rf"-({'|'.join(parts)})\.", f"-{part}.", path.name) for part in parts)}
        if any((other := path.parent / name).exists() and other.samefile(output) for name in names):
            raise InputError(f"{output} is also an input. Give the output another name.")
