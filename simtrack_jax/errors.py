"""What the package raises and warns."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the fix."""


class ComputationError(RuntimeError):
    """The input was acceptable, but the computation failed."""


class DataWarning(UserWarning):
    """The input was used, after a repair or with a caveat that the message states."""


def unknown_name(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one as a hint."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices[:40])}."
    return InputError(f"Unknown {kind} {name!r}. {hint}")
