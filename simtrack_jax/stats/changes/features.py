"""What is compared over time: one number for each block and simplex, which loudness does not move."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from simtrack_jax.stats.products import known_mean
from simtrack_jax.stats.samples import Samples
from simtrack_jax.topology import Candidates

_FARTHEST = 20  # samples between two that are compared, which keeps the cost linear in the block's length
_FEWEST_PAIRS = 3
_NOTABLE_T = 2
_RIDGE = 0.1  # on a mean τ matrix before it is inverted
_LEAST_EIGENVALUE = 0.02  # of correlations that are inverted: those from τ may have negative ones
_LASTING = 0.95  # of the blocks hold a node that is taken to have no outages
_WILD = 3  # standard deviations at which a sample is cut


@dataclasses.dataclass(frozen=True)
class Features:
    """A measure of each simplex in each block.

    Attributes:
        weights: in proportion to the number of samples behind each value, and 0 where it is missing.
        simplices: the nodes that each column is about.
        sampled: given some columns, series of the whole recording in which they show sample by sample.
    """

    values: Float[np.ndarray, "B F"]
    weights: Float[np.ndarray, "B F"]
    simplices: Int[np.ndarray, "F width"]
    measure: str
    sampled: Callable[[Int[np.ndarray, " D"]], Samples]

    def __getitem__(self, blocks: slice | Bool[np.ndarray, " B"]) -> Self:
        return dataclasses.replace(self, values=self.values[blocks], weights=self.weights[blocks])

    def mean(self) -> Float[np.ndarray, " F"]:
        return _ratio((self.weights * self.values).sum(axis=0), self.weights.sum(axis=0))

    def squares(self) -> Float[np.ndarray, " F"]:
        """The weighted sum of the blocks' squared differences from the mean."""
        return (self.weights * (self.values - self.mean()) ** 2).sum(axis=0)

    def deviations(self) -> Float[np.ndarray, "B F"]:
        """Each block's difference from the mean, which has mean 0 if nothing changed."""
        return (self.values - self.mean()) * _ratio(self.weights, self.weights.max(axis=0)) ** 0.5

    def whitened(self) -> Float[np.ndarray, "B F"]:
        """The deviations on one scale and, as far as is known how, uncorrelated."""
        deviations = self.deviations()
        power = (deviations**2).mean(axis=0)
        return _ratio(deviations, np.sqrt(power + power.mean()))

    def relevance(self) -> Float[np.ndarray, " F"]:
        """Near 1 for a simplex that shows in the stretch as a whole, and ⅓ for one that does not.

        One that is never there cannot have changed. A mean is independent of the contrasts about it.
        """
        direct = self.direct()
        noise = (direct.deviations() ** 2).mean(axis=0)
        squared_t = len(self.values) * _ratio(direct.mean() ** 2, (noise + noise.mean()) / 2)
        return np.sqrt(special.expit((squared_t - _NOTABLE_T**2) / 2))

    def direct(self) -> "Features":
        """The features by which a change is put down to single simplices."""
        return self

    def strengths(self) -> Float[np.ndarray, " F"]:
        """What a reader is told of each simplex."""
        return self.mean()

    def sizes(self, direct: Float[np.ndarray, " F"]) -> Float[np.ndarray, " F"]:
        """How far each simplex is from absent, given the mean of `direct()` and on its scale."""
        return np.abs(direct)


@dataclasses.dataclass(frozen=True)
class Taus(Features):
    """Kendall's τ of some pairs."""

    def strengths(self) -> Float[np.ndarray, " F"]:
        return np.sin(np.pi / 2 * self.mean().clip(-1, 1))


