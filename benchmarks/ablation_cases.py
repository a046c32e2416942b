"""The cases of `benchmarks.ablation`, each as a score between 0 and 1. Long recordings are cut short."""

import functools
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np
import pandas as pd

import simtrack_jax as st
from benchmarks import nuisances, recordings
from benchmarks.recordings import a_step, auc, f1, marked, stored, trials
from benchmarks.volterra import planted
from benchmarks.volterra.real import read_tables

_SEEDS = range(2)
_LONGEST = 3_000  # samples
_SOURCES = {"a hub with gaps": (0, 0, 0), "a chain with gaps": (0, 1, 2, 3)}  # of the nodes from 1


def _with_no_triangle(result: st.Result, score: float) -> float:
    """Each false triangle a step costs as much as a false edge would."""
    return score / (1 + a_step(result.triangles) / max(a_step(result.edges), 1))


def _ranked(data: object, truth: np.ndarray, **options: object) -> float:
    result, judged = st.track(data, **options), ~np.ma.getmaskarray(truth).reshape(-1, truth.shape[-1])[0]
    return _with_no_triangle(result, auc(result.edges[:, judged], np.asarray(truth)[..., judged]))


def _found(data: object, edges: np.ndarray, triangles: np.ndarray | None = None, **options: object) -> float:
    """The F1 of the edges, or the mean of both levels' if there are true triangles."""
    result = st.track(data, **options)
    score = f1(result.edges >= 0.5, edges)
    if triangles is None:
        return _with_no_triangle(result, score)
    return (score + f1(result.triangles >= 0.5, triangles)) / 2


def _body(name: str) -> float:
    series, true, moving = recordings.reference()["rotating_body"](name, 95)
    result = st.track(series, window=95)
    found, truth = (
        result.triangles >= 0.5,
        np.array([tuple(one) in true for one in result.triangle_nodes.tolist()]),
    )
    return f1(found[moving], truth) - found[~moving][:, ~truth].mean()


def _circuit(name: str) -> float:
    case = stored(name)
    result = st.track(case["series"][:_LONGEST].astype(float))
    if not case["edges"].size:
        return 1 / (1 + a_step(result.edges))
    return _with_no_triangle(result, f1(result.edges >= 0.5, marked(result, case["edges"])))


def _graph(name: str, score: Callable[..., float], count: int) -> float:
    return np.mean(
        [score(series, truth, window=window) for series, truth, window in islice(trials(name), count)]
    )


def _pegs() -> float:
    pegs = stored("currency_pegs")
    result = st.track(pegs["series"])
    middles = result.times + (result.times[1] - result.times[0]) // 2
    found = result.edges[:, recordings.among(result, pegs["pairs"])] >= 0.5
    return _with_no_triangle(result, f1(found, pegs["present"][middles] > 0))


def _stocks() -> float:
    prices = pd.read_csv(recordings.SHARED / "data/signals/stock_prices.csv.gz", index_col=0)[-_LONGEST:]
    groups = [group.split() for group in recordings.SECTORS.split(";")]
    sectors = np.array([[stock in group for group in groups] for stock in prices])
    return _ranked(prices.to_numpy(), (sectors @ sectors.T)[np.triu_indices(len(sectors), 1)], window=63)


def _lagged(name: str, runs: slice | int, **options: object) -> float:
    case = stored(name)
    nodes = st.Candidates.complete(len(case["adjacency"]))
    filled = {tuple(sorted(one)) for one in case.get("triangles", np.zeros((0, 3))).tolist()}
    triangles = np.array([tuple(one) in filled for one in nodes.triangle_nodes.tolist()]) if filled else None
    edges = case["adjacency"][tuple(nodes.edge_nodes.T)] > 0
    return _found(case["series"][runs], edges, triangles, **options)


def _switching() -> float:
    case = stored("tvc_sim4")
    course = st.track(case["series"][1, :_LONGEST], window=5).edge_strengths[:, 0].repeat(5)
    return auc(course[None], case["state"][1, :_LONGEST])


def _planted(model: str, missing: float) -> float:
    truth, signals = _simulated(model)
    return _found(np.where(np.random.default_rng(0).random(signals.shape) < missing, np.nan, signals), *truth)


