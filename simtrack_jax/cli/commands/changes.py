"""`simtrack changes`: test whether the relations between signals changed, and when."""

import dataclasses
from pathlib import Path
from typing import Any

from simtrack_jax.api import change_test
from simtrack_jax.cli.environment import say
from simtrack_jax.cli.outputs import check_name, write
from simtrack_jax.notes import WARNING


def run(*, output: Path | None, shifts: bool, **options: Any) -> None:
    check_name(output, "npz", "csv")
    test = change_test(**options)
    print(dataclasses.replace(test, notes=()))
    say("\n".join(note for note in test.notes if not note.startswith(WARNING)))
    if shifts and len(test.shift_steps):
        print(test.shifts.to_string(index=False, float_format="{:.3g}".format))
    write(output, lambda: test.shifts if shifts else test.changes, test.plot, test.save)