@dataclasses.dataclass(frozen=True)
class NodePairs(Taus):
    """The upper triangle of a correlation matrix."""

    def whitened(self) -> Float[np.ndarray, "B F"]:
        """Otherwise the sampling noise of a signal that all nodes share would drown every other change.

        Nodes with outages are only scaled down, by as much as that signal is. A matrix that held them would
        fit the noise of the blocks in which they are there, and those blocks would seem to differ.
        """
        taus, lasting = self._matrix(self.mean()), self._lasting()
        sides = np.eye(len(taus), dtype=taus.dtype) / np.sqrt(1 + _RIDGE + np.linalg.eigvalsh(taus)[-1])
        sides[np.ix_(lasting, lasting)] = _power(taus[np.ix_(lasting, lasting)], -0.5)
        return self._between(itertools.repeat(sides), self.deviations())

    def direct(self) -> Features:
        """Partial correlations, to first order in each block: one link moves many plain correlations.

        A block's deviations are among the nodes that it has, since others cannot cancel a signal that all
        share. Nor do nodes with outages cancel it for the rest: their means are of other times.
        """
        taus, (first, second) = self._matrix(self.mean()), self.simplices.T
        apart = (lasting := self._lasting()) != lasting[:, None]

        @functools.lru_cache(2)
        def unit(*absent: int) -> Float[np.ndarray, "N N"]:
            there = np.isin(np.arange(len(taus)), absent, invert=True)
            precision = _power(taus * there * there[:, None] * ~apart, -1)
            return precision / np.sqrt(np.diag(precision))

        precision = _power(taus, -1)
        partial = -precision[first, second] / np.sqrt(np.diag(precision)[self.simplices].prod(axis=1))
        units = (unit(*np.flatnonzero(~self._matrix(held).any(axis=0))) for held in self.weights > 0)
        moved = self._between(units, np.where(self.weights > 0, self.values - self.mean(), 0), partial / 2)
        return Features(partial + moved, self.weights, self.simplices, self.measure, self.sampled)

    def correlations(self) -> Float[np.ndarray, "N N"]:
        matrix = self._matrix(super().strengths().astype(float))
        return matrix + np.eye(len(matrix))

    def strengths(self) -> Float[np.ndarray, " F"]:
        """Partial correlations, as a tracker's strengths are."""
        scale = np.sqrt(np.diag(precision := self.precision()))
        return -(precision / np.outer(scale, scale))[*self.simplices.T]

    def precision(self) -> Float[np.ndarray, "N N"]:
        roots, vectors = np.linalg.eigh(self.correlations())
        noise = len(roots) / max(float(self.weights.sum(axis=0).max()), 1)
        return vectors / np.maximum(roots, max(noise, _LEAST_EIGENVALUE)) @ vectors.T

    def sizes(self, direct: Float[np.ndarray, " F"]) -> Float[np.ndarray, " F"]:
        """The lesser of two estimates.

        With its ridge, `direct` leaves a trace on absent pairs of strongly correlated nodes, which a long
        recording makes significant. `strengths` leaves none, but is noisier.
        """
        return np.minimum(np.abs(direct), _size_as_tau(self.strengths()))

    def _lasting(self) -> Bool[np.ndarray, " N"]:
        seen = self._matrix((self.weights > 0).sum(axis=0)).max(axis=0)
        return np.asarray(seen >= _LASTING * seen.max())

    def _matrix(self, upper: Float[np.ndarray, " F"]) -> Float[np.ndarray, "N N"]:
        matrix = np.zeros((self.simplices.max() + 1,) * 2, upper.dtype)
        matrix[*self.simplices.T] = upper
        return matrix + matrix.T

    def _between(
        self,
        sides: Iterable[Float[np.ndarray, "N N"]],
        blocks: Float[np.ndarray, "B F"],
        diagonal: np.ndarray | float = 0,
    ) -> Float[np.ndarray, "B F"]:
        first, second = self.simplices.T
        products = (side.T @ self._matrix(block) @ side for block, side in zip(blocks, sides, strict=False))
        return np.stack(
            [one[first, second] + diagonal * (one[first, first] + one[second, second]) for one in products]
        )


@dataclasses.dataclass(frozen=True)
class LaggedPairs(Taus):
    """Each node and every other one sample later. `precision` gives that of the nodes at one sample."""

    precision: Callable[[], Float[np.ndarray, "N N"]]

    def sizes(self, direct: Float[np.ndarray, " F"]) -> Float[np.ndarray, " F"]:
        """No more than is left beside the other nodes' past. A slow signal that all share links all pairs."""
        lagged = np.zeros_like(precision := self.precision())
        lagged[*self.simplices.T] = self.strengths()
        beside = precision @ lagged / np.sqrt(np.diag(precision))[:, None]
        return np.minimum(np.abs(direct), _size_as_tau(beside[*self.simplices.T]))


def _size_as_tau(correlations: Float[np.ndarray, " F"]) -> Float[np.ndarray, " F"]:
    return np.asarray(2 / np.pi * np.arcsin(np.abs(correlations).clip(max=1)))


def _power(taus: Float[np.ndarray, "N N"], exponent: float) -> Float[np.ndarray, "N N"]:
    roots, vectors = np.linalg.eigh(taus)
    return vectors * (np.maximum(1 + roots, 0) + _RIDGE) ** exponent @ vectors.T


def node_pairs(samples: Samples, bounds: Float[np.ndarray, " B+1"]) -> NodePairs:
    """Kendall's τ between every two nodes."""
    pairs = np.column_stack(np.triu_indices(samples.by_trial().shape[2], 1))

    def sampled(chosen: Int[np.ndarray, " D"]) -> Samples:
        """With the squares, so that the spread of a difference can be read from them."""
        squares = np.unique(pairs[chosen])[:, None].repeat(2, axis=1)
        return _products(samples, bounds, np.vstack([pairs[chosen], squares]))

    return NodePairs(*_concordance(samples, bounds, pairs), pairs, "strength", sampled)


