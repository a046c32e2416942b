"""Writing a file so that an interruption leaves the earlier one whole."""

import contextlib
import itertools
import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from simtrack_jax.errors import InputError

PathLike = str | os.PathLike[str]

TERMINATIONS = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name))
_PAUSES = (0.05, 0.2, 0.5)  # seconds; a virus scanner or an indexer holds a file only briefly

_unfinished: set[Path] = set()


class LockedOutput(PermissionError):
    """The output could not be replaced. The message says where the new file is kept."""


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that takes the place of `path` if the block succeeds."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Give a file name.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with _discarded_at_the_end(scratch):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        with contextlib.suppress(OSError):  # there is no earlier file, or the disk keeps no modes
            shutil.copymode(target, scratch)
        _move(scratch, target)


def discard_unfinished() -> None:
    """Delete every scratch file, for a process that is about to end without unwinding."""
    for scratch in list(_unfinished):
        with contextlib.suppress(OSError):
            scratch.unlink()


@contextlib.contextmanager
def _discarded_at_the_end(scratch: Path) -> Iterator[None]:
    """Delete `scratch` after the block, even on a signal that would end Python where it stands."""
    in_charge = threading.current_thread() is threading.main_thread()
    fatal = [number for number in TERMINATIONS if in_charge and signal.getsignal(number) == signal.SIG_DFL]
    _unfinished.add(scratch)
    try:
        for number in fatal:
            signal.signal(number, _discard_and_die)
        yield
    finally:
        scratch.unlink(missing_ok=True)
        _unfinished.discard(scratch)
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _discard_and_die(number: int, _: object) -> None:
    discard_unfinished()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _move(scratch: Path, target: Path) -> None:
    """Replace `target`. Windows refuses while it is open, and then the new file gets a name beside it."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        with contextlib.suppress(PermissionError):
            scratch.replace(target)
            return
    suffix = ".hif.json" if target.name.endswith(".hif.json") else target.suffix
    names = (f"{target.name.removesuffix(suffix)}-{number}{suffix}" for number in itertools.count(2))
    kept = scratch.rename(next(path for path in map(target.with_name, names) if not os.path.lexists(path)))
    raise LockedOutput(
        f"Cannot replace {target}: it is open in another program, or protected. "
        f"The new file is kept as {kept}."
    )
