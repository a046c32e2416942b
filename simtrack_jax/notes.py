"""What a run tells the user about its choices and repairs."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import FrameType
from typing import SupportsInt

from simtrack_jax.errors import DataWarning

WARNING = "Warning: "
_PACKAGE = str(Path(__file__).parent)


class Notes(list[str]):
    """Sentences that end up in a result. `append` records a choice, and `warn` a repair or a doubt."""

    def warn(self, text: str) -> None:
        self.append(WARNING + text)
        warnings.warn(text, DataWarning, stacklevel=_depth_of_caller())


def some(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, quoted, for a message."""
    items = list(items)
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(quoted(item) for item in items[:limit]) + more


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def term_name(simplex: Sequence[object], measure: str) -> str:
    """A lagged measure is of the simplex's last node, which follows the others."""
    *sources, target = map(str, simplex)
    if measure.startswith("lagged"):
        return f"{' × '.join(sources)} → {target}"
    return " – ".join([*sources, target])


def quoted(item: object) -> str:
    text = str(item)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def _depth_of_caller() -> int:
    frame: FrameType | None = sys._getframe(1)
    depth = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth
