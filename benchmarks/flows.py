"""Flows whose links differ in size: real ones, shuffled ones, and planted triangles.

Run `python -m benchmarks.flows [real] [synthetic]`. "One scale" is the same call with every link held to one.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

import simtrack_jax as st
from benchmarks.exact import boundaries
from benchmarks.own_files import SIGNALS, road_network
from benchmarks.table import header, row, run_jobs

ONE_SCALE = {"edge_signal.cancellation": 0, "edge_signal.loudness": 0}
STEPS, SAMPLES, TRIALS = 30, 20, 3
Trial = tuple[Float[np.ndarray, "K E M"], Bool[np.ndarray, "K T"]]


def filled(data: st.Dataset, **options: Any) -> Bool[np.ndarray, "K T"]:
    with warnings.catch_warnings(action="ignore", category=st.DataWarning):
        return st.track(data, known_edges=True, **options).triangles >= 0.5


def shuffled(data: st.Dataset) -> st.Dataset:
    """Each link's readings in an order of their own, which leaves nothing between links."""
    steps, links, samples = data.edge_signals.shape
    series = np.random.default_rng(0).permuted(np.hstack(data.edge_signals), axis=1)
    return data.replace(edge_signals=series.reshape(links, steps, samples).swapaxes(0, 1))


def real() -> None:
    if not SIGNALS.is_dir():
        print("Skipped the real flows: they are not in ../shared. docs/data.md says where to get them.")
        return
    with warnings.catch_warnings(action="ignore", category=st.DataWarning):
        traffic = st.io.read_signals(SIGNALS / "cmu_traffic.csv.gz", window=24)
        rates = st.io.read_signals(SIGNALS / "exchange_rates.csv.gz", window=1)
    header("flows", "window", "triangles filled", "with one scale")
    for name, data in (
        ("traffic", traffic),
        ("traffic, shuffled", shuffled(traffic)),
        ("exchange rates", rates),
    ):
        shares = (f"{filled(data, params=params).mean():.1%}" for params in (None, ONE_SCALE))
        row(name, data.edge_signals.shape[-1], *shares)


def quiet_clique(rng: np.random.Generator, candidates: st.Candidates, loud: float) -> Trial:
    """Independent flows, of size 1 among the first four nodes."""
    sizes = np.where((np.asarray(candidates.edge_nodes) < 4).all(axis=1), 1, loud)[:, None]
    return sizes * rng.normal(size=(STEPS, len(sizes), SAMPLES)), np.zeros(
        (STEPS, candidates.num_triangles), bool
    )


def planted(rng: np.random.Generator, candidates: st.Candidates, *, busy: bool) -> Trial:
    """Triangles that share no link, each filled half of the time, among links of sizes 1 to 1,000.

    In a filled one, the largest link balances the other two to within a quarter of their size. Busy links
    also have means, Student-t tails and a size that changes with the step.
    """
    sides, curl = np.asarray(candidates.triangle_edges), boundaries(candidates)[1]
    sizes = 10 ** rng.uniform(0, 3, (candidates.num_edges, 1))
    flows = sizes * rng.normal(size=(STEPS, len(sizes), SAMPLES))
    if busy:
        flows = (rng.standard_t(3, flows.shape) + 3 * rng.normal(size=sizes.shape)) * sizes
        flows *= rng.lognormal(0, 0.5, (STEPS, len(sizes), 1))
    truth, used = np.zeros((STEPS, len(sides)), bool), set()
    for triangle in rng.permutation(len(sides)):
        if used.isdisjoint(sides[triangle]):
            used.update(sides[triangle])
            truth[:, triangle] = when = (rng.integers(2) + (rng.random(STEPS) < 0.1).cumsum()) % 2 == 1
            largest = sides[triangle][sizes[sides[triangle]].argmax()]
            others = flows[:, largest] - curl[largest, triangle] * (curl[:, triangle] @ flows)
            error = others.std(axis=1, keepdims=True) / 4 * rng.normal(size=others.shape)
            flows[when, largest] = (others + error)[when]
    return flows, truth


def synthetic() -> None:
    seven, twelve = st.Candidates.complete(7), st.Candidates.complete(12)
    roads = road_network(600, np.random.default_rng(0))
    cases: dict[str, tuple[st.Candidates, Callable[..., Trial], dict[str, Any]]] = {
        "independent, sizes 1 and 100": (seven, quiet_clique, {"loud": 100}),
        "independent, sizes 1 and 2": (seven, quiet_clique, {"loud": 2}),
        "planted, all pairs of 12 nodes": (twelve, planted, {"busy": False}),
        "planted, 600 roads": (roads, planted, {"busy": False}),
        "planted, 600 busy roads": (roads, planted, {"busy": True}),
    }
    header("flows", "triangle F1", "with one scale")
    for name, (candidates, draw, settings) in cases.items():
        scores = []
        for seed in range(TRIALS):
            flows, truth = draw(np.random.default_rng(seed), candidates, **settings)
            data = st.Dataset(edge_signals=flows, edge_nodes=candidates.edge_nodes)
            scores.append(
                [st.metrics.f1(filled(data, params=one), truth).mean() for one in (None, ONE_SCALE)]
            )
        row(name, *np.mean(scores, axis=0).tolist())


if __name__ == "__main__":
    run_jobs(real, synthetic)
