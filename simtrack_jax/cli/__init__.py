"""The `simtrack` command. Nothing heavy is imported until a command runs."""

from collections.abc import Sequence

from simtrack_jax.cli.stopping import stop_on_signals

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, 2 for bad input, or 1 for a failed computation.

    Without `argv` it runs the process's own command line, and Ctrl-C or SIGTERM ends the process at once.
    """
    if argv is None:
        stop_on_signals()
    from simtrack_jax.cli.dispatch import dispatch

    return dispatch(argv)
