"""From a command line to its command, and from what goes wrong to a message and an exit status."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from simtrack_jax.atomic import LockedOutput
from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.cli.environment import check_output, say
from simtrack_jax.cli.flags import as_flag
from simtrack_jax.errors import ComputationError, DataWarning, InputError
from simtrack_jax.spelling import spelling, spelt

_INTERRUPTED = 130


@spelling(as_flag)
def dispatch(argv: Sequence[str] | None) -> int:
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
    except (ComputationError, LockedOutput) as error:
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
            "Out of memory. Use fewer nodes or steps, or name the possible edges with "
            f"{spelt('candidates')}.",
            1,
        )
    except KeyboardInterrupt:
        return _fail("Interrupted.", _INTERRUPTED)
    return 0


def _run(command: str, options: dict[str, Any]) -> None:
    if options.get("output") is not None and command != "demo":
        check_output(options)
    module = importlib.import_module(f"{__package__}.commands.{command}")
    import jax

    from simtrack_jax.cache import keeps_compiled_code

    with jax.enable_x64():
        keeps_compiled_code(module.run)(**options)
    sys.stdout.flush()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")


def _fail(message: str, status: int) -> int:
    say(f"error: {message}")
    return status
