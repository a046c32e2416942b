"""JAX's compilation cache, kept in the user's cache folder, within a size and free of damaged entries."""

import contextlib
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MOST_BYTES = 500 * 10**6  # a run on new shapes adds a few megabytes
_SHORTEST_COMPILATION_TO_KEEP = 0.2  # seconds
_TROUBLE = "Error (reading|writing) persistent compilation cache entry for '(.*?)'"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep compiled code during the block. A folder that JAX was given is repaired, but never trimmed."""
    import jax

    folder, own = jax.config.values["jax_compilation_cache_dir"], None
    if not folder and jax.config.values["jax_enable_compilation_cache"] and (own := _own_folder()):
        jax.config.update("jax_compilation_cache_dir", folder := str(own))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _SHORTEST_COMPILATION_TO_KEEP)
    with _repairing(Path(folder)) if folder else contextlib.nullcontext():
        if own:
            trim(own)  # before as well, since a run that is killed never comes to the end
        yield
        if own:
            trim(own)


def trim(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries used longest ago until the rest fit. Other runs may be doing the same."""
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > most_bytes:
            _delete(path)


@contextlib.contextmanager
def _repairing(folder: Path) -> Iterator[None]:
    """JAX warns of a damaged entry and compiles again, but writes the new one only if the old one is gone."""
    show = warnings.showwarning

    def repair(message: Warning | str, *where: Any, **more: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            return show(message, *where, **more)
        for path in folder.glob("*-cache"):
            if path.name.startswith(f"{trouble[2]}-"):  # the warning names the function, but not the entry
                _delete(path)
        return None

    with warnings.catch_warnings():
        warnings.filterwarnings("always", message=_TROUBLE)
        warnings.showwarning = repair
        yield


def _delete(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _own_folder() -> Path | None:
    """None if it cannot be written to."""
    try:
        chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        home = chosen or Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
        (folder := Path(home, "simtrack")).mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder
