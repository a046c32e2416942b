"""`simtrack sample`: intervals of counts, Betti numbers or lifetimes, from whole trajectories."""

from pathlib import Path
from typing import Any

from simtrack_jax.cli.outputs import check_name, load_result, write
from simtrack_jax.data.trajectories import check_level
from simtrack_jax.errors import InputError


def run(*, result: Path, output: Path | None, of: str, level: float, **options: Any) -> None:
    check_name(output, "csv")
    check_level(level)
    if of == "lifetimes" and output is not None and output.suffix.lower() != ".csv":
        raise InputError("Lifetimes are a table: end the output's name in .csv.")
    drawn, of = load_result(result).sample(**options), of.replace("-", "_")
    print(drawn)
    if output is None:
        print(
            getattr(drawn, of)(level)
            .drop(columns="note", errors="ignore")
            .to_string(index=False, max_rows=20)
        )
    write(output, lambda: getattr(drawn, of)(level), lambda: drawn.plot(of, level=level))
