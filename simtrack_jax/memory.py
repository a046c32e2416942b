"""Refusing work that cannot fit in memory before any of it is allocated."""

import ctypes
import os
import sys
from pathlib import Path

from simtrack_jax.errors import InputError

_ASSUMED_BYTES = 16 * 10**9  # where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """The least of the machine's memory, the container's limit and the process's."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limit for limit in limits if limit > 0)


def return_freed_memory() -> None:
    """Hand back what glibc keeps after reading or compiling, or the next peak comes on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def require_memory(needed_bytes: float, work: str, advice: str) -> None:
    """Raise an `InputError` that gives both sizes and `advice` if `work` needs more than there is."""
    if needed_bytes > 10**8 and needed_bytes > (available := available_bytes()):
        raise InputError(
            f"{work} would need about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available. {advice}"
        )
