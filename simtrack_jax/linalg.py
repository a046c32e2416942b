"""The inverse and the determinant of a positive definite matrix, safe under `vmap` and lean under `grad`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

Matrix = Float[Array, "D D"]


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, make `vmap` a loop.

    Batched LAPACK calls wait on the thread pool that runs them, so two at once can deadlock a machine with
    few cores. The result has no reverse mode: call it only where derivatives are supplied by other means.
    """

    def call(*args: Any) -> Any:
        on_cpu = jax.default_backend() == "cpu"
        return (jax.custom_batching.sequential_vmap(function) if on_cpu else function)(*args)

    return call


def either(condition: Bool[Array, ""], then: Callable[[], PyTree], otherwise: Callable[[], PyTree]) -> PyTree:
    """`lax.cond`, whose gradient would otherwise store both branches' matrices at every call."""
    return jax.lax.cond(
        condition, *(jax.checkpoint(branch, prevent_cse=False) for branch in (then, otherwise))
    )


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
    inverse, logdet = spd_inverse(*primals)
    (change,) = tangents
    return (inverse, logdet), (-inverse @ change @ inverse, (inverse * change).sum())


@jax.custom_jvp
@in_turn
def spd_log_determinant(matrix: Matrix) -> Float[Array, ""]:
    return 2 * jnp.log(jnp.diagonal(cholesky(matrix))).sum()


@spd_log_determinant.defjvp
def _spd_log_determinant_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Array, Array]:
    inverse, logdet = spd_inverse(*primals)
    return logdet, (inverse * tangents[0]).sum()
