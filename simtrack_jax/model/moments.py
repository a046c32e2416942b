"""The mean f, covariance Q and Jacobian F of one transition, at x = (edges, triangles) in [0, 1]^D.

At a binary x they are the exact moments of the birth-survival dynamics (the paper's ssec:transition).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.errors import InputError
from simtrack_jax.model.dynamics import check_shapes
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.params import Params, declared
from simtrack_jax.topology import Candidates

__all__ = ["Factors", "covariance", "factors", "jacobian", "mean"]


class Factors(NamedTuple):
    """The sparse factors of F = L·Δ and Q = L·V·Lᵀ, where L = [[I, 0], [G, I]].

    Attributes:
        mean: f(x).
        slope: the diagonal of Δ.
        noise: the diagonal of V, each simplex's variance beyond what its edges explain.
        gating: the three entries in each row of G = ∂f²/∂p¹, in the order of `triangle_edges`.
    """

    mean: Float[Array, " D"]
    slope: Float[Array, " D"]
    noise: Float[Array, " D"]
    gating: Float[Array, "T 3"]


def factors(candidates: Candidates, params: Params, x: Float[Array, " D"]) -> Factors:
    """The transition at `x` in O(E + T) numbers, differentiated simplex by simplex."""
    edges, triangles = candidates.num_edges, candidates.num_triangles
    x, rates = jnp.asarray(x, float), params.dynamics
    if x.shape != (edges + triangles,):
        raise InputError(f"x must list the {edges} edges, then the {triangles} triangles; got {x.shape}.")

    check_shapes(candidates, params, declared("dynamics"))
    edge_rates = Transition(
        *(jnp.broadcast_to(rate, edges) for rate in (rates.edge_birth, rates.edge_survival))
    )
    proposals = Transition(
        *(jnp.broadcast_to(rate, triangles) for rate in (rates.triangle_birth, rates.triangle_survival))
    )

    def edge_mean(edge: Float[Array, ""], own: Transition) -> Float[Array, ""]:
        return own.birth + (own.survival - own.birth) * edge

    def triangle_mean(
        triangle: Float[Array, ""], sides: Float[Array, " 3"], own: Transition
    ) -> Float[Array, ""]:
        return edge_mean(triangle, own) * sides[0] * sides[1] * sides[2]

    f1, edge_slope = jax.vmap(jax.value_and_grad(edge_mean))(x[:edges], edge_rates)
    f2, (triangle_slope, gating) = jax.vmap(jax.value_and_grad(triangle_mean, (0, 1)))(
        x[edges:], f1[candidates.triangle_edges], proposals
    )
    edge_noise = f1 * (1 - f1)
    explained = (gating**2 * edge_noise[candidates.triangle_edges]).sum(axis=1)
    return Factors(
        jnp.concatenate([f1, f2]),
        jnp.concatenate([edge_slope, triangle_slope]),
        jnp.concatenate([edge_noise, f2 * (1 - f2) - explained]),
        gating,
    )


def mean(candidates: Candidates, params: Params, x: Float[Array, " D"]) -> Float[Array, " D"]:
    """f(x), the expected next complex."""
    return factors(candidates, params, x).mean


def covariance(candidates: Candidates, params: Params, x: Float[Array, " D"]) -> Float[Array, "D D"]:
    """Q(x), the covariance of the next complex, as a dense matrix."""
    parts = factors(candidates, params, x)
    lower = _lower(candidates, parts.gating)
    return (lower * parts.noise[None, :]) @ lower.T


def jacobian(candidates: Candidates, params: Params, x: Float[Array, " D"]) -> Float[Array, "D D"]:
    """F = ∇f(x), as a dense matrix."""
    parts = factors(candidates, params, x)
    return _lower(candidates, parts.gating) * parts.slope[None, :]


def _lower(candidates: Candidates, gating: Float[Array, "T 3"]) -> Float[Array, "D D"]:
    size = candidates.num_edges + candidates.num_triangles
    rows = jnp.arange(candidates.num_edges, size)[:, None]
    return jnp.eye(size, dtype=gating.dtype).at[rows, candidates.triangle_edges].set(gating)
