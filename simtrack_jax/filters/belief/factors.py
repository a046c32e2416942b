"""Each triangle's factor, and the messages from it to its three edges."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from simtrack_jax.filters.belief.chain import FLOOR, PATTERNS, Column, Prediction

Sides = tuple[Column, ...]
"""One array for each of a triangle's edges. XLA vectorises three rows better than one (3, T) array."""


class Factors(NamedTuple):
    """The predicted probability of each of a triangle's nine states, over that of its edges taken alone.

    Attributes:
        hollow: the eight states that are not filled, by the presence of the three edges.
    """

    hollow: dict[tuple[int, ...], Column]
    filled: Column


def tabulate(prediction: Prediction) -> Factors:
    weight = prediction.tied
    tied = [_both_ways(side) for side in prediction.kept]
    loose = [_both_ways(side) for side in prediction.loose]
    alone = [
        [weight * kept[state] + (1 - weight) * side[state] for state in (0, 1)]
        for kept, side in zip(tied, loose, strict=True)
    ]

    def joint(a: int, b: int, c: int) -> Column:
        return (
            weight * tied[0][a] * tied[1][b] * tied[2][c]
            + (1 - weight) * loose[0][a] * loose[1][b] * loose[2][c]
        )

    def apart(a: int, b: int, c: int) -> Column:
        return alone[0][a] * alone[1][b] * alone[2][c]

    filled = jnp.minimum(prediction.marginals.triangles, joint(1, 1, 1))
    hollow = {
        pattern: _over(joint(*pattern) - all(pattern) * filled, apart(*pattern)) for pattern in PATTERNS
    }
    return Factors(hollow, _over(filled, apart(1, 1, 1)))


def messages_to_edges(factors: Factors, cavities: Sides, ratios: Column) -> tuple[Sides, Column]:
    """The log messages to the edges, and P(filled).

    Args:
        cavities: the log-odds of each edge without this triangle's message.
        ratios: each triangle's log-likelihood ratio.
    """
    product = _Product(factors, cavities, ratios)
    odds = (_over(product.given(side, 1), product.given(side, 0)) for side in range(3))
    return tuple(map(_log, odds)), product.probability


def factor_marginal(factors: Factors, cavities: Sides, ratios: Column) -> tuple[Column, Column]:
    """P(filled), and the log-normaliser of each triangle's factor."""
    product = _Product(factors, cavities, ratios)
    return product.probability, _log(product.total) + product.probability * (ratios - product.ratios)


def bethe_correction(cavity: Column, message: Column) -> Column:
    """The log-normaliser of one message, which both the factor and its edge have counted."""
    present = jax.nn.sigmoid(cavity)
    return _log(1 - present + present * jnp.exp(message))


class _Product:
    """The factors times the triangles' own evidence and that of their edges."""

    def __init__(self, factors: Factors, cavities: Sides, ratios: Column) -> None:
        self.limit = 200 if ratios.dtype == jnp.float64 else 30  # products with exp(ratio) must not overflow
        self.ratios = jnp.clip(ratios, -self.limit, self.limit)
        filled = factors.filled * jnp.exp(self.ratios)
        self.table = {**factors.hollow, (1, 1, 1): factors.hollow[1, 1, 1] + filled}
        on = [jax.nn.sigmoid(cavity) for cavity in cavities]
        self.marginal = [(1 - present, present) for present in on]
        self.total = (1 - on[0]) * self.given(0, 0) + on[0] * self.given(0, 1)
        self.probability = _over(filled * on[0] * on[1] * on[2], self.total)

    def given(self, side: int, state: int) -> Column:
        """The sum over the other two edges."""
        b, c = (other for other in range(3) if other != side)
        patterns = (p for p in PATTERNS if p[side] == state)
        terms = (self.table[p] * self.marginal[b][p[b]] * self.marginal[c][p[c]] for p in patterns)
        return sum(terms, jnp.full_like(self.ratios, FLOOR * math.exp(-self.limit)))


def _both_ways(present: Array) -> tuple[Array, Array]:
    return jnp.maximum(1 - present, FLOOR), jnp.maximum(present, FLOOR)


@jax.custom_jvp
def _over(numerator: Column, denominator: Column) -> Column:
    """A quotient whose derivative does not square the denominator, which would leave float32."""
    return numerator / denominator


_over.defjvps(
    lambda change, quotient, numerator, denominator: change / denominator,
    lambda change, quotient, numerator, denominator: -(change / denominator) * quotient,
)


@jax.custom_jvp
def _log(values: Column) -> Column:
    """The logarithm by way of log1p, which XLA vectorises on a CPU, on whichever side keeps its digits."""
    return jnp.sign(values - 1) * jnp.log1p(jnp.abs(values - 1) / jnp.minimum(values, 1))


_log.defjvps(lambda change, logarithm, values: change / values)
