"""The `simtrack` command. Nothing heavy is imported until a command runs."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.cli.environment import check_output, enable_cache, say
from simtrack_jax.errors import ComputationError, DataWarning, InputError

__all__ = ["main"]

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 2 for bad input, or 1 for a failed computation."""
    try:
        options = vars(build_parser().parse_args(argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _show_warning
            _run(options.pop("command"), options)
    except (InputError, ImportError) as error:
        return _fail(str(error), 2)
    except ComputationError as error:
        return _fail(str(error), 1)
    except BrokenPipeError:
        sys.stdout = None  # or Python reports the closed pipe again as it exits
        return 1
    except OSError as error:
        target = options.get("output") or error.filename or "the output"
        return _fail(f"Cannot write {target}: {error.strerror or error}. Any earlier file there is whole.", 1)
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
            raise
        return _fail(
            "Out of memory. Use fewer nodes or steps, or name the possible edges with candidates=.", 1
        )
    except KeyboardInterrupt:
        return _fail("Interrupted.", _INTERRUPTED)
    return 0


def _run(command: str, options: dict[str, Any]) -> None:
    if "output" in options and command != "demo":
        check_output(options)
    module = importlib.import_module(f"{__name__}.commands.{command}")
    import jax

    enable_cache()
    with jax.enable_x64():
        module.run(**options)
    sys.stdout.flush()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status
