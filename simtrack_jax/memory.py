"""Refusing work that cannot fit in memory before any of it is allocated."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from simtrack_jax.errors import InputError

_ASSUMED_BYTES = 16 * 10**9  # where the system does not say
_SMALL_BYTES = 10**8  # not worth a look at the limits
_RUNTIME_BYTES = 3 * 10**8  # the compiler, and the buffers of BLAS, which aborts if it cannot have them
_STACK_BYTES = 2**23
_M_ARENA_MAX = -8  # from glibc's malloc.h
_PROCESS = Path("/proc/self")
_CGROUP_LIMITS = {"cgroup2": ("memory.max", "memory.high"), "cgroup": ("memory.limit_in_bytes",)}


def available_bytes() -> int:
    """What this process may still take: the least that the machine, its cgroups and `ulimit` leave it."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    physical = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()])
    room = [physical - 1024 * _status("RssAnon")]
    threads_to_come = max(16 + 4 * _cores() - _status("Threads"), 0)  # roughly those that JAX starts
    for kind, counted in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(limit - 1024 * _status(counted) - threads_to_come * _STACK_BYTES)
    return max(min(room), 0)


def _status(name: str) -> int:
    found = re.search(rf"^{name}:\s*(\d+)", _read(_PROCESS / "status"), re.MULTILINE)
    return int(found[1]) if found else 0


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _cgroup_limits() -> Iterator[int]:
    """The limits of this process's cgroup and of each one above it. Slurm sets them some levels up."""
    groups = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        if (version := system.partition(" ")[0]) in groups:
            root, folder = mount.split()[3:5]
            # A container may see only its own part of the tree, mounted at the top.
            own = groups[version].relative_to(root) if groups[version].is_relative_to(root) else Path()
            files = (Path(folder, up, name) for up in (own, *own.parents) for name in _CGROUP_LIMITS[version])
            yield from (int(text) for text in map(_read, files) if text.strip().isdigit())


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def return_freed_memory() -> None:
    """Hand back what glibc keeps after reading or compiling, or the next peak comes on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def require_memory(needed_bytes: float, work: str, advice: str) -> None:
    """Raise an `InputError` that gives both sizes and `advice` if `work` needs more than there is."""
    if needed_bytes > _SMALL_BYTES:
        _require(needed_bytes + _RUNTIME_BYTES, work, advice, available_bytes())


def require_device_memory(needed_bytes: float, work: str, advice: str) -> None:
    """`require_memory` for JAX's arrays, which lie on the default device."""
    if needed_bytes > _SMALL_BYTES and (free := free_device_bytes()) is not None:
        _require(needed_bytes, work, advice, free, "the device's memory")
    else:
        require_memory(needed_bytes, work, advice)


def free_device_bytes() -> int | None:
    """None for a device that has no memory of its own."""
    import jax

    memory = jax.local_devices()[0].memory_stats() or {}
    # Every process must decide alike, and what is in use differs between them.
    in_use = memory.get("bytes_in_use", 0) if jax.process_count() == 1 else 0
    return memory["bytes_limit"] - in_use if "bytes_limit" in memory else None


def make_room_for_jax() -> None:
    """Raise an `InputError` if not even a small run would fit, since JAX would abort the process."""
    if sys.platform != "linux":
        return
    import resource

    limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    if limited and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 2)  # or each thread reserves 64 MB, which `ulimit -v` counts
    advice = "Raise the limit: see ulimit -v, or the job's memory."
    _require(_RUNTIME_BYTES, "Compiling the filter", advice, available_bytes())


def _require(needed_bytes: float, work: str, advice: str, available: int, memory: str = "memory") -> None:
    if needed_bytes > available:
        decimals = 1 if needed_bytes - available > 1e8 else 2
        raise InputError(
            f"{work} would need about {needed_bytes / 1e9:,.{decimals}f} GB of {memory}, "
            f"and {available / 1e9:,.{decimals}f} GB is available. {advice}"
        )
