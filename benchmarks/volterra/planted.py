"""Planted complexes, and signals on them from the package's simulator and from plain NumPy."""

from collections.abc import Iterator

import jax
import numpy as np

import simtrack_jax as st

STEPS, SAMPLES = 30, 200
_BURN_IN = 50


def planted_params(nodes: int, triangle_gain: float) -> st.Params:
    """About 5.5 neighbours a node at every step, which leaves room for each triangle's 5 % of variance."""
    density = 5.5 / (nodes - 1)
    return st.Params(
        dynamics={
            "edge_birth": 0.05 * density / (1 - density),
            "edge_survival": 0.95,
            "triangle_birth": 0.2,
            "triangle_survival": 0.95,
        },
        initial={"edge": density, "fill": 0.5},
        structural={"triangle_gain": triangle_gain},
    )


def simulated(
    seed: int,
    model: str,
    *,
    nodes: int = 20,
    steps: int = STEPS,
    samples: int = SAMPLES,
    products: bool = True,
) -> tuple[st.Complex, np.ndarray]:
    """From `st.simulate`. The complex depends on the seed alone, so every model gets the same edges."""
    # These gains put about 5 % of a node's variance in each term, as `variance_share` confirms.
    gain = {"volterra": 0.5, "volterra-lag": 0.32}[model] if products else 0.0
    truth, signals = st.simulate(
        jax.random.key(seed),
        st.Candidates.complete(nodes),
        planted_params(nodes, gain),
        steps=steps,
        features=samples,
        measurement=model,
    )
    return jax.tree.map(np.asarray, truth), np.asarray(signals.nodes)


def noise(rng: np.random.Generator, kind: str, shape: tuple[int, int]) -> np.ndarray:
    """Unit variance, (N, M). A shared Student-t scale makes all nodes large at once."""
    if kind == "Gaussian":
        return rng.normal(size=shape)
    scales = rng.chisquare(5, size=shape[1] if kind == "Student-t, shared scale" else shape) / 3
    return rng.normal(size=shape) / np.sqrt(scales)


def by_hand(
    seed: int, truth: st.Complex, *, lag: int, kind: str = "Gaussian", share: float = 0.0
) -> np.ndarray:
    """Signals that owe nothing to the package's simulator: unequal gains, persistence, another saturation.

    Args:
        share: the rough share of a node's variance in each triangle's term. Only a lag allows one.
    """
    rng = np.random.default_rng(seed)
    candidates = st.Candidates.complete(20)

    def gains(*shape: int) -> np.ndarray:
        return rng.choice([-1, 1], shape) * rng.uniform(0.75, 1.25, shape)

    tails, heads = candidates.edge_nodes.T
    linear, quadratic = 0.2 * gains(2, len(tails)), np.sqrt(share) * gains(3, candidates.num_triangles)
    steps = []
    for edges, triangles in zip(*truth, strict=True):
        mixing = np.zeros((20, 20))
        mixing[tails, heads], mixing[heads, tails] = linear[0] * edges, linear[lag] * edges
        shocks = noise(rng, kind, (20, _BURN_IN + SAMPLES))
        if not lag:
            values, vectors = np.linalg.eigh(mixing)
            values *= min(1, 0.8 / values[-1])
            steps.append(vectors / np.sqrt(1 - values) @ vectors.T @ shocks[:, -SAMPLES:])
            continue
        corners, terms = candidates.triangle_nodes[triangles].T, quadratic[:, triangles]
        mixing += 0.2 * np.eye(20)
        used = (mixing**2).sum(1) + np.bincount(corners.ravel(), terms.ravel() ** 2, 20)
        series = shocks * np.sqrt(np.maximum(1 - used, 0.2))[:, None]
        for now in range(1, series.shape[1]):
            past = series[:, now - 1].clip(-2.25, 2.25)  # the bound keeps the recursion stable
            products = terms * past[np.roll(corners, 1, 0)] * past[np.roll(corners, 2, 0)]
            series[:, now] += mixing @ past + np.bincount(corners.ravel(), products.ravel(), 20)
        steps.append(series[:, -SAMPLES:])
    return np.array(steps)


def variance_share(truth: st.Complex, signals: np.ndarray, lag: int) -> float:
    """The mean share of a node's variance in one triangle's term, by least squares on the true complex."""
    return float(np.mean(list(_shares(truth, signals, lag))))


def _shares(truth: st.Complex, signals: np.ndarray, lag: int) -> Iterator[float]:
    candidates = st.Candidates.complete(signals.shape[1])
    for edges, triangles, samples in zip(*truth, signals, strict=True):
        samples = (samples - samples.mean(1, keepdims=True)) / samples.std(1, keepdims=True)
        inputs = samples[:, : samples.shape[1] - lag]
        for node, target in enumerate(samples[:, lag:]):
            near = [a + b - node for a, b in candidates.edge_nodes[edges] if node in (a, b)] + [node] * lag
            facing = [trio[trio != node] for trio in candidates.triangle_nodes[triangles] if node in trio]
            products = [inputs[pair].prod(0) for pair in facing]
            columns = np.column_stack([*products, *inputs[near], np.ones(len(target))])
            fit = np.linalg.lstsq(columns, target)[0]
            chance = np.var(target - columns @ fit) / len(target)
            yield from (fit**2 * columns.var(0))[: len(products)] - chance
