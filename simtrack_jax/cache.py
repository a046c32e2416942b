"""JAX's compilation cache in the user's cache folder, for as long as a call of this package lasts."""

import contextlib
import functools
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

SETTINGS = {
    "jax_compilation_cache_max_size": 500 * 10**6,  # bytes; a run on new shapes adds a few million
    "jax_persistent_cache_min_compile_time_secs": 0.2,
}
_TROUBLE = "Error (reading|writing) persistent compilation cache entry"

# JAX has one cache for the process, so the first of overlapping calls opens it and the last one closes it.
_calls: list[object] = []
_lock, _open = threading.Lock(), contextlib.ExitStack()


def keeps_compiled_code(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """`function`, with JAX's settings as they were once it returns. A cache that the user set is kept."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        with _lock:
            if not _calls:
                _open.enter_context(_own_cache())
            _calls.append(function)
        try:
            return function(*args, **kwargs)
        finally:
            with _lock:
                _calls.remove(function)
                if not _calls:
                    _open.close()

    return call


@contextlib.contextmanager
def _own_cache() -> Iterator[None]:
    before = jax.config.values
    settled = before["jax_compilation_cache_dir"] is not None or not before["jax_enable_compilation_cache"]
    if settled or (folder := _folder()) is None:
        yield
        return
    ours = SETTINGS | {"jax_compilation_cache_dir": str(folder)}
    theirs = {name: before[name] for name in ours}
    try:
        _configure(ours)
        with _emptied_on_damage(folder):
            yield
    finally:
        _configure(theirs)


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()  # or JAX keeps the folder that it found first


@contextlib.contextmanager
def _emptied_on_damage(folder: Path) -> Iterator[None]:
    """JAX warns of a damaged entry and compiles again, but neither names the entry nor ever replaces it."""
    show = warnings.showwarning

    def repair(message: Warning | str, *where: Any, **more: Any) -> None:
        if not re.match(_TROUBLE, str(message)):
            return show(message, *where, **more)
        for entry in [*folder.glob("*-cache"), *folder.glob("*-atime")]:
            with contextlib.suppress(OSError):  # another run is doing the same
                entry.unlink()
        return None

    with warnings.catch_warnings():
        warnings.filterwarnings("always", message=_TROUBLE)
        warnings.showwarning = repair
        yield


def _folder() -> Path | None:
    """None if it cannot be written to. Only its owner may write to it, since its entries are run."""
    folder = platformdirs.user_cache_path("simtrack", appauthor=False)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder if folder.is_dir() and os.access(folder, os.W_OK) else None
