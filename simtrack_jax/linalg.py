"""The inverse and the determinant of a positive definite matrix, safe under `vmap` and lean under `grad`."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.control_flow import in_turn, keeping_rule

Matrix = Float[Array, "D D"]


def full_precision() -> Any:
    """A context or decorator under which a GPU multiplies float32 with all its digits, not TF32's three."""
    return jax.default_matmul_precision("highest")


def cholesky(matrix: Matrix) -> Matrix:
    # LAPACK stores columns first, so it takes the transpose of a symmetric matrix without a copy.
    return jax.lax.linalg.cholesky(matrix.T, symmetrize_input=False)


@jax.custom_jvp
@in_turn
def spd_inverse(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    """The inverse and the log-determinant."""
    factor = cholesky(matrix)
    inverse = jax.scipy.linalg.cho_solve((factor, True), jnp.eye(len(matrix), dtype=matrix.dtype))
    return inverse.T, 2 * jnp.log(jnp.diagonal(factor)).sum()


@spd_inverse.defjvp
def _spd_inverse_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[tuple, tuple]:
    inverse, logdet = keeping_rule(spd_inverse)(*primals)
    (change,) = tangents
    with full_precision():  # a derivative rule is traced outside its caller's context
        return (inverse, logdet), (-inverse @ change @ inverse, (inverse * change).sum())


@jax.custom_jvp
@in_turn
def spd_log_determinant(matrix: Matrix) -> Float[Array, ""]:
    return 2 * jnp.log(jnp.diagonal(cholesky(matrix))).sum()


@spd_log_determinant.defjvp
def _spd_log_determinant_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Array, Array]:
    inverse, logdet = keeping_rule(spd_inverse)(*primals)
    return logdet, (inverse * tangents[0]).sum()
