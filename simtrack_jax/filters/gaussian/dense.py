"""Differentiable Cholesky solves and inverses that are safe under `vmap`."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.control_flow import in_turn, keeping_rule
from simtrack_jax.linalg import cholesky

Solve = Callable[[Float[Array, "D *R"]], Float[Array, "D *R"]]

_BLOCKS = 4  # skips about half of the work on zeros; more would only add kernels
_LEAST_BLOCK = 64  # rows, under which BLAS runs far below its peak


def solver(matrix: Float[Array, "D D"]) -> Solve:
    """Factor a positive definite `matrix` once, and return the linear map b ↦ matrix⁻¹·b."""
    upper = in_turn(lambda fixed: cholesky(fixed).T)(jax.lax.stop_gradient(matrix))
    substitute = in_turn(lambda upper, b: jax.scipy.linalg.cho_solve((upper.T, True), b))
    return lambda b: jax.lax.custom_linear_solve(
        lambda x: matrix @ x, b, lambda _, rhs: substitute(upper, rhs), symmetric=True
    )


def _inverse_root(matrix: Float[Array, "D D"]) -> list[Float[Array, "_ _"]]:
    """The block rows of the upper triangular Z with Z·Zᵀ = matrix⁻¹, each without its leading zeros.

    JAX has no triangular inverse, and a solve against the whole identity does three times the work.
    """
    root, size = cholesky(matrix), len(matrix)
    blocks = min(max(size // _LEAST_BLOCK, 1), _BLOCKS)
    cuts = [size * block // blocks for block in range(blocks + 1)]
    return [
        jax.scipy.linalg.solve_triangular(root[a:, a:], jnp.eye(size - a, b - a), lower=True).T
        for a, b in itertools.pairwise(cuts)
    ]


@jax.custom_jvp
@in_turn
def inverse(matrix: Float[Array, "D D"]) -> Float[Array, "D D"]:
    """The inverse of a positive definite matrix."""
    rows = _inverse_root(matrix)
    tiles = {}
    for (i, long), (j, short) in itertools.combinations_with_replacement(enumerate(rows), 2):
        tile = long[:, -short.shape[1] :] @ short.T
        tiles[j, i], tiles[i, j] = tile.T, tile
    return jnp.block([[tiles[i, j] for j in range(len(rows))] for i in range(len(rows))])


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = keeping_rule(inverse)(*primals)
    return result, -(result @ tangents[0] @ result)


@jax.custom_jvp
@in_turn
def inverse_diagonal(matrix: Float[Array, "D D"]) -> Float[Array, " D"]:
    """The diagonal of `inverse(matrix)`, for less work."""
    # On a CPU the product with ones is several times faster than a sum.
    return jnp.concatenate([rows**2 @ jnp.ones(rows.shape[1]) for rows in _inverse_root(matrix)])


@inverse_diagonal.defjvp
def _inverse_diagonal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = keeping_rule(inverse)(*primals)
    return jnp.diagonal(result), -((result @ tangents[0]) * result).sum(axis=1)
