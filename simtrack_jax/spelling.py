"""How a message names an option: as Python's keyword argument, or as the command line's flag."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Spelling = Callable[[str, Any], str]


def as_keyword(name: str, value: Any) -> str:
    return f"{name}={'' if value is None else repr(value)}"


_SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def spelt(name: str, value: Any = None) -> str:
    """What the user types to give the option this value, or to name it."""
    return _SPELLING.get()(name, value)


@contextmanager
def spelling(rule: Spelling) -> Iterator[None]:
    token = _SPELLING.set(rule)
    try:
        yield
    finally:
        _SPELLING.reset(token)