@functools.cache
def _simulated(model: str) -> tuple[st.Complex, np.ndarray]:
    return planted.simulated(0, model)


def _missed(kind: str, seed: int) -> float:
    draw, simplices, on = nuisances.MISSED[kind]
    result = st.track(draw(np.random.default_rng(seed)), window=nuisances.WINDOW)
    found, false = nuisances.present(result, simplices)
    wrong = np.abs(found - np.broadcast_to(on, nuisances.SAMPLES)[:: nuisances.WINDOW]).mean()
    return (1 - wrong) / (1 + false.mean() / len(simplices))


def _invented(kind: str, seed: int) -> float:
    """The first seed has no links."""
    found, false = nuisances.under_nuisance(kind, seed, seed > 0)
    return (1 + found if seed else 2) / 2 / (1 + false / len(nuisances.PAIRS))


def _tails(kind: str, seed: int) -> float:
    a, b = np.triu_indices(nuisances.NODES, 1)
    return _found(nuisances.TAILS[kind](np.random.default_rng(seed)), b - a <= 2, window=nuisances.WINDOW)


def _rare(kind: str, seed: int) -> float:
    result = st.track(nuisances.RARE[kind](np.random.default_rng(seed)), window=nuisances.WINDOW)
    return 1 / (1 + (result.edges >= 0.5).any(0).sum())


def _with_gaps(kind: str, seed: int) -> float:
    """Strong links, and a quarter of the readings missing."""
    rng, sources = np.random.default_rng(seed), _SOURCES[kind]
    series = nuisances.white(rng)
    for target, source in enumerate(sources, 1):
        series[:, target] = 0.45 * series[:, target] + 0.9 * series[:, source]
    series[rng.random(series.shape) < 0.25] = np.nan
    result = st.track(series, window=nuisances.WINDOW)
    found, false = nuisances.present(result, {(source, target) for target, source in enumerate(sources, 1)})
    return found.mean() / (1 + false.mean() / len(sources))


def _very_narrow() -> float:
    draws = (nuisances.white(np.random.default_rng(seed), shape=(1800, 8)) for seed in _SEEDS)
    bands = (nuisances._filtered(one, (0.1, 0.11))[600:-600] for one in draws)
    return np.mean([1 / (1 + a_step(st.track(one, window=30, cycle=False).edges)) for one in bands])


def _chaos() -> float:
    found, false = np.mean([nuisances.lorenz96(seed) for seed in _SEEDS], 0)
    return found / (1 + false / (3 * nuisances.NODES))


def _over_seeds(score: Callable[[str, int], float], kinds: Iterable[str]) -> dict[str, Callable[[], float]]:
    return {kind: lambda kind=kind: np.mean([score(kind, seed) for seed in _SEEDS]) for kind in kinds}


@functools.cache
def cases() -> dict[str, Callable[[], float]]:
    case = functools.partial
    return {
        **{name: case(_body, name) for name in ("imu_fast", "imu_slow")},
        **{
            name: case(_circuit, name)
            for name in ("circuit_ring", "electrochemical_uncoupled", "coupled_maps")
        },
        **{name: case(_ranked, *table) for name, table in read_tables().items()},
        "pegs": _pegs,
        "stocks": _stocks,
        "danube-spliced": case(_graph, "danube-spliced", _ranked, 1),
        "netsim": case(_graph, "netsim", _found, 8),
        "netsim-spliced": case(_graph, "netsim-spliced", _found, 1),
        "unequal": case(_graph, "unequal", _found, 1),
        "switching": _switching,
        "Lorenz 96": _chaos,
        "a very narrow band": _very_narrow,
        "optoelectronic": case(_lagged, "optoelectronic", slice(None)),
        "contagion": case(_lagged, "contagion", 0, window=500),
        "planted": case(_planted, "volterra", 0),
        "planted, lagged, with gaps": case(_planted, "volterra-lag", 0.2),
        **_over_seeds(_missed, nuisances.MISSED),
        **_over_seeds(_invented, nuisances.INVENTED),
        **_over_seeds(_tails, nuisances.TAILS),
        **_over_seeds(_rare, nuisances.RARE),
        **_over_seeds(_with_gaps, _SOURCES),
    }
