"""Refusing to compute in a process that was forked after JAX started, where it would hang."""

import os
import sys
import threading
from pathlib import Path

from simtrack_jax.errors import InputError


def _jax_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "_backends", None))  # its public test takes a lock, which a fork may hold


def _only_python_threads() -> bool:
    tasks = Path("/proc/self/task")
    return tasks.is_dir() and len(list(tasks.iterdir())) <= threading.active_count()


# A fork copies JAX's runtime without its threads. That shows a fork from before this import, too.
_forked = _jax_started() and _only_python_threads()


def _note_fork() -> None:
    global _forked
    _forked = _jax_started()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def refuse_fork() -> None:
    if _forked:
        raise InputError(
            "This process was forked after JAX had started, and JAX would hang in it. Start workers with "
            '"spawn", as in multiprocessing.get_context("spawn"), or run the trials in one process with '
            "batch."
        )
