"""The exact forward and backward algorithm, by enumerating every complex. Four nodes have 113."""

import itertools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp

import simtrack_jax as st


def boundaries(candidates: st.Candidates) -> tuple[Float[np.ndarray, "N E"], Float[np.ndarray, "E T"]]:
    """Dense B₁ and B₂, from the node numbers alone."""
    first = np.zeros((candidates.num_nodes, candidates.num_edges))
    second = np.zeros((candidates.num_edges, candidates.num_triangles))
    for edge, (a, b) in enumerate(candidates.edge_nodes):
        first[[a, b], edge] = -1, 1
        for triangle, (i, j, k) in enumerate(candidates.triangle_nodes):
            cycle = [(i, j), (j, k), (k, i)]
            second[edge, triangle] = ((a, b) in cycle) - ((b, a) in cycle)
    return first, second


def log_likelihood(
    candidates: st.Candidates, params: st.Params, state: Float[np.ndarray, " D"], now: st.Signals
) -> float:
    """The density of one step's samples under the curl model, with missing entries integrated out."""
    total = 0.0
    levels = np.split(state, [candidates.num_edges])
    sections = params.node_signal, params.edge_signal
    for samples, boundary, present, section in zip(
        (now.nodes, now.edges), boundaries(candidates), levels, sections, strict=True
    ):
        if samples is None:
            continue
        identity = np.eye(len(boundary))
        clean = section.scale**2 * np.linalg.inv(
            identity + section.coupling * (boundary * present) @ boundary.T
        )
        covariance = clean + section.noise * np.diag(clean).mean() * identity
        samples = np.asarray(samples)
        for sample in np.split(samples, samples.shape[1], 1) if np.isnan(samples).any() else [samples]:
            seen = ~np.isnan(sample[:, 0])
            block, sample = covariance[np.ix_(seen, seen)], sample[seen]
            volume = sample.shape[1] * np.linalg.slogdet(2 * np.pi * block)[1]
            total -= (volume + (sample * np.linalg.solve(block, sample)).sum()) / 2
    return total


def chain(candidates: st.Candidates, params: st.Params) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every complex as a row of 0 and 1, its probability at the first step, and the transition matrix."""
    states = np.array(list(itertools.product((0, 1), repeat=candidates.num_edges + candidates.num_triangles)))
    edges, triangles = np.split(states, [candidates.num_edges], axis=1)
    closed = edges[:, candidates.triangle_edges].all(axis=2)
    valid = (triangles <= closed).all(axis=1)
    states, edges, triangles, closed = states[valid], edges[valid], triangles[valid], closed[valid]

    def probabilities(edge: np.ndarray, fill: np.ndarray) -> np.ndarray:
        filling = np.where(closed, np.where(triangles, fill, 1 - fill), 1)
        return np.where(edges, edge, 1 - edge).prod(axis=1) * filling.prod(axis=1)

    rates = params.dynamics
    rows = zip(
        np.where(edges, rates.edge_survival, rates.edge_birth),
        np.where(triangles, rates.triangle_survival, rates.triangle_birth),
        strict=True,
    )
    return (
        states,
        probabilities(params.initial.edge, params.initial.fill),
        np.array([probabilities(*row) for row in rows]),
    )


def forward_backward(
    candidates: st.Candidates, params: st.Params, signals: st.Signals, rates: Callable | None = None
) -> tuple[Float[np.ndarray, "K D"], Float[np.ndarray, "K D"], Float[np.ndarray, " K"]]:
    """The filtered and the smoothed marginals, and each step's log evidence."""
    states, belief, transition = chain(candidates, params)
    gaps = np.ones(len(signals), int) if signals.elapsed is None else np.asarray(signals.elapsed, int)
    once = [transition] * len(signals)
    if rates is not None:
        once = [chain(candidates, params.replace(rates(params, now)))[2] for now in signals.inputs]
    moves = [np.linalg.matrix_power(*move) for move in zip(once, (0, *gaps[1:]), strict=True)]
    filtered, evidence = [], []
    for now, move in zip(signals, moves, strict=True):
        fits = np.array([log_likelihood(candidates, params, state, now) for state in states])
        if now.known_edges is not None:
            fits[(states[:, : candidates.num_edges] == 1 - now.known_edges[None]).any(axis=1)] = -np.inf
        evidence.append(logsumexp(fits, b=belief @ move))
        belief = belief @ move * np.exp(fits - evidence[-1])
        filtered.append(belief)
    smoothed = [belief]
    for belief, move in zip(filtered[-2::-1], moves[:0:-1], strict=True):
        smoothed.insert(0, belief * (move @ (smoothed[0] / np.maximum(belief @ move, 1e-300))))
    return np.array(filtered) @ states, np.array(smoothed) @ states, np.array(evidence)
