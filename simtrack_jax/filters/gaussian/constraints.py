"""The constraints of C as slacks A·x + b ≥ 0, without ever forming A.

A vector over the constraints lists x ≥ 0, then x ≤ 1, then x_t ≤ x_e for each triangle's three edges.
The last are the paper's eq:time_inclusion.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from simtrack_jax.filters.gaussian.precision import Blocks
from simtrack_jax.topology import Candidates


def pack(
    lower: Float[Array, " D"], upper: Float[Array, " D"], gaps: Float[Array, "T 3"]
) -> Float[Array, " M"]:
    return jnp.concatenate([lower, upper, gaps.ravel()])


def unpack(
    candidates: Candidates, values: Float[Array, " M"]
) -> tuple[Float[Array, " D"], Float[Array, " D"], Float[Array, "T 3"]]:
    size = candidates.num_edges + candidates.num_triangles
    return values[:size], values[size : 2 * size], values[2 * size :].reshape(-1, 3)


def fill(candidates: Candidates, *, box: ArrayLike, inclusion: ArrayLike) -> Float[Array, " M"]:
    """One value for the box constraints, and another for inclusion."""
    bounds = jnp.full(candidates.num_edges + candidates.num_triangles, box, float)
    return pack(bounds, bounds, jnp.full((candidates.num_triangles, 3), inclusion, float))


def gaps(candidates: Candidates, x: Float[Array, " D"]) -> Float[Array, "T 3"]:
    """x_e − x_t."""
    return x[candidates.triangle_edges] - x[candidates.num_edges :, None]


def slacks(candidates: Candidates, x: Float[Array, " D"]) -> Float[Array, " M"]:
    """A·x + b."""
    return pack(x, 1 - x, gaps(candidates, x))


def change(candidates: Candidates, step: Float[Array, " D"]) -> Float[Array, " M"]:
    """A·step."""
    return pack(step, -step, gaps(candidates, step))


def adjoint(candidates: Candidates, duals: Float[Array, " M"]) -> Float[Array, " D"]:
    """Aᵀ·duals."""
    lower, upper, sides = unpack(candidates, duals)
    edges = jnp.zeros(candidates.num_edges).at[candidates.triangle_edges].add(sides)
    return lower - upper + jnp.concatenate([edges, -sides.sum(axis=1)])


def blocks(candidates: Candidates, scaling: Float[Array, " M"]) -> Blocks:
    """Aᵀ·diag(scaling)·A."""
    lower, upper, sides = unpack(candidates, scaling)
    rows = jnp.column_stack([jnp.eye(3), -jnp.ones(3)])
    return Blocks(lower + upper, jnp.einsum("ts,si,sj->tij", sides, rows, rows))
