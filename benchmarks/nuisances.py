"""Simulated signals as people bring them: what is missed, and what is invented.

python -m benchmarks.nuisances [missed] [invented] [coverage] [tails] [rare] [chaos]

The tests draw from the same generators, with one seed.
"""

import warnings
from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd
import scipy.integrate
import scipy.signal

import simtrack_jax as st
from benchmarks.table import header, row, run_jobs

SAMPLES, NODES, WINDOW, SEEDS = 600, 8, 30, 10
PAIRS = {(0, 1), (2, 3), (4, 5)}
Rng = np.random.Generator


def white(rng: Rng, linked: bool = False, shape: tuple[int, int] = (SAMPLES, NODES)) -> np.ndarray:
    """Independent signals, or with a correlation of 0.6 in each of the three pairs."""
    series = rng.normal(size=shape)
    if linked:
        series[:, 1:6:2] = 0.8 * series[:, 1:6:2] + 0.6 * series[:, 0:6:2]
    return series


def _pairs(rng: Rng, through: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    series = white(rng)
    series[:, 1:6:2] += through(series[:, 0:6:2])
    return series


def _product(rng: Rng, lag: int = 0, on: np.ndarray | bool = True) -> np.ndarray:
    series = white(rng)
    series[:, 2] += on * np.roll(series[:, 0] * series[:, 1], lag)
    return series


def _mixed(rng: Rng) -> np.ndarray:
    series = white(rng)
    series[:, 1:6:2] += np.column_stack([series[:, 0], series[:, 2], np.roll(series[:, 4], 1)])
    return series


def _filtered(series: np.ndarray, band: float | tuple[float, float]) -> np.ndarray:
    sections = scipy.signal.butter(4, band, "bandpass" if np.ndim(band) else "lowpass", output="sos")
    return scipy.signal.sosfiltfilt(sections, series, axis=0)


_STEP = np.arange(SAMPLES) // WINDOW
_TRIANGLE = {(0, 1), (0, 2), (1, 2), (0, 1, 2)}
# Each kind's generator, its simplices, and the samples at which they are present.
MISSED: dict[str, tuple[Callable[[Rng], np.ndarray], set, np.ndarray | bool]] = {
    "a product": (_product, _TRIANGLE, True),
    "a lagged product": (lambda rng: _product(rng, 1), _TRIANGLE, True),
    "a product that comes and goes": (
        lambda rng: _product(rng, 0, _STEP // 5 % 2),
        _TRIANGLE,
        _STEP // 5 % 2 > 0,
    ),
    "a product that starts": (lambda rng: _product(rng, 0, _STEP >= 12), _TRIANGLE, _STEP >= 12),
    "lag 2": (lambda rng: _pairs(rng, lambda x: np.roll(x, 2, 0)), PAIRS, True),
    "squares": (lambda rng: _pairs(rng, np.square), PAIRS, True),
    "absolute values": (lambda rng: _pairs(rng, lambda x: 2 * np.abs(x)), PAIRS, True),
    "mixed lags": (_mixed, PAIRS, True),
    "low-passed": (lambda rng: _filtered(white(rng, True), 0.3), PAIRS, True),
}


def _driven(series: np.ndarray, rng: Rng, signs: np.ndarray | int = 1) -> np.ndarray:
    return series + rng.normal(size=(len(series), 1)) * rng.uniform(0.7, 1.5, series.shape[1]) * signs


def _market(series: np.ndarray, rng: Rng) -> np.ndarray:
    market = rng.standard_t(5, len(series)) * np.where(abs(_STEP - 10) < 2, 3, 1)
    return series + market[:, None] * rng.uniform(0.5, 1.5, series.shape[1])


def _changed(
    series: np.ndarray, rows: slice | np.ndarray, columns: slice, value: np.ndarray | float
) -> np.ndarray:
    series[rows, columns] = value
    return series


_TIME = np.arange(SAMPLES)[:, None]
# These leave about 25 independent samples, which are too few to show the pairs.
TOO_SHORT: dict[str, Callable[[np.ndarray, Rng], np.ndarray]] = {
    "a narrow band, rounded": lambda x, rng: _filtered(x, (0.0625, 0.1)).round(2),
    "smooth, with a little noise": lambda x, rng: _filtered(x, 0.05) + 1e-3 * rng.normal(size=x.shape),
}
# What each nuisance does to the signals.
INVENTED: dict[str, Callable[[np.ndarray, Rng], np.ndarray]] = {
    "none": lambda x, rng: x,
    "an average reference": lambda x, rng: x - x.mean(1, keepdims=True),
    "shares of a whole": lambda x, rng: np.exp(0.3 * x) / np.exp(0.3 * x).sum(1, keepdims=True),
    "a driver": _driven,
    "a driver of either sign": lambda x, rng: _driven(x, rng, rng.choice([-1, 1], NODES)),
    "a market with a crisis": _market,
    "a common gain": lambda x, rng: (10 + x) * np.exp(0.2 * rng.normal(size=(SAMPLES, 1))),
    "a column of totals": lambda x, rng: np.column_stack([x[:, :-1], x[:, :-1].sum(1)]),
    "a cycle": lambda x, rng: x + 2 * np.sin(2 * np.pi * _TIME / 24 + rng.uniform(0, 1, NODES)),
    "a trend": lambda x, rng: x + _TIME * rng.uniform(0.02, 0.1, NODES),
    "random walks": lambda x, rng: x.cumsum(0),
    "prices": lambda x, rng: 100 * np.exp(0.03 * x.cumsum(0)),
    "a jump in level": lambda x, rng: x + 6 * (_TIME >= 315),
    "a bump": lambda x, rng: x + 6 * (abs(_TIME - 315) < 5),
    "mostly zeros": lambda x, rng: np.maximum(x - 0.8, 0),
    "a narrow band": lambda x, rng: _filtered(x, (0.125, 0.2)),
    "an interpolated gap": lambda x, rng: _changed(
        x, slice(240, 320), slice(None), np.linspace(x[239], x[320], 82)[1:-1]
    ),
    "a shared code for missing": lambda x, rng: _changed(x, rng.random(SAMPLES) < 0.1, slice(6, 8), -200),
    **TOO_SHORT,
}


def present(result: st.Result, simplices: set) -> tuple[np.ndarray, np.ndarray]:
    """At each step, the share of these simplices that is found, and the number of others."""
    names = [tuple(one) for level in (result.edge_nodes, result.triangle_nodes) for one in level.tolist()]
    found, true = (
        np.hstack([result.edges, result.triangles]) >= 0.5,
        np.array([one in simplices for one in names]),
    )
    return found[:, true].sum(1) / max(len(simplices), 1), found[:, ~true].sum(1)


def is_found(kind: str, seed: int) -> bool:
    """Right at 85 % of the steps, with at most half a false simplex a step."""
    draw, simplices, on = MISSED[kind]
    found, false = present(st.track(draw(np.random.default_rng(seed)), window=WINDOW), simplices)
    return bool(
        1 - np.abs(found - np.broadcast_to(on, SAMPLES)[::WINDOW]).mean() >= 0.85 and false.mean() <= 0.5
    )


def under_nuisance(kind: str, seed: int, linked: bool) -> tuple[float, float]:
    """The share of steps at which the pairs are found, and the false simplices a step."""
    rng = np.random.default_rng(seed)
    result = st.track(INVENTED[kind](white(rng, linked), rng), window=WINDOW)
    if kind == "a column of totals":  # which is truly tied to its parts
        result = result.replace(edges=result.edges * (result.edge_nodes[:, 1] < NODES - 1))
    found, false = present(result, PAIRS if linked else set())
    return float(found.mean()), float(false.mean())


def missed() -> None:
    header("kind", f"found, of {SEEDS} seeds")
    for kind in MISSED:
        row(kind, sum(is_found(kind, seed) for seed in range(SEEDS)))


def invented() -> None:
    header(
        "nuisance", f"nothing found, of {SEEDS} seeds", "false a step", "with links: found", "false a step"
    )
    for kind in INVENTED:
        alone, linked = (
            np.array([under_nuisance(kind, seed, one) for seed in range(SEEDS)]) for one in (False, True)
        )
        row(kind, int((alone[:, 1] == 0).sum()), float(alone[:, 1].mean()), *map(float, linked.mean(0)))


def known_terms(rng: Rng) -> tuple[np.ndarray, dict[tuple, float]]:
    """A link, a lagged link and a product on nodes of their own, and the true strength of each."""
    series, strengths, lag = (
        white(rng),
        rng.uniform(0.2, 0.7, 3) * rng.choice([-1, 1], 3),
        int(rng.integers(1, 4)),
    )
    sources = series[:, 0], np.roll(series[:, 2], lag), np.roll(series[:, 4] * series[:, 5], 1)
    for target, source, strength in zip((1, 3, 6), sources, strengths, strict=True):
        series[:, target] += strength / np.sqrt(1 - strength**2) * source
    return series, dict(zip([(0, (1,), 0), (3, (2,), lag), (6, (4, 5), 1)], strengths, strict=True))


def coverage() -> None:
    covered, sure, wrong = [], 0, 0
    true = {(0, 1), (2, 3), (4, 5), (4, 6), (5, 6), (4, 5, 6)}
    for seed in range(200):
        series, strengths = known_terms(np.random.default_rng(seed))
        result = st.track(series, window=WINDOW)
        terms = result.terms()
        truth = pd.Series(
            [strengths.get(key) for key in zip(terms.target, terms.sources, terms.lag, strict=True)],
            dtype=float,
        )
        covered += truth.between(terms.low, terms.high)[truth.notna()].tolist()
        found, false = present(
            result.replace(edges=result.edges > 0.95, triangles=result.triangles > 0.95), true
        )
        sure, wrong = sure + len(true) * found.sum() + false.sum(), wrong + false.sum()
    header("95 % intervals that hold the truth", "false among simplices above 0.95")
    row(float(np.mean(covered)), float(wrong / sure))


TAILS: dict[str, Callable[[Rng], np.ndarray]] = {
    "skewed shocks": lambda rng: _chained(rng.exponential(size=(SAMPLES, NODES))),
    "log-normal": lambda rng: np.exp(0.7 * _chained(white(rng))),
    "heavy-tailed shocks": lambda rng: _chained(rng.standard_t(3, (SAMPLES, NODES))),
    "a shared scale": lambda rng: _chained(white(rng)) / np.sqrt(rng.chisquare(4, (SAMPLES, 1))),
}


def _chained(shocks: np.ndarray) -> np.ndarray:
    """Each node follows the two before it, so there are 3-cliques and no product."""
    return scipy.signal.lfilter([1], [1, -0.5, -0.3], shocks, axis=1)


def tails() -> None:
    header("pairwise signals", f"with any triangle, of {SEEDS} seeds")
    for kind, draw in TAILS.items():
        results = (st.track(draw(np.random.default_rng(seed)), window=WINDOW) for seed in range(SEEDS))
        row(kind, sum(bool((one.triangles >= 0.5).any()) for one in results))


RARE: dict[str, Callable[[Rng], np.ndarray]] = {
    "counts, 0.05 a sample": lambda rng: rng.poisson(0.05, (SAMPLES, NODES)),
    "counts, 0.01 a sample": lambda rng: rng.poisson(0.01, (SAMPLES, NODES)),
    "spikes of any height": lambda rng: (rng.random((SAMPLES, NODES)) < 0.03) * np.abs(white(rng)),
}


def rare() -> None:
    header("independent rare events", f"with any simplex, of {3 * SEEDS} seeds")
    for kind, draw in RARE.items():
        results = (st.track(draw(np.random.default_rng(seed)), window=WINDOW) for seed in range(3 * SEEDS))
        row(kind, sum(bool((one.edges >= 0.5).any()) for one in results))


def lorenz96(seed: int, interval: float = 0.1, noise: float = 0.03) -> tuple[float, float]:
    """The share of simplices found, and the false ones a step. Three neighbours make a triangle."""
    rng = np.random.default_rng(seed)
    series = scipy.integrate.odeint(
        lambda x, _: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8,
        rng.normal(size=NODES),
        interval * np.arange(SAMPLES + 200),
    )[200:]
    triples = np.sort((np.arange(NODES)[:, None] + np.arange(3)) % NODES).tolist()
    true = {face for triple in triples for size in (2, 3) for face in combinations(triple, size)}
    found, false = present(st.track(series + noise * series.std(0) * white(rng), window=WINDOW), true)
    return float(found.mean()), float(false.mean())


def chaos() -> None:
    header("time between samples", "sensor noise", "simplices found", "false a step")
    for interval, noise in ((0.1, 0.03), (0.05, 0.03), (0.05, 0)):
        scores = np.mean([lorenz96(seed, interval, noise) for seed in range(SEEDS)], 0)
        row(f"{interval:g}", f"{noise:.0%}", *map(float, scores))


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(missed, invented, coverage, tails, rare, chaos)
