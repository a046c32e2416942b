"""The test for change: its false alarms, the dates that it finds, and its power beside a CUSUM test.

python -m benchmarks.changes [level] [harder] [netsim] [splices] [power] [dates] [markets]

`netsim`, `splices` and `markets` need ../shared beside the checkout, as benchmarks.recordings does.
"""

import runpy
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, filtfilt, lfilter

import simtrack_jax as st
from benchmarks.table import header, row, run_jobs
from simtrack_jax.api.trials import views_of
from simtrack_jax.stats.changes.bootstrap import test_stretch
from simtrack_jax.stats.samples import side_by_side

CASES = Path(__file__).resolve().parents[2] / "shared/reference/cases.py"
NODES, SAMPLES, WINDOW, TRIALS, RESAMPLES = 10, 600, 20, 200, 199
Random = np.random.Generator


def network(random: Random, nodes: int = NODES) -> np.ndarray:
    links = np.triu(random.random((nodes, nodes)) < 3 / nodes, 1) * random.uniform(0.5, 2, (nodes, nodes))
    return links + links.T


def mix(links: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """Signals whose precision is the identity plus the graph's Laplacian."""
    return shocks @ np.linalg.cholesky(np.linalg.inv(np.diag(1 + links.sum(1)) - links)).T


def white(random: Random, samples: int = SAMPLES, nodes: int = NODES) -> np.ndarray:
    return mix(network(random, nodes), random.normal(size=(samples, nodes)))


def autocorrelated(random: Random, samples: int = SAMPLES, nodes: int = NODES) -> np.ndarray:
    """Each source has its own memory, so that no filter of single channels removes it all."""
    shocks = random.normal(size=(nodes, samples + 100))
    sources = [lfilter([1], [1, -random.uniform(0.3, 0.95)], one)[100:] for one in shocks]
    return mix(network(random, nodes), np.column_stack(sources))


def heavy_tailed(random: Random) -> np.ndarray:
    return white(random) / np.sqrt(random.chisquare(3, (SAMPLES, 1)) / 3)


def loudness(random: Random, width: int = 1) -> np.ndarray:
    """A drift of about a factor of two, and a jump by up to five."""
    drift = gaussian_filter1d(random.normal(size=(SAMPLES, width)), 40, axis=0)
    after = np.arange(SAMPLES)[:, None] > random.integers(SAMPLES, size=width)
    return np.exp(0.7 * drift / drift.std(axis=0) + after * random.uniform(-1.6, 1.6, width))


def gappy(random: Random) -> np.ndarray:
    """A third of the cells go missing in the second half, and three channels are out for a long time."""
    series = autocorrelated(random)
    series[SAMPLES // 2 :][random.random((SAMPLES // 2, NODES)) < 1 / 3] = np.nan
    series[: SAMPLES // 3, :3] = np.nan
    return series


def late_sensors(random: Random) -> np.ndarray:
    """100 nodes share one signal over 300 samples, and a quarter of them start halfway."""
    series = random.normal(size=(300, 100)) + 1.5 * random.normal(size=(300, 1))
    series[:150, :25] = np.nan
    return series


def flows(random: Random, filled: Callable[[int], bool] = lambda step: True) -> st.Signals:
    """Flows on six nodes, in which the first triangle's curl is small while it is `filled`."""
    sides = st.Candidates.complete(6).triangle_edges[0]
    values, curl = random.normal(size=(SAMPLES, 15)), np.array([1, 1, -1]) / np.sqrt(3)
    shrink = 0.8 * np.array([filled(sample // WINDOW) for sample in range(SAMPLES)])
    values[:, sides] -= (shrink * (values[:, sides] @ curl))[:, None] * curl
    values = lfilter([1], [1, -0.6], values, axis=0) * loudness(random, 15)
    return st.Signals(edges=values.reshape(-1, WINDOW, 15).swapaxes(1, 2))


def contacts(random: Random) -> st.Dataset:
    """Meetings that last ten steps, among pairs of unequal habits, with busier and quieter hours."""
    rates, present = 0.004 * random.lognormal(size=190), np.zeros((300, 190), bool)
    for step, busy in enumerate(np.exp(0.7 * np.sin(np.arange(300) / 20))):
        present[step] = random.random(190) < np.where(present[step - 1], 0.9, busy * rates)
    return st.Dataset(true_edges=present[60:])


def cusum(windows: np.ndarray, random: Random) -> float:
    """The peer: the largest summed squared CUSUM of the windows' Fisher z, against permuted windows."""
    upper, steps = np.triu_indices(windows.shape[1], 1), len(windows)
    z = np.arctanh([np.corrcoef(one)[upper] for one in windows])
    z, before = z - z.mean(axis=0), np.arange(1, steps)
    orders = [np.arange(steps), *(random.permutation(steps) for _ in range(RESAMPLES))]
    largest = [
        ((z[order].cumsum(0)[:-1] ** 2).sum(1) / (before * (steps - before))).max() for order in orders
    ]
    return float(np.mean(np.array(largest) >= largest[0]))


def p_value(data: Any, seed: int) -> float:
    """That of `st.change_test` with this seed, without the search for dates, which takes most of its time."""
    recording = st.io.read_signals(data)
    random = np.random.default_rng([seed, 0, len(recording.times)])
    return test_stretch(views_of([recording], side_by_side).whole, random, RESAMPLES).p_value


def alarms(
    draw: Callable[[Random], Any], trials: int = TRIALS, window: int = WINDOW, stride: int = 0
) -> list[str]:
    """The shares of the trials in which the test, and the peer where it applies, reject at 5 %."""
    own, peer = [], []
    for seed in range(trials):
        data = draw(random := np.random.default_rng(seed))
        if isinstance(data, np.ndarray):
            data = sliding_window_view(data, window, axis=0)[:: stride or window]
            peer += [cusum(data, random)] if np.isfinite(data).all() else []
        own.append(p_value(data, seed))
    return [f"{np.mean(np.array(found) <= 0.05):.1%}" if found else "" for found in (own, peer)]


def narrow_band(random: Random, linked: bool = False) -> np.ndarray:
    """8 to 12 Hz, sampled at 128 Hz."""
    series = white(random, SAMPLES + 200) if linked else random.normal(size=(SAMPLES + 200, NODES))
    return filtfilt(*butter(4, (8, 12), "bandpass", fs=128), series, axis=0)[100:-100]


def driven(random: Random, linked: bool = False, factors: int = 1) -> np.ndarray:
    """Each factor is three times as loud in a crisis that takes a quarter of the time."""
    series = white(random) if linked else random.normal(size=(SAMPLES, NODES))
    series /= series.std(axis=0)
    for factor in range(factors):
        cause, start = random.normal(size=SAMPLES), random.integers(3 * SAMPLES // 4)
        cause[start : start + SAMPLES // 4] *= 3
        signs = random.choice([-1, 1], NODES) if factor else 1
        series += np.outer(cause, signs * random.uniform(0.4, 1.2, NODES))
    return series


def skewed(random: Random) -> np.ndarray:
    return mix(network(random), random.exponential(size=(SAMPLES, NODES)))


def band_passed(random: Random) -> np.ndarray:
    return filtfilt(*butter(4, (0.04, 0.3), "bandpass"), white(random, SAMPLES + 100), axis=0)[50:-50]


Kinds = dict[str, tuple[Callable[[Random], Any], dict[str, int]]]
PLAIN: Kinds = {
    "white": (white, {}),
    "autocorrelated": (autocorrelated, {}),
    "heavy-tailed": (heavy_tailed, {}),
    "changing in loudness": (lambda random: white(random) * loudness(random), {}),
}
HARDER: Kinds = {
    "each channel's own loudness": (lambda random: white(random) * loudness(random, NODES), {}),
    "band-passed": (band_passed, {}),
    "8 to 12 Hz at 128 Hz": (narrow_band, {}),
    "8 to 12 Hz, with links": (lambda random: narrow_band(random, linked=True), {}),
    "a factor with a crisis": (driven, {}),
    "a factor, with links": (lambda random: driven(random, linked=True), {}),
    "two factors, each with its crisis": (lambda random: driven(random, factors=2), {}),
    "skewed shocks": (skewed, {}),
    "log-normal": (lambda random: np.exp(2 * white(random)), {}),
    "windows of 40 at a stride of 5": (autocorrelated, {"window": 40, "stride": 5}),
    "missing cells": (gappy, {}),
    "80 samples": (lambda random: autocorrelated(random, 80), {"window": 10}),
    "2 nodes": (lambda random: autocorrelated(random, nodes=2), {}),
    "40 nodes, 200 samples": (lambda random: autocorrelated(random, 200, 40), {}),
    "100 nodes, 300 samples": (lambda random: white(random, 300, 100), {}),
    "the same size, a factor and late sensors": (late_sensors, {}),
    "flows": (flows, {}),
    "contacts": (contacts, {}),
}


def level(kinds: Kinds = PLAIN) -> None:
    header("still recordings", "change_test", "CUSUM")
    for name, (draw, options) in kinds.items():
        row(name, *alarms(draw, **options))


def harder() -> None:
    level(HARDER)


def netsim() -> None:
    subjects = runpy.run_path(str(CASES))["netsim"](0, 50)[0].reshape(50, 200, 15)
    own = sum(st.change_test(series, window=20).p_value <= 0.05 for series in subjects)
    peer = sum(
        cusum(sliding_window_view(series, 20, axis=0)[::20], np.random.default_rng(0)) <= 0.05
        for series in subjects
    )
    header("", "change_test", "CUSUM")
    row("alarms among 50 still NetSim subjects", own, peer)


def splices() -> None:
    header("case", "seed", "splices", "found within a step", "other dates", "true among the first five edges")
    for name in ("danube-spliced", "netsim-spliced"):
        _, window, draw = runpy.run_path(str(CASES))["CASES"][name]
        for seed in range(2):
            series, truth = draw(seed)
            at = 1 + np.flatnonzero((truth[1:] != truth[:-1]).any(axis=1))
            test, pairs = (
                st.change_test(series, window=window),
                np.column_stack(np.triu_indices(series.shape[1], 1)),
            )
            near = np.abs(test.steps[:, None] - at / window) <= 1
            right = [
                simplex in set(map(tuple, pairs[truth[at[splice]] != truth[at[splice] - 1]].tolist()))
                for change, splice in np.argwhere(near)
                for simplex in test.changes.simplices[change][:5]
            ]
            found = near.any(axis=0).sum()
            row(name, seed, len(at), found, len(test.steps) - found, f"{sum(right)} of {len(right)}")


def _changing(change: Callable[[np.ndarray, Random], np.ndarray], start: int, stop: int) -> Callable:
    def draw(random: Random) -> np.ndarray:
        links, shocks = network(random), random.normal(size=(SAMPLES, NODES))
        series = mix(links, shocks)
        series[start:stop] = mix(change(links, random), shocks)[start:stop]
        return series

    return draw


def _one_link(links: np.ndarray, random: Random) -> np.ndarray:
    a, b = random.permutation(np.argwhere(np.triu(links == 0, 1)))[0]
    links = links.copy()
    links[a, b] = links[b, a] = 2
    return links


def _swap(links: np.ndarray, random: Random) -> np.ndarray:
    order = np.r_[1, 0, 2:NODES]
    return links[np.ix_(order, order)]


def power() -> None:
    header("change", "change_test", "CUSUM")
    one, swap = _changing(_one_link, 300, 600), _changing(_swap, 300, 600)
    row("one link appears halfway", *alarms(one, 100))
    row("two nodes swap places halfway", *alarms(swap, 100))
    row("they swap for the middle third", *alarms(_changing(_swap, 200, 400), 100))
    row("they swap for the last sixth", *alarms(_changing(_swap, 500, 600), 100))
    row("halfway, autocorrelated", *alarms(lambda random: lfilter([1], [1, -0.8], swap(random), axis=0), 100))
    row(
        "halfway, heavy-tailed",
        *alarms(lambda random: swap(random) / np.sqrt(random.chisquare(3, (SAMPLES, 1))), 100),
    )
    row(
        "a triangle of flows empties halfway",
        *alarms(lambda random: flows(random, lambda step: step < 15), 100),
    )
    band = butter(4, (0.04, 0.3), "bandpass")
    row("they swap halfway, band-passed", *alarms(lambda random: filtfilt(*band, swap(random), axis=0), 100))


def product(random: Random, start: int) -> np.ndarray:
    series = white(random, nodes=8)
    series /= series.std(axis=0)
    series[start:, 2] += series[start:, 0] * series[start:, 1]
    return series


def dates() -> None:
    header(
        "change, at a sample from 280 to 320", "found", "named", "in the interval", "median error", "width"
    )
    for name, draw, simplex in (
        ("a product of gain 1 starts, among 8 nodes", product, (0, 1, 2)),
        ("two nodes swap places", lambda random, start: _changing(_swap, start, SAMPLES)(random), None),
    ):
        found = []
        for seed in range(100):
            start = (random := np.random.default_rng(seed)).integers(280, 321)
            table = st.change_test(draw(random, start), window=WINDOW, resamples=RESAMPLES).changes
            if len(table):
                one = table.iloc[(table.time - start).abs().argmin()]
                named = simplex in one.simplices if simplex else bool({0, 1} & set(one.nodes))
                covered = one.earliest <= start <= one.latest
                found.append([named, covered, abs(one.time - start), one.latest - one.earliest])
        row(name, len(found), *np.sum(found, axis=0)[:2].tolist(), *np.median(found, axis=0)[2:].tolist())


def markets() -> None:
    header("event", "the nearest date", "its interval", "its first nodes", "dates in all")
    for name in ("currency_pegs", "power_prices"):
        stored = np.load(CASES.parents[1] / f"data/truth/{name}.npz")
        days = pd.to_datetime(stored["dates"])
        table = st.change_test(pd.DataFrame(stored["series"], days, stored["labels"])).changes
        pairs = (
            stored["labels"][stored["change_pairs"]] if "change_pairs" in stored else ["LTL", "LVL", "MTL"]
        )
        for day, nodes in zip(days[stored["changes"]], pairs, strict=True):
            one = table.iloc[(table.time - day).abs().argmin()]
            span = f"{one.earliest:%Y-%m-%d} to {one.latest:%Y-%m-%d}"
            row(f"{nodes}, {day:%Y-%m-%d}", f"{one.time:%Y-%m-%d}", span, one.nodes[:4], len(table))


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(level, harder, netsim, splices, power, dates, markets)
