"""Each triangle's table, and the messages between it and its three edges."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.belief.chain import FLOOR, Prediction

Column = Float[Array, " T"]
Sides = tuple[Column, ...]
"""One array for each of a triangle's edges. XLA vectorises three rows better than one (3, T) array."""

_PATTERNS = tuple(itertools.product((0, 1), repeat=3))


class Tables(NamedTuple):
    """The predicted chance of each of a triangle's nine states, over that of its edges taken alone.

    Attributes:
        hollow: the eight states that are not filled, by the presence of the three edges.
    """

    hollow: dict[tuple[int, ...], Column]
    filled: Column


def tabulate(prediction: Prediction) -> Tables:
    weight = prediction.tied
    tied = _both_ways(prediction.survival)
    loose = [_both_ways(side) for side in prediction.loose]
    alone = [[weight * tied[state] + (1 - weight) * side[state] for state in (0, 1)] for side in loose]

    def joint(a: int, b: int, c: int) -> Column:
        return weight * tied[a] * tied[b] * tied[c] + (1 - weight) * loose[0][a] * loose[1][b] * loose[2][c]

    def apart(a: int, b: int, c: int) -> Column:
        return alone[0][a] * alone[1][b] * alone[2][c]

    filled = jnp.minimum(prediction.marginals.triangles, joint(1, 1, 1))
    hollow = {
        pattern: _over(joint(*pattern) - all(pattern) * filled, apart(*pattern)) for pattern in _PATTERNS
    }
    return Tables(hollow, _over(filled, apart(1, 1, 1)))


def exchange(tables: Tables, cavities: Sides, ratios: Column) -> tuple[Sides, Column]:
    """The log messages to the edges, and P(filled).

    Args:
        cavities: the log-odds of each edge without this triangle's message.
        ratios: each triangle's log-likelihood ratio.
    """
    weighed = _Weighed(tables, cavities, ratios)
    odds = (_over(weighed.given(side, 1), weighed.given(side, 0)) for side in range(3))
    return tuple(map(_log, odds)), weighed.probability


def conclude(tables: Tables, cavities: Sides, ratios: Column) -> tuple[Column, Column]:
    """P(filled), and the log-normaliser of each triangle's table."""
    weighed = _Weighed(tables, cavities, ratios)
    return weighed.probability, _log(weighed.total) + weighed.probability * (ratios - weighed.ratios)


def overlap(cavity: Column, message: Column) -> Column:
    """The log-normaliser of one message, which both the table and its edge have counted."""
    present = jax.nn.sigmoid(cavity)
    return _log(1 - present + present * jnp.exp(message))


class _Weighed:
    """The tables times the triangles' own evidence and that of their edges."""

    def __init__(self, tables: Tables, cavities: Sides, ratios: Column) -> None:
        self.limit = 200 if ratios.dtype == jnp.float64 else 30  # products with exp(ratio) must not overflow
        self.ratios = jnp.clip(ratios, -self.limit, self.limit)
        filled = tables.filled * jnp.exp(self.ratios)
        self.table = {**tables.hollow, (1, 1, 1): tables.hollow[1, 1, 1] + filled}
        on = [jax.nn.sigmoid(cavity) for cavity in cavities]
        self.chance = [(1 - present, present) for present in on]
        self.total = (1 - on[0]) * self.given(0, 0) + on[0] * self.given(0, 1)
        self.probability = _over(filled * on[0] * on[1] * on[2], self.total)

    def given(self, side: int, state: int) -> Column:
        """The sum over the other two edges."""
        b, c = (other for other in range(3) if other != side)
        patterns = (p for p in _PATTERNS if p[side] == state)
        terms = (self.table[p] * self.chance[b][p[b]] * self.chance[c][p[c]] for p in patterns)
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