def lagged_pairs(samples: Samples, bounds: Float[np.ndarray, " B+1"]) -> Features:
    """Kendall's τ between each node and every other node one sample later."""
    now = samples.by_trial()
    pairs = np.argwhere(~np.eye(now.shape[2], dtype=bool))
    earlier = np.concatenate([np.full_like(now[:1], np.nan), now[:-1]])
    both = samples._replace(values=np.dstack([earlier, now]).reshape(len(now), -1))
    ends = pairs + np.array([0, now.shape[2]])
    found = _concordance(both, bounds, ends)
    precision = functools.cache(lambda: node_pairs(samples, bounds).precision())
    return LaggedPairs(
        *found, pairs, "lagged strength", lambda chosen: _products(both, bounds, ends[chosen]), precision
    )


def products(
    series: Samples, triangles: Int[np.ndarray, "F 3"], measure: str, bounds: Float[np.ndarray, " B+1"]
) -> Features:
    """The mean of each channel of `series`, which scores a product sample by sample."""
    blocks = np.split(series.values, np.searchsorted(series.places, bounds))[1:-1]
    values = np.nan_to_num([known_mean(block) for block in blocks]).astype(np.float32)
    weights = np.array([np.isfinite(block).sum(axis=0) for block in blocks], np.float32)
    return Features(
        values, weights, triangles, measure, lambda chosen: series._replace(values=series.values[:, chosen])
    )


def cancellation(samples: Samples, candidates: Candidates, bounds: Float[np.ndarray, " B+1"]) -> Features:
    """How far the flows round each triangle cancel: minus the mean τ of its sides, all pointing one way."""
    sides, signs = np.asarray(candidates.triangle_edges), np.asarray(candidates.triangle_signs)
    corners = np.array([(0, 1), (1, 2), (0, 2)])
    values, weights = _concordance(samples, bounds, sides[:, corners].reshape(-1, 2))
    values = values.reshape(len(values), -1, 3) * signs[:, corners].prod(axis=2).astype(values.dtype)
    weights = weights.reshape(values.shape).min(axis=2)
    return Features(
        -values.mean(axis=2),
        weights,
        np.asarray(candidates.triangle_nodes),
        "cancellation",
        lambda chosen: _products(samples, bounds, sides[chosen][:, corners].reshape(-1, 2)),
    )


def meetings(
    starts: Bool[np.ndarray, "K S"],
    steps: Int[np.ndarray, " K"],
    firsts: Int[np.ndarray, " B"],
    simplices: Int[np.ndarray, "S width"],
) -> Features:
    """Each simplex's share of the meetings that start in a block. A busier hour leaves it as it is."""
    counts = np.add.reduceat(starts, firsts, axis=0, dtype=np.float32)
    totals = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)

    def sampled(chosen: Int[np.ndarray, " D"]) -> Samples:
        everyone = starts.sum(axis=1, keepdims=True)
        return Samples(starts[:, chosen] / np.where(everyone > 0, everyone, np.nan), steps, 0 * steps, 1)

    return Features(_ratio(counts, totals), totals, simplices, "share of meetings", sampled)


def _products(samples: Samples, bounds: Float[np.ndarray, " B+1"], pairs: Int[np.ndarray, "D 2"]) -> Samples:
    """Of channels that are standardised in each block."""
    blocks = np.split(samples.by_trial()[..., pairs], np.searchsorted(samples.places, bounds))
    blocks = [block - known_mean(block) for block in blocks]
    scores = np.concatenate([_ratio(block, np.sqrt(known_mean(block**2))) for block in blocks])
    return samples._replace(values=known_mean(scores.clip(-_WILD, _WILD).prod(axis=-1), 1), trials=1)


def _concordance(
    samples: Samples, bounds: Float[np.ndarray, " B+1"], pairs: Int[np.ndarray, "F 2"]
) -> tuple[Float[np.ndarray, "B F"], Float[np.ndarray, "B F"]]:
    """Kendall's τ-b in each block, and its weight.

    For elliptical signals its mean is 2 arcsin(ρ) / π, whatever the tails, the common loudness of each
    sample, each channel's own gain and offset in the block, and the number of samples that were seen.
    """
    values, weights = np.zeros((2, len(bounds) - 1, len(pairs)), np.float32)
    first, second = pairs.T
    for at, block in enumerate(np.split(samples.by_trial(), np.searchsorted(samples.places, bounds))[1:-1]):
        if len(block) < _FEWEST_PAIRS:
            continue
        lags = range(1, min(len(block), _FARTHEST + 1))
        signs = np.concatenate([np.sign(block[lag:] - block[:-lag]) for lag in lags]).astype(np.float32)
        signs = signs.reshape(-1, block.shape[2])
        seen, signs = np.isfinite(signs).astype(np.float32), np.nan_to_num(signs)
        untied = np.abs(signs).T @ seen
        norm = np.sqrt(untied[first, second] * untied[second, first])
        norm[np.minimum(untied[first, second], untied[second, first]) < _FEWEST_PAIRS] = 0
        values[at] = _ratio((signs.T @ signs)[first, second], norm)
        weights[at] = len(block) * np.sqrt(norm / len(signs))
    return values, weights


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)
