"""The terminal and the output file."""

import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simtrack_jax.errors import InputError


def say(message: str) -> None:
    """Print to standard error."""
    printable = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", message)  # a label must not steer the terminal
    print(printable, file=sys.stderr)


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
