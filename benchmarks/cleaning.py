"""How often reading takes out a cycle or counts readings as missing, where it should and where it should not.

Run `python -m benchmarks.cleaning`.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from benchmarks.table import header, row
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.notes import Notes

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


def alpha(rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
    """8 to 13 Hz at 256 Hz."""
    band = butter(4, (8, 13), "bandpass", fs=256, output="sos")
    return sosfilt(band, rng.normal(size=(size[0] + 500, size[1])), 0)[500:]


def shared(draw: Draw) -> Draw:
    """One signal that every node follows, beside noise of its own."""
    return lambda rng, size: (one := draw(rng, (size[0], 1))) + one.std() * rng.normal(size=size)


SOUND: dict[str, Draw] = {
    "white noise": filtered(0),
    "AR(0.8)": filtered(0.8),
    "AR(0.8), mostly shared": lambda rng, size: (
        filtered(0.8)(rng, size) + 2 * filtered(0.8)(rng, (size[0], 1))
    ),
    "AR(0.95)": filtered(0.95),
    "a rhythm, AR(2)": filtered(0.95 * np.exp(0.5j), 0.95 * np.exp(-0.5j)),
    "one such rhythm in every node": shared(filtered(0.95 * np.exp(0.5j), 0.95 * np.exp(-0.5j))),
    "the alpha band": alpha,
    "one alpha rhythm in every node": shared(alpha),
    "smooth, rounded": lambda rng, size: (filtered(0.9, 0.9)(rng, size) / 5).round(),
    "AR(0.8), rounded": lambda rng, size: filtered(0.8)(rng, size).round(),
    "Student-t, 3 degrees": lambda rng, size: rng.standard_t(3, size),
    "log-normal, σ = 2": lambda rng, size: rng.lognormal(0, 2, size),
    "sparse 0/1": lambda rng, size: 1.0 * (rng.random(size) < 0.05),
    "counts with a shared rate": lambda rng, size: rng.poisson(rng.gamma(0.5, 4, (size[0], 1)), size),
    "rain": lambda rng, size: np.maximum(filtered(0.8)(rng, size) + filtered(0.8)(rng, (size[0], 1)) - 1, 0),
    "spikes on noise": lambda rng, size: rng.normal(size=size) + 50 * (rng.random(size) < 0.01),
    "straight trends": on(lambda _, rows: 5 * rows / len(rows)),
    "curved trends": on(lambda _, rows: 3 * np.sin(7 * rows / len(rows))),
    "random walks": lambda rng, size: rng.normal(size=size).cumsum(axis=0),
    "prices": lambda rng, size: np.exp(0.02 * rng.normal(size=size).cumsum(axis=0)),
}
CYCLIC: dict[str, Draw] = {
    "a sine of 7 samples on random walks": lambda rng, size: (
        rng.normal(size=size).cumsum(axis=0) + 3 * np.sin(2 * np.pi * np.arange(size[0])[:, None] / 7)
    ),
    "a sine of 17.3 samples": on(lambda _, rows: 2 * np.sin(2 * np.pi * rows / 17.3)),
    "any shape of 12 samples": on(lambda rng, rows: 1.5 * rng.normal(size=(12, NODES))[rows[:, 0] % 12]),
}


def done(table: np.ndarray) -> tuple[bool, bool]:
    """Whether a cycle was removed, and whether readings were counted as missing."""
    with warnings.catch_warnings(action="ignore"):
        read_input(table, None, {}, notes := Notes())
    return "cycle of" in " ".join(notes), "as missing" in " ".join(notes)


def main() -> None:
    header("signals", *(f"cycle / missing, {length:,} samples" for length in LENGTHS))
    for name, draw in (SOUND | CYCLIC).items():
        rng = np.random.default_rng(0)
        shares = [np.mean([done(draw(rng, (length, NODES))) for _ in range(TRIALS)], 0) for length in LENGTHS]
        row(name, *(f"{cycle:.0%} / {missing:.0%}" for cycle, missing in shares))


if __name__ == "__main__":
    main()
