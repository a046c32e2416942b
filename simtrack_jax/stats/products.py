"""Whether a node follows the product of two others, at the same sample or one sample later.

Every value is an odd function of the signals. So a product's score has mean 0 for any signals that would look
the same upside down, whatever their links, tails and loudness.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy import special, stats

MOST_NODES = 150  # all their triples make 3 million terms
_MOST_TERMS = 200
_RIDGE = 0.05  # on the correlations, so that a copy of a node does not explain all of it


class Sides(NamedTuple):
    """Both sides of every node's equation in R trials, with NaN in the gaps.

    Attributes:
        targets: each node's innovation, less what the others' explain of it.
        sources: the innovations, and the signals one sample earlier.
    """

    targets: Float[np.ndarray, "n R N"]
    sources: Float[np.ndarray, "2 n R N"]

    @classmethod
    def of(
        cls, signals: Float[np.ndarray, "n R N"], shocks: np.ndarray, starts: Int[np.ndarray, " B"]
    ) -> Self:
        """By rank within the pieces that begin at `starts`, which takes out each one's gain and offset."""
        _, trials, nodes = signals.shape
        earlier = np.concatenate([np.full_like(signals[:1], np.nan), signals[:-1]])
        now, before = (
            np.concatenate(
                list(map(normal_scores, np.split(values.reshape(-1, nodes), trials * starts[1:])))
            ).reshape(values.shape)
            for values in (shocks, earlier)
        )
        rows = np.nan_to_num(now).reshape(-1, nodes)
        precision = np.linalg.inv(rows.T @ rows / len(rows) + _RIDGE * np.eye(nodes))
        targets = (rows @ (precision / np.sqrt(np.diag(precision)))).reshape(now.shape)
        return cls(np.where(np.isnan(now), np.nan, targets).astype(np.float32), np.stack([now, before]))

    def split(self, starts: Int[np.ndarray, " B"]) -> Iterator["Sides"]:
        return map(Sides, np.split(self.targets, starts[1:]), np.split(self.sources, starts[1:], axis=1))

    def series(self, terms: Int[np.ndarray, "D 4"]) -> Float[np.ndarray, "n D"]:
        """Its mean is the correlation of target and product. A term is a lag, two sources and a target."""
        lag, first, second, target = terms.T
        sources = np.moveaxis(self.sources, 0, 2)
        product, targets = sources[:, :, lag, first] * sources[:, :, lag, second], self.targets[..., target]
        product, targets = product + 0 * targets, targets + 0 * product
        product -= known_mean(product, (0, 1))
        size = np.sqrt(known_mean(product**2, (0, 1)) * known_mean(targets**2, (0, 1)))
        return known_mean(product * targets, 1) / np.where(size > 0, size, np.nan)


def known_mean(values: np.ndarray, axis: int | tuple[int, ...] = 0) -> np.ndarray:
    """`np.nanmean`, without its warning where all are missing."""
    count = (~np.isnan(values)).sum(axis)
    return np.nansum(values, axis) / np.where(count > 0, count, np.nan)


def normal_scores(values: Float[np.ndarray, "n *C"]) -> Float[np.ndarray, "n *C"]:
    """Each channel made Gaussian by rank, with mean 0."""
    seen = np.isfinite(values)
    ranks = stats.rankdata(np.where(seen, values, np.inf), axis=0)
    scores = special.ndtri(np.where(seen, (ranks - 0.375) / (seen.sum(0) + 0.25), np.nan))  # Blom's
    return (scores - known_mean(scores)).astype(np.float32)


def notable_terms(blocks: Iterable[Sides], nodes: int) -> Int[np.ndarray, "D 4"]:
    """The products that show in the blocks, whatever their order, and each triangle in one equation a lag."""
    first, second = np.triu_indices(nodes, 1)

    def sums(block: Sides) -> tuple[np.ndarray, np.ndarray]:
        targets = np.nan_to_num(block.targets).reshape(-1, nodes)
        sources = np.nan_to_num(block.sources).reshape(2, -1, nodes)
        products = sources[..., first] * sources[..., second]
        products = (products - products.mean(axis=1, keepdims=True)).swapaxes(1, 2)
        return products @ targets, products**2 @ targets**2

    surprise = notability(map(sums, blocks))
    pairs = np.arange(len(first))
    surprise[:, pairs, first] = surprise[:, pairs, second] = -1
    lag, pair, target = np.nonzero(surprise > 0)
    terms = np.column_stack([lag, first[pair], second[pair], target])[np.argsort(-surprise[surprise > 0])]
    triangles = np.column_stack([terms[:, 0], np.sort(terms[:, 1:])])
    return terms[np.sort(np.unique(triangles, axis=0, return_index=True)[1])[:_MOST_TERMS]]


def notability(blocks: Iterable[Sequence[Float[np.ndarray, "*S"]]]) -> Float[np.ndarray, "*S"]:
    """Positive where the blocks' (scores, variances) are far from 0, in their sum or in their squares.

    Neither depends on which block is which, so a test between blocks may look at these terms alone.
    """
    total, variance, squares, count = np.zeros((4, 1), np.float32)
    for scores, variances in blocks:
        total, variance, count = total + scores, variance + variances, count + (variances > 0)
        squares = squares + scores**2 / np.where(variances > 0, variances, np.inf)
    mean, count = total**2 / np.where(variance > 0, variance, np.inf), np.maximum(count, 1)
    # Most terms are absent, so their medians show what autocorrelation adds to the variances.
    mean /= max(np.median(mean) / stats.chi2.median(1), 1)
    energy = squares / count / max(float(np.median(squares / count)), 1)
    energy = (np.cbrt(energy) - 1 + 2 / (9 * count)) / np.sqrt(2 / (9 * count))  # Wilson and Hilferty's z
    return np.asarray(np.maximum(mean, energy * np.abs(energy)) - 2 * np.log(mean.size) - 4)
