"""The inverse of a positive definite matrix, safe under `vmap` on a CPU."""

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

Matrix = Float[Array, "D D"]


def _invert(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    root = jax.lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)
    return root.T @ root, 2 * jnp.log(jnp.diagonal(factor)).sum()


@jax.custom_jvp
def spd_inverse(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    """The inverse and the log-determinant of a symmetric positive definite matrix.

    Batched LAPACK calls wait on the thread pool that runs them, and two at once can deadlock a machine
    with few cores. On a CPU a batch therefore runs one matrix at a time.
    """
    return sequential_vmap(_invert)(matrix) if jax.default_backend() == "cpu" else _invert(matrix)


@spd_inverse.defjvp
def _spd_inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[tuple, tuple]:
    inverse, logdet = spd_inverse(*primals)
    (change,) = tangents
    return (inverse, logdet), (-inverse @ change @ inverse, (inverse * change).sum())
