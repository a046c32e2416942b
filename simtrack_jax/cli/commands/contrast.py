"""`simtrack contrast`: test which simplices differ between two groups of a study."""

from pathlib import Path
from typing import Any

import pandas as pd

from simtrack_jax import plot
from simtrack_jax.api.containers import Study, load
from simtrack_jax.cli.commands import finish
from simtrack_jax.data.study import FALSE_DISCOVERY_RATE
from simtrack_jax.errors import InputError
from simtrack_jax.io.exporting import export_table

_LEAST_ROWS = 10


def run(*, source: Path, pair: list[str], output: Path | None, **options: Any) -> None:
    if not isinstance(study := load(source), Study):
        raise InputError(f"{source} is not a study. Make one with simtrack track --by ... --groups ...")
    if len(pair) > 2:
        raise InputError(f"A contrast is between two groups; got {len(pair)}.")
    table = study.contrast(*pair, **options)
    show(table)
    if output is not None:
        if output.suffix.lower() == ".csv":
            export_table(table, output)
        else:
            plot.save(plot.contrast(table), output)
        finish(output)


def show(table: pd.DataFrame) -> None:
    """Print the design, every discovery, and at least the clearest few rows."""
    (first, second), (a, b) = table.attrs["groups"], table.attrs["subjects"]
    found = int((table["q_value"] <= FALSE_DISCOVERY_RATE).sum())
    design = f"{a} subjects in both" if table.attrs["paired"] else f"{a} and {b} subjects"
    print(
        f"{first!r} minus {second!r}, {design}: {found:,} of {table['p_value'].count():,} rows differ at "
        f"q = {FALSE_DISCOVERY_RATE}. The clearest:"
    )
    rows = table.assign(simplex=table["simplex"].map(repr)).head(max(found, _LEAST_ROWS))
    digits = dict.fromkeys(("p_value", "q_value"), "{:.2g}".format)
    print(rows.to_string(index=False, float_format="{:.3f}".format, formatters=digits))
