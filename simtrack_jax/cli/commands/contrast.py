"""`simtrack contrast`: test which simplices differ between two groups of a study."""

from pathlib import Path
from typing import Any

import pandas as pd

from simtrack_jax import plot
from simtrack_jax.api.containers import States, Study, load
from simtrack_jax.cli.commands import finish
from simtrack_jax.data.groups import FALSE_DISCOVERY_RATE, as_name
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.exporting import export_table
from simtrack_jax.io.read.dataframe import read_table
from simtrack_jax.notes import Notes

_LEAST_ROWS = 10


def run(*, source: Path, pair: list[str], output: Path | None, table: Path | None, **options: Any) -> None:
    if not isinstance(study := load(source), Study | States):
        raise InputError(f"{source} is not a study. Make one with simtrack track --by ... --groups ...")
    if len(pair) > 2:
        raise InputError(f"A contrast is between two groups; got {len(pair)}.")
    if table is not None:
        described = read_table(table, {}, Notes())
        described = described.set_index(described.columns[0]).rename(index=as_name)
        if options["covariates"] is None:
            options["covariates"] = [key for key in described.columns if key != options["variable"]]
        for name in [*options["covariates"], *filter(None, [options["variable"]])]:
            if name not in described:
                raise unknown_name("column", name, described.columns)
        options |= {key: described[options[key]] for key in ("covariates", "variable") if options[key]}
    found = study.contrast(*pair, **options)
    show(found)
    if output is not None:
        if output.suffix.lower() == ".csv":
            export_table(found, output)
        else:
            plot.save(plot.contrast(found), output)
        finish(output)


def show(table: pd.DataFrame) -> None:
    """Print the design, every discovery, and at least the clearest few rows."""
    attrs = table.attrs
    what = (
        f"The slope on {attrs['variable']!r}"
        if "variable" in attrs
        else " minus ".join(map(repr, attrs["groups"]))
    )
    what += f", adjusted for {', '.join(attrs['covariates'])}" * bool(attrs["covariates"])
    found = int((table["q_value"] <= FALSE_DISCOVERY_RATE).sum())
    design = (
        " and ".join(map(str, attrs["subjects"][attrs["paired"] :]))
        + " subjects"
        + " in both" * attrs["paired"]
    )
    print(
        f"{what}, {design}: {found:,} of {table['p_value'].count():,} rows differ at "
        f"q = {FALSE_DISCOVERY_RATE}. The clearest:"
    )
    rows = table.assign(**{key: table[key].map(repr) for key in {"simplex", "states"} & set(table)}).head(
        max(found, _LEAST_ROWS)
    )
    digits = dict.fromkeys(("p_value", "q_value"), "{:.2g}".format)
    print(rows.to_string(index=False, float_format="{:.3f}".format, formatters=digits))
