"""How often reading warns of trends, walks, cycles and faults, on signals that have them and that do not.

Run `python -m benchmarks.stationarity`.
"""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import simtrack_jax as st
from benchmarks.table import header, row

TRIALS, NODES = 100, 8
LENGTHS = (100, 250, 1000, 5000)
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def filtered(*poles: complex) -> Draw:
    """Autoregressive noise, once its start has worn off."""
    return lambda rng, size: lfilter([1], np.poly(poles), rng.normal(size=(size[0] + 500, size[1])), 0)[500:]


def on(shape: Callable[[np.random.Generator, np.ndarray], np.ndarray]) -> Draw:
    """White noise on a function of the row, which each node has to its own degree."""
    return lambda rng, size: (
        rng.normal(size=size) + rng.uniform(0.5, 1.5, size[1]) * shape(rng, np.arange(size[0])[:, None])
    )


SOUND: dict[str, Draw] = {
    "white noise": filtered(0),
    "AR(0.8)": filtered(0.8),
    "AR(0.8), mostly shared": lambda rng, size: (
        filtered(0.8)(rng, size) + 2 * filtered(0.8)(rng, (size[0], 1))
    ),
    "AR(0.95)": filtered(0.95),
    "a rhythm, AR(2)": filtered(0.95 * np.exp(0.5j), 0.95 * np.exp(-0.5j)),
    "AR(0.8), rounded": lambda rng, size: filtered(0.8)(rng, size).round(),
    "Student-t, 3 degrees": lambda rng, size: rng.standard_t(3, size),
    "log-normal, σ = 2": lambda rng, size: rng.lognormal(0, 2, size),
    "sparse 0/1": lambda rng, size: 1.0 * (rng.random(size) < 0.05),
    "counts with a shared rate": lambda rng, size: rng.poisson(rng.gamma(0.5, 4, (size[0], 1)), size),
    "rain": lambda rng, size: np.maximum(filtered(0.8)(rng, size) + filtered(0.8)(rng, (size[0], 1)) - 1, 0),
    "spikes on noise": lambda rng, size: rng.normal(size=size) + 50 * (rng.random(size) < 0.01),
}
UNSOUND: dict[str, Draw] = {
    "straight trends": on(lambda _, rows: 5 * rows / len(rows)),
    "curved trends": on(lambda _, rows: 3 * np.sin(7 * rows / len(rows))),
    "random walks": lambda rng, size: rng.normal(size=size).cumsum(axis=0),
    "prices": lambda rng, size: np.exp(0.02 * rng.normal(size=size).cumsum(axis=0)),
    "a sine of 17.3 samples": on(lambda _, rows: 2 * np.sin(2 * np.pi * rows / 17.3)),
    "any shape of 12 samples": on(lambda rng, rows: 1.5 * rng.normal(size=(12, NODES))[rows[:, 0] % 12]),
}


def advice(table: np.ndarray) -> str | None:
    """The options that reading names, "repair" for any other warning, or None."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        st.io.read_signals(table)
    said = [
        text for warning in caught if not re.search("being constant|copies", text := str(warning.message))
    ]
    return (
        (", ".join(re.findall(r"(?:difference=[\w']+|detrend|cycle(?==))", said[-1])) or "repair")
        if said
        else None
    )


def main() -> None:
    header("signals", *(f"warned, {length:,} samples" for length in LENGTHS), "mostly of")
    for name, draw in (SOUND | UNSOUND).items():
        rng = np.random.default_rng(0)
        said = [[advice(draw(rng, (length, NODES))) for _ in range(TRIALS)] for length in LENGTHS]
        commonest = Counter(filter(None, itertools.chain(*said))).most_common(1)
        shares = (f"{np.mean([one is not None for one in trials]):.0%}" for trials in said)
        row(name, *shares, commonest[0][0] if commonest else "")


if __name__ == "__main__":
    main()
