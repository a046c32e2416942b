"""`simtrack changes`: test whether the relations between signals changed, and when."""

from pathlib import Path
from typing import Any

from simtrack_jax import plot
from simtrack_jax.api import change_test
from simtrack_jax.cli.commands import finish
from simtrack_jax.io.read.notes import WARNING


def run(*, output: Path | None, shifts: bool, **options: Any) -> None:
    suffix = None if output is None else output.suffix.lower()
    if output is not None and suffix not in (".npz", ".csv"):
        plot.style.check_format(output, others=("npz", "csv"))
    test = change_test(**options)
    print("\n".join(line for line in test.summary().splitlines() if not line.lstrip().startswith(WARNING)))
    if shifts and suffix != ".csv" and len(test.shift_steps):
        print(test.shifts.to_string(index=False, float_format="{:.3g}".format))
    if output is None:
        return
    if suffix == ".npz":
        test.save(output)
    elif suffix == ".csv":
        test.export(output, shifts=shifts)
    else:
        plot.save(test.plot(), output)
    finish(output)
