"""Markdown tables, printed a row at a time because the rows are slow, and the jobs that make them."""

import sys
from collections.abc import Callable


def header(*names: str) -> None:
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def run_jobs(*jobs: Callable[[], None]) -> None:
    """Run the jobs that the command line names, or all of them."""
    by_name = {job.__name__: job for job in jobs}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"Unknown job {', '.join(unknown)}. Choose among {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
        print()
