"""A triangle and its three edges as a Markov chain on nine states."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.model import Params
from simtrack_jax.topology import Candidates, Complex

FLOOR = 1e-6
"""The least probability that an uncertain edge is given, so that ratios stay within float32."""


class Passage(NamedTuple):
    """The chances after some number of transitions.

    Attributes:
        birth, survival: of an edge being present, if it was absent or present.
        filling: of a triangle being filled, if it had 0, 1, 2 or 3 edges and was empty, or was filled.
    """

    birth: Float[Array, ""]
    survival: Float[Array, ""]
    filling: Float[Array, " 5"]

    def move(self, edges: Float[Array, " S"]) -> Float[Array, " S"]:
        return self.birth * (1 - edges) + self.survival * edges


class Prediction(NamedTuple):
    """The prior of one step.

    With probability `tied`, a triangle's edges are each present with probability `survival`.
    Otherwise they are present independently with the probabilities `loose`.
    """

    marginals: Complex
    tied: Float[Array, " T"]
    survival: Float[Array, ""]
    loose: tuple[Float[Array, " T"], ...]


def passage(params: Params, transitions: Int[Array, ""], *, gaps: bool = True) -> Passage:
    """The chain only needs the number of edges, so its power is that of a 5×5 matrix.

    Args:
        gaps: False if there is at most one transition, which leaves less to compile.
    """
    rates = params.dynamics
    had = jnp.array([0, 1, 2, 3, 3])
    edges = _count_distribution(
        jnp.where(jnp.arange(3)[:, None] < had[None], rates.edge_survival, rates.edge_birth)
    )
    filled = edges[3] * jnp.where(jnp.arange(5) == 4, rates.triangle_survival, rates.triangle_birth)
    once = jnp.stack([*edges[:3], edges[3] - filled, filled], axis=1)

    def longer() -> Float[Array, "5 5"]:
        def square(carry: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
            total, power = carry
            total = jnp.where((transitions >> bit) & 1, total @ power, total)
            power = power @ power
            return (total, power / power.sum(1, keepdims=True)), None  # rounding would double each time

        return jax.lax.scan(square, (identity, once), jnp.arange(31, dtype=jnp.int32))[0][0]

    identity = jnp.eye(5, dtype=once.dtype)
    short = jnp.where(transitions == 1, once, identity)
    chain = jax.lax.cond(transitions > 1, longer, lambda: short) if gaps else short
    present = jnp.clip(chain @ had.astype(once.dtype) / 3, 0, 1)
    return Passage(present[0], present[3], chain[:, 4])


def predict(candidates: Candidates, belief: Complex, ahead: Passage) -> Prediction:
    """Rebuild each triangle's table from the marginals, and move it forward exactly."""
    sides = [belief.edges[side] for side in candidates.triangle_edges.T]
    tied, loose = _least_dependence(sides, belief.triangles)
    counts = _count_distribution(loose)
    filled = tied * ahead.filling[3] + (1 - tied) * sum(counts[n] * ahead.filling[n] for n in range(4))
    filled += belief.triangles * (ahead.filling[4] - ahead.filling[3])
    marginals = Complex(ahead.move(belief.edges), jnp.clip(filled, 0, 1))
    return Prediction(marginals, tied, ahead.survival, tuple(map(ahead.move, loose)))


def _least_dependence(sides: Sequence[Array], filled: Float[Array, " T"]) -> tuple[Array, list[Array]]:
    """Write three edges as "all present with probability γ, else independent", with the least γ.

    γ is 0 unless the triangle is likelier than independent edges allow. Otherwise P(all three) = filled
    is a quadratic in the odds of γ. Solving for those keeps γ's digits where the edges are rare.
    """
    a, b, c = (1 - side for side in sides)
    slope = a * b + b * c + a * c - 2 * a * b * c
    excess = jnp.maximum(filled - sides[0] * sides[1] * sides[2], 0)
    root = jnp.sqrt(jnp.maximum(slope**2 - 4 * a * b * c * excess, FLOOR**4))
    weakest = jnp.minimum(jnp.minimum(sides[0], sides[1]), sides[2])
    odds = jnp.minimum(2 * excess / (slope + root), weakest / jnp.maximum(1 - weakest, FLOOR))
    return odds / (1 + odds), [jnp.maximum(side - (1 - side) * odds, 0) for side in sides]


def _count_distribution(present: Iterable[Array]) -> tuple[Array, Array, Array, Array]:
    """The chances that 0, 1, 2 and 3 of three independent edges are present."""
    a, b, c = present
    x, y, z = 1 - a, 1 - b, 1 - c
    return x * y * z, a * y * z + x * b * z + x * y * c, a * b * z + a * y * c + x * b * c, a * b * c
