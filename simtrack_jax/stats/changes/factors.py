"""Hidden common causes. One that grows louder raises every correlation, though no link has changed."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Float

from simtrack_jax.stats.changes.features import Features, NodePairs

FEWEST_NODES = 5  # among fewer, a common cause cannot be told from links
_GAP = 1.6  # the last factor's eigenvalue over the next
_NOTABLE_LOADING, _MOST_NODES = 0.2, 2 / 3  # a factor loads so much on so many; on fewer it is a cluster
_LOUDNESS = np.geomspace(0.1, 10, 9)  # of a factor's variance, relative to its usual one
_NEGLIGIBLE = 0.01  # of the largest movement
_ROUNDS = 30


def loadings(pairs: NodePairs, factors: int | str) -> Float[np.ndarray, "N H"]:
    """By principal axes, in which the pairs that fit badly, as links do, count for less."""
    correlations = pairs.correlations()
    if factors == "auto":
        factors = _count(correlations)
    assert isinstance(factors, int)
    target, apart = correlations, ~np.eye(len(correlations), dtype=bool)
    for _ in range(_ROUNDS if factors else 1):
        roots, vectors = (part[..., len(target) - factors :] for part in np.linalg.eigh(target))
        found = vectors * np.sqrt(np.maximum(roots, 0))
        found /= np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1)
        misfit = (correlations - found @ found.T) * apart
        limit = 2 * np.median(np.abs(misfit[apart]))
        target = found @ found.T + misfit.clip(-limit, limit)
    return found


def _count(correlations: Float[np.ndarray, "N N"]) -> int:
    """The last large ratio of eigenvalues (after Ahn and Horenstein), if a factor reaches most nodes."""
    if (nodes := len(correlations)) < FEWEST_NODES:
        return 0
    roots, vectors = (part[..., ::-1][..., : nodes // 3 + 1] for part in np.linalg.eigh(correlations))
    roots = np.maximum(roots, 0.1)
    reach = (np.abs(vectors) * np.sqrt(roots) > _NOTABLE_LOADING).mean(axis=0)
    gaps = roots[:-1] / roots[1:] * (roots[:-1] > 1) * (reach[0] > _MOST_NODES)
    return int(np.flatnonzero(gaps >= _GAP).max(initial=-1)) + 1


def movements(pairs: NodePairs, found: Float[np.ndarray, "N H"]) -> Float[np.ndarray, "S N N"]:
    """What Kendall's τ does as each factor, and each mixture of two, grows louder or fainter."""
    correlations, moved = pairs.correlations(), []
    mixtures = [(a + sign * b) / 2**0.5 for a, b in itertools.combinations(found.T, 2) for sign in (1, -1)]
    for shared in [found @ found.T, *(np.outer(one, one) for one in [*found.T, *mixtures])]:
        for loudness in _LOUDNESS:
            covariance = correlations + (loudness - 1) * shared
            scale = np.sqrt(np.diag(covariance))
            moved.append(
                np.arcsin((covariance / np.outer(scale, scale)).clip(-1, 1)) - np.arcsin(correlations)
            )
    return np.array(moved)


def steady(view: Features, moved: Float[np.ndarray, "S N N"], usual: Float[np.ndarray, " F"]) -> Features:
    """The view as it would be if the factors kept one loudness."""
    _, sizes, directions = np.linalg.svd(moved[:, *view.simplices.T], full_matrices=False)
    directions = directions[sizes > _NEGLIGIBLE * sizes[0]][: len(usual) // 3]
    weighted = directions * (view.weights > 0)[:, None]
    amounts = np.linalg.pinv(weighted @ directions.T, 1e-3, hermitian=True) @ (
        weighted @ (view.values - usual)[..., None]
    )
    return dataclasses.replace(view, values=(view.values - amounts[..., 0] @ directions).astype(np.float32))
