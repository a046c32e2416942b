"""What is compared over time: one number for each block and simplex, which loudness does not move."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from simtrack_jax.stats.samples import Samples
from simtrack_jax.topology import Candidates

_FARTHEST = 20  # samples between two that are compared, which keeps the cost linear in the block's length
_FEWEST_PAIRS = 3
_NOTABLE_T = 2
_RIDGE = 0.1  # on a mean τ matrix before it is inverted


@dataclasses.dataclass(frozen=True)
class Features:
    """A measure of each simplex in each block.

    Attributes:
        weights: in proportion to the number of samples behind each value, and 0 where it is missing.
        simplices: the nodes that each column is about.
    """

    values: Float[np.ndarray, "B F"]
    weights: Float[np.ndarray, "B F"]
    simplices: Int[np.ndarray, "F width"]
    measure: str

    def __getitem__(self, blocks: slice) -> Self:
        return dataclasses.replace(self, values=self.values[blocks], weights=self.weights[blocks])

    def mean(self) -> Float[np.ndarray, " F"]:
        return _ratio((self.weights * self.values).sum(axis=0), self.weights.sum(axis=0))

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


@dataclasses.dataclass(frozen=True)
class NodePairs(Features):
    """The upper triangle of a correlation matrix."""

    def whitened(self) -> Float[np.ndarray, "B F"]:
        """Otherwise the sampling noise of a signal that all nodes share would drown every other change."""
        return self._between(self._power(-0.5), self.deviations())

    def direct(self) -> Features:
        """Partial correlations, to first order in each block: one link moves many plain correlations."""
        precision = self._power(-1)
        scale = np.sqrt(np.diag(precision))
        unit = precision / scale
        first, second = self.simplices.T
        partial = -precision[first, second] / (scale[first] * scale[second])
        moved = self._between(unit, np.where(self.weights > 0, self.values - self.mean(), 0), partial / 2)
        return Features(partial + moved, self.weights, self.simplices, "partial tau")

    def _matrix(self, upper: Float[np.ndarray, " F"]) -> Float[np.ndarray, "N N"]:
        matrix = np.zeros((self.simplices.max() + 1,) * 2, upper.dtype)
        matrix[*self.simplices.T] = upper
        return matrix + matrix.T

    def _power(self, exponent: float) -> Float[np.ndarray, "N N"]:
        roots, vectors = np.linalg.eigh(self._matrix(self.mean()))
        return vectors * (np.maximum(1 + roots, 0) + _RIDGE) ** exponent @ vectors.T

    def _between(
        self,
        sides: Float[np.ndarray, "N N"],
        blocks: Float[np.ndarray, "B F"],
        diagonal: np.ndarray | float = 0,
    ) -> Float[np.ndarray, "B F"]:
        first, second = self.simplices.T
        products = (sides.T @ self._matrix(block) @ sides for block in blocks)
        return np.stack(
            [one[first, second] + diagonal * (one[first, first] + one[second, second]) for one in products]
        )


def node_pairs(samples: Samples, bounds: Float[np.ndarray, " B+1"]) -> Features:
    """Kendall's τ between every two nodes."""
    pairs = np.column_stack(np.triu_indices(samples.values.shape[1], 1))
    return NodePairs(*_concordance(samples, bounds, pairs), pairs, "tau")


def lagged_pairs(samples: Samples, bounds: Float[np.ndarray, " B+1"]) -> Features:
    """Kendall's τ between each node and every other node one sample later."""
    nodes = samples.values.shape[1]
    pairs = np.argwhere(~np.eye(nodes, dtype=bool))
    both = samples._replace(
        values=np.hstack([samples.values[:-1], samples.values[1:]]), places=samples.places[1:]
    )
    return Features(*_concordance(both, bounds, pairs + np.array([0, nodes])), pairs, "lagged tau")


def cancellation(samples: Samples, candidates: Candidates, bounds: Float[np.ndarray, " B+1"]) -> Features:
    """How far the flows round each triangle cancel: minus the mean τ of its sides, all pointing one way."""
    sides, signs = np.asarray(candidates.triangle_edges), np.asarray(candidates.triangle_signs)
    corners = np.array([(0, 1), (1, 2), (0, 2)])
    values, weights = _concordance(samples, bounds, sides[:, corners].reshape(-1, 2))
    values = values.reshape(len(values), -1, 3) * signs[:, corners].prod(axis=2).astype(values.dtype)
    weights = weights.reshape(values.shape).min(axis=2)
    return Features(-values.mean(axis=2), weights, np.asarray(candidates.triangle_nodes), "cancellation")


def meetings(
    starts: Bool[np.ndarray, "K S"], firsts: Int[np.ndarray, " B"], simplices: Int[np.ndarray, "S width"]
) -> Features:
    """Each simplex's share of the meetings that start in a block. A busier hour leaves it as it is."""
    counts = np.add.reduceat(starts, firsts, axis=0, dtype=np.float32)
    totals = np.broadcast_to(counts.sum(axis=1, keepdims=True), counts.shape)
    return Features(_ratio(counts, totals), totals, simplices, "share of meetings")


def _concordance(
    samples: Samples, bounds: Float[np.ndarray, " B+1"], pairs: Int[np.ndarray, "F 2"]
) -> tuple[Float[np.ndarray, "B F"], Float[np.ndarray, "B F"]]:
    """Kendall's τ-b in each block, and its weight.

    For elliptical signals its mean is 2 arcsin(ρ) / π, whatever the tails, the common loudness of each
    sample, each channel's own gain and offset in the block, and the number of samples that were seen.
    """
    values, weights = np.zeros((2, len(bounds) - 1, len(pairs)), np.float32)
    first, second = pairs.T
    for at, block in enumerate(np.split(samples.values, np.searchsorted(samples.places, bounds))[1:-1]):
        if len(block) < _FEWEST_PAIRS:
            continue
        lags = range(1, min(len(block), _FARTHEST + 1))
        signs = np.concatenate([np.sign(block[lag:] - block[:-lag]) for lag in lags]).astype(np.float32)
        seen, signs = np.isfinite(signs).astype(np.float32), np.nan_to_num(signs)
        untied = np.abs(signs).T @ seen
        norm = np.sqrt(untied[first, second] * untied[second, first])
        norm[np.minimum(untied[first, second], untied[second, first]) < _FEWEST_PAIRS] = 0
        values[at] = _ratio((signs.T @ signs)[first, second], norm)
        weights[at] = len(block) * np.sqrt(norm / len(signs))
    return values, weights


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.inf)
