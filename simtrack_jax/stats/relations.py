"""Each recording's strengths, measured so that their mean depends on neither its length nor its smoothness.

A tracker shrinks an estimate by how sure it is, and that alone would tell long recordings from short ones.
Here every recording is cut into pieces of one length, and each is whitened and measured alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from simtrack_jax.stats import products, samples
from simtrack_jax.stats.changes.features import cancellation
from simtrack_jax.stats.products import Sides, known_mean
from simtrack_jax.topology import Candidates

_FEW = 0.1  # of the recordings: so many may be shorter than a piece, or lack a node that is held fixed
_LEAST_RIDGE = 0.01  # so that a common reference or a total, which leaves no residual, does no harm
_FEWEST_TO_RANK, _BLOCK = 150, 256
_FEWEST_SAMPLES = 4


class Relations(NamedTuple):
    """Column s is the `measures[s]` of the simplex `nodes[s]`, whose third node is −1 if it is an edge."""

    nodes: Int[np.ndarray, "S 3"]
    measures: Shaped[np.ndarray, " S"]
    values: Float[np.ndarray, "R S"]


def measure(
    nodes: Sequence[Float[np.ndarray, "K N M0"]],
    flows: Sequence[Float[np.ndarray, "K E M1"]],
    candidates: Candidates,
    *,
    with_products: bool,
) -> Relations:
    """Every candidate edge, and the lagged links and products that show, in whichever recordings."""
    parts = _of_nodes(_pieces(nodes), candidates, with_products) if nodes else []
    if flows and candidates.num_triangles:
        values = [[_cancellation(piece, candidates) for piece in own] for own in _pieces(flows)]
        parts.append((np.asarray(candidates.triangle_nodes), "cancellation", values))
    return Relations(
        np.array([[*row, -1][:3] for rows, _, _ in parts for row in rows], int).reshape(-1, 3),
        np.array([name for rows, name, _ in parts for _ in rows], str),
        np.hstack(
            [np.zeros((len(nodes or flows), 0))]
            + [np.array([known_mean(np.array(own, float)) for own in values]) for _, _, values in parts]
        ),
    )


def _pieces(recordings: Sequence[np.ndarray]) -> list[list[samples.Samples]]:
    """Pieces overlap as far as they must to use every sample."""
    runs = [samples.unroll(windows) for windows in recordings]
    length = int(np.quantile([len(run.values) for run in runs], _FEW, method="lower"))

    def cut(run: samples.Samples) -> list[samples.Samples]:
        starts = np.linspace(0, max(len(run.values) - length, 0), -(-len(run.values) // length)).astype(int)
        return [run._replace(values=run.values[at : at + length]) for at in starts]

    return list(map(cut, runs))


def _sides(piece: samples.Samples) -> Sides:
    count, length = len(piece.values), max(piece.window, _FEWEST_TO_RANK)
    starts = np.arange(parts := max(count // length, 1)) * count // parts
    return Sides.of(piece.values[:, None], samples.prewhiten_alike(piece.values)[:, None], starts)


def _of_nodes(
    pieces: list[list[samples.Samples]], candidates: Candidates, with_products: bool
) -> list[tuple[np.ndarray, str, list]]:
    edges, count = np.asarray(candidates.edge_nodes), candidates.num_nodes
    sides = [[_sides(piece) for piece in own] for own in pieces]
    shocks = [[one.sources[0, :, 0] for one in own] for own in sides]
    held = np.mean([np.isfinite(np.vstack(own)).any(axis=0) for own in shocks], axis=0) >= 1 - _FEW
    ridge = max((held.sum() / np.median([len(own[0]) for own in shocks])) ** 2, _LEAST_RIDGE)
    parts = [(edges, "strength", [[_partial(one, held, ridge)[*edges.T] for one in own] for own in shocks])]

    pairs = np.vstack([edges, edges[:, ::-1]])
    steps = [list(map(_before_and_new, own)) for own in shocks]
    known = (np.nan_to_num(one) for own in steps for one in own)
    scores = (((a.T @ b)[*pairs.T], ((a**2).T @ b**2)[*pairs.T]) for a, b in known)
    pairs = pairs[products.notability(scores) > 0]
    lagged = [[_correlations(*one)[*pairs.T] for one in own] for own in steps]
    parts.append((pairs, "lagged strength", lagged))

    if with_products and 2 < count <= products.MOST_NODES:
        blocks = (
            part for own in sides for one in own for part in one.split(np.arange(0, len(one.targets), _BLOCK))
        )
        terms, allowed = (
            products.notable_terms(blocks, count),
            set(map(tuple, candidates.triangle_nodes.tolist())),
        )
        terms = terms[np.array([tuple(sorted(term[1:])) in allowed for term in terms.tolist()], bool)]
        for lag in np.unique(terms[:, 0]):
            some = terms[terms[:, 0] == lag]
            named = (some[:, 1:], "lagged strength") if lag else (np.sort(some[:, 1:]), "strength")
            values = [[known_mean(one.series(some)) for one in own] for own in sides]
            parts.append((named[0], named[1], values))
    return parts


def _before_and_new(shocks: Float[np.ndarray, "n N"]) -> Float[np.ndarray, "2 n-1 N"]:
    """Each shock, and what it does not foretell of the node's next.

    A filtered signal cannot be made white, and its memory would carry a link at the same sample to the next.
    """
    before, after = shocks[:-1], shocks[1:]
    memory = np.nansum(before * after, axis=0) / np.maximum(np.nansum(before**2 + 0 * after, axis=0), 1e-20)
    return np.stack([before, after - memory * before])


def _correlations(
    left: Float[np.ndarray, "n N"], right: Float[np.ndarray, "n N"]
) -> Float[np.ndarray, "N N"]:
    """Of centred channels, over the samples that both have."""
    (a, in_a), (b, in_b) = (
        (np.nan_to_num(one.astype(float)), np.isfinite(one) + 0.0) for one in (left, right)
    )
    size = np.sqrt(((a**2).T @ in_b) * (in_a.T @ b**2))
    return np.asarray(a.T @ b / np.where((size > 0) & (in_a.T @ in_b >= _FEWEST_SAMPLES), size, np.nan))


def _partial(shocks: Float[np.ndarray, "n N"], held: Bool[np.ndarray, " N"], ridge: float) -> np.ndarray:
    """Each pair's correlation given the nodes that are `held`. One that a group lacks would link others."""
    plain = _correlations(shocks, shocks)
    roots, vectors = np.linalg.eigh(np.nan_to_num(plain))
    covariance = vectors * (np.maximum(roots, 0) + ridge) @ vectors.T
    precision = np.linalg.inv(covariance[np.ix_(held, held)])
    gains = precision @ covariance[np.ix_(held, ~held)]
    left = covariance[np.ix_(~held, ~held)] - covariance[np.ix_(~held, held)] @ gains
    found, own, others = np.zeros_like(plain), np.diag(precision), np.diag(left)
    found[np.ix_(held, held)] = -precision / np.sqrt(np.outer(own, own))
    found[np.ix_(~held, ~held)] = left / np.sqrt(np.outer(others, others))
    found[np.ix_(held, ~held)] = across = gains / np.sqrt(np.outer(own, others) + gains**2)
    found[np.ix_(~held, held)] = across.T
    return np.where(np.isnan(plain), np.nan, found)


def _cancellation(piece: samples.Samples, candidates: Candidates) -> Float[np.ndarray, " T"]:
    run = piece._replace(values=samples.prewhiten(piece.values), places=np.arange(len(piece.values)))
    view = cancellation(run, candidates, np.array([0, len(run.values)]))
    return np.where(view.weights[0] > 0, view.values[0], np.nan)
