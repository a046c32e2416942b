"""An edge as a Markov chain on two states, and a triangle with its three edges as one on nine."""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import in_blocks, when
from simtrack_jax.model.dynamics import on_sides
from simtrack_jax.model.markov import Transition, matrix_power
from simtrack_jax.model.params.sections import Dynamics
from simtrack_jax.topology import Candidates, Complex

FLOOR = 1e-6
"""The least probability that an uncertain edge is given, so that ratios stay within float32."""

PATTERNS = tuple(itertools.product((0, 1), repeat=3))
"""The presence of a triangle's edges in its eight hollow states. The ninth state is the filled one."""

_VALUES_A_CHAIN = 9 * 9 * 31  # a gradient stores the matrix at each of its squarings

Column = Float[Array, " T"]


class Prediction(NamedTuple):
    """The prior of one step.

    With probability `tied`, a triangle's edges are present with the probabilities `kept`.
    Otherwise they are present independently with the probabilities `loose`.

    Attributes:
        survival: the probability that a simplex which was present is present now.
    """

    marginals: Complex
    survival: Complex
    tied: Column
    kept: tuple[Float[Array, "*T"], ...]
    loose: tuple[Column, ...]


def predict(
    candidates: Candidates, rates: Dynamics, belief: Complex, transitions: Int[Array, ""], *, gaps: bool
) -> Prediction:
    """Rebuild each triangle's table from the marginals, and move it forward exactly.

    Args:
        gaps: False if there is at most one transition, which leaves less to compile.
    """
    edge = Transition(rates.edge_birth, rates.edge_survival).repeated(transitions, gaps=gaps)
    tied, loose = _least_dependence(on_sides(candidates, belief.edges), belief.triangles)
    births, kept = (on_sides(candidates, rate) for rate in edge)
    moved = tuple(Transition(*rate).move(side) for *rate, side in zip(births, kept, loose, strict=True))

    def across_one() -> tuple[Column, Column]:
        whole = _product(kept)
        closed = tied * whole + (1 - tied) * _product(moved)
        lasting = belief.triangles * whole * (rates.triangle_survival - rates.triangle_birth)
        filled = jnp.where(transitions == 0, belief.triangles, rates.triangle_birth * closed + lasting)
        survival = jnp.where(transitions == 0, 1, whole * rates.triangle_survival)
        return filled, jnp.broadcast_to(survival, filled.shape)

    def across_many() -> tuple[Column, Column]:
        *hollow, survival = _filling(candidates, rates, transitions)
        apart = sum(_joint(pattern, loose) * fills for pattern, fills in zip(PATTERNS, hollow, strict=True))
        filled = tied * hollow[-1] + (1 - tied) * apart + belief.triangles * (survival - hollow[-1])
        return filled, jnp.broadcast_to(survival, filled.shape)

    filled, survival = when(transitions > 1, across_many, across_one()) if gaps else across_one()
    marginals = Complex(edge.move(belief.edges), jnp.clip(filled, 0, 1))
    return Prediction(marginals, Complex(edge.survival, survival), tied, kept, moved)


def _filling(candidates: Candidates, rates: Dynamics, transitions: Int[Array, ""]) -> Float[Array, "9 *T"]:
    """The n-step transition probability from each of the nine states to the filled one."""
    had = jnp.array([*PATTERNS, (1, 1, 1)], bool).T

    def chain(own: tuple) -> Float[Array, " 9"]:
        births, survivals, birth, survival = own
        present = [jnp.where(*side) for side in zip(had, survivals, births, strict=True)]
        *open_, closed = (_joint(pattern, present) for pattern in PATTERNS)
        filled = closed * jnp.where(jnp.arange(9) == 8, survival, birth)
        return matrix_power(jnp.stack([*open_, closed - filled, filled], axis=1), transitions)[:, 8]

    sides = on_sides(candidates, rates.edge_birth), on_sides(candidates, rates.edge_survival)
    own = *sides, rates.triangle_birth, rates.triangle_survival
    if not any(map(jnp.ndim, jax.tree.leaves(own))):
        return chain(own)
    own = jax.tree.map(lambda rate: jnp.broadcast_to(rate, candidates.num_triangles), own)
    return in_blocks(chain, own, _VALUES_A_CHAIN).T


def _least_dependence(sides: Sequence[Array], filled: Column) -> tuple[Array, list[Array]]:
    """Write three edges as "all present with probability γ, else independent", with the least γ.

    γ is 0 unless the triangle is likelier than independent edges allow. Otherwise P(all three) = filled
    is a quadratic in the odds of γ. Solving for those keeps γ's digits where the edges are rare.
    """
    a, b, c = (1 - side for side in sides)
    slope = a * b + b * c + a * c - 2 * a * b * c
    excess = jnp.maximum(filled - _product(sides), 0)
    root = jnp.sqrt(jnp.maximum(slope**2 - 4 * a * b * c * excess, FLOOR**4))
    weakest = jnp.minimum(jnp.minimum(sides[0], sides[1]), sides[2])
    odds = jnp.minimum(2 * excess / (slope + root), weakest / jnp.maximum(1 - weakest, FLOOR))
    return odds / (1 + odds), [jnp.maximum(side - (1 - side) * odds, 0) for side in sides]


def _joint(pattern: tuple[int, ...], present: Sequence[Array]) -> Array:
    """The probability of a pattern of three independent edges."""
    return _product([side if on else 1 - side for on, side in zip(pattern, present, strict=True)])


def _product(factors: Sequence[Array]) -> Array:
    return functools.reduce(operator.mul, factors)
