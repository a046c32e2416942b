"""`simtrack flows`: split flows into gradient, curl and harmonic parts on the estimated complex."""

from pathlib import Path
from typing import Any

from simtrack_jax.cli.outputs import check_name, load_result, write
from simtrack_jax.errors import InputError


def run(*, result: Path, output: Path | None, curls: bool, **options: Any) -> None:
    check_name(output, "csv")
    if curls and (output is None or output.suffix.lower() != ".csv"):
        raise InputError("--curls writes a table: give -o with a name that ends in .csv.")
    parts = load_result(result).flow_parts(**options)
    print(parts)
    write(output, parts.curls if curls else parts.shares, parts.plot)
