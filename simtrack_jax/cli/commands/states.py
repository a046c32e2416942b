"""`simtrack states`: find the complexes that recur, or label new data with those found before."""

import dataclasses
from pathlib import Path
from typing import Any

from simtrack_jax.api import find_states
from simtrack_jax.api.containers import States, load
from simtrack_jax.cli.environment import say
from simtrack_jax.cli.outputs import check_name, write
from simtrack_jax.errors import InputError
from simtrack_jax.notes import WARNING
from simtrack_jax.options import STUDY


def run(*, data: list[Path], output: Path | None, like: Path | None, table: str, **options: Any) -> None:
    check_name(output, "npz", "csv")
    given = {name: value for name, value in options.items() if value is not None}
    given |= {name: given[name][0] for name in STUDY if len(given.get(name, ())) == 1}
    source = data if len(data) > 1 else data[0]
    if like is None:
        states = find_states(source, **given)
    elif isinstance(known := load(like), States):
        states = known.label(source, **given)
    else:
        raise InputError(f"{like} holds no states. Make such a file with simtrack states.")
    print(dataclasses.replace(states, notes=()))
    say("\n".join(note for note in states.notes if not note.startswith(WARNING)))
    write(output, getattr(states, "to_frame" if table == "occupancy" else table), states.plot, states.save)
