"""The feasible set C, its two logarithmic barriers, and the pseudo-measurements h = √B made from them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.gaussian.precision import Blocks, members
from simtrack_jax.model.params.sections import Barrier
from simtrack_jax.topology import Candidates
from simtrack_jax.topology.complexes import weakest_side

__all__ = ["Linearised", "box", "curvature", "inclusion", "interior", "linearise", "penalty"]


def _inclusion_block(block: Float[Array, " 4"]) -> Float[Array, ""]:
    return -jnp.log(block[:3] - block[3]).sum()


def _box_block(value: Float[Array, ""]) -> Float[Array, ""]:
    return -jnp.log(value) - jnp.log1p(-value)


def inclusion(candidates: Candidates, x: Float[Array, " D"]) -> Float[Array, ""]:
    """B_inc(x) = −Σ log(x_e − x_t), over each triangle t and its edges e."""
    return jax.vmap(_inclusion_block)(jnp.asarray(x)[members(candidates)]).sum()


def box(x: Float[Array, " D"]) -> Float[Array, ""]:
    """B_box(x) = −Σ log x − Σ log(1 − x)."""
    return jax.vmap(_box_block)(x).sum()


def penalty(candidates: Candidates, weights: Barrier, x: Float[Array, " D"]) -> Float[Array, ""]:
    """Σ λ·B(x), with `params.barrier` as the weights."""
    return weights.inclusion * inclusion(candidates, x) + weights.box * box(x)


def curvature(candidates: Candidates, weights: Barrier, x: Float[Array, " D"]) -> Blocks:
    """Σ 2λ(∇h∇hᵀ + h∇²h) = Σ λ∇²B, differentiated block by block."""
    return Blocks(
        weights.box * jax.vmap(jax.hessian(_box_block))(x),
        weights.inclusion * jax.vmap(jax.hessian(_inclusion_block))(jnp.asarray(x)[members(candidates)]),
    )


class Linearised(NamedTuple):
    """√(2λ)·h ≈ rows·x − values: measurements of unit variance, one a barrier."""

    rows: Float[Array, "A D"]
    values: Float[Array, " A"]


def linearise(candidates: Candidates, weights: Barrier, x: Float[Array, " D"]) -> Linearised:
    """The pseudo-measurements to first order at `x`. Their rowsᵀ·rows is Σ 2λ∇h∇hᵀ."""

    def measure(x: Float[Array, " D"]) -> Float[Array, " A"]:
        terms = [weights.inclusion * inclusion(candidates, x)] if candidates.num_triangles else []
        return jnp.sqrt(2 * jnp.stack([*terms, weights.box * box(x)]))

    rows = jax.jacrev(measure)(x)
    return Linearised(rows, rows @ x - measure(x))


def interior(candidates: Candidates, x: Float[Array, " D"], *, margin: float = 1e-12) -> Float[Array, " D"]:
    """`x`, moved as little as keeps it `margin` inside every constraint, where the barriers are finite."""
    rounding = float(jnp.finfo(float).eps)
    edges = jnp.clip(x[: candidates.num_edges], 2 * margin, 1 - max(margin, rounding))
    weakest = weakest_side(candidates, edges)
    triangles = jnp.clip(x[candidates.num_edges :], margin, weakest - jnp.maximum(margin, rounding * weakest))
    return jnp.concatenate([edges, triangles])
