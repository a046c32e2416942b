"""A Gaussian over x = (edges, triangles), in information form."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import in_turn
from simtrack_jax.filters.gaussian import dense
from simtrack_jax.topology import Candidates


class Blocks(eqx.Module):
    """A sparse symmetric matrix: a diagonal, plus one block a triangle over its three edges and itself."""

    diagonal: Float[Array, " D"]
    triangles: Float[Array, "T 4 4"]


def members(candidates: Candidates) -> Int[Array, "T 4"]:
    """Where each triangle's three edges, and then the triangle, stand in x."""
    own = candidates.num_edges + jnp.arange(candidates.num_triangles, dtype=jnp.int32)
    return jnp.column_stack([candidates.triangle_edges, own])


class Precision(eqx.Module):
    """The inverse covariance P⁻¹ = matrix + rowsᵀ·rows.

    Rank-one terms can exceed the rest by sixteen orders of magnitude, so they are kept apart as `rows`
    and applied by Woodbury's identity.
    """

    matrix: Float[Array, "D D"]
    rows: Float[Array, "R D"]

    def plus_diagonal(self, diagonal: Float[Array, " D"]) -> Self:
        """P⁻¹ + diag(diagonal)."""
        return type(self)(self.matrix.at[jnp.diag_indices(len(diagonal))].add(diagonal), self.rows)

    def plus_rows(self, rows: Float[Array, "S D"]) -> Self:
        """P⁻¹ + rowsᵀ·rows."""
        return type(self)(self.matrix, jnp.concatenate([self.rows, rows]))

    def plus_blocks(self, candidates: Candidates, blocks: Blocks) -> Self:
        """P⁻¹ + blocks."""
        index = members(candidates)
        matrix = self.matrix.at[index[:, :, None], index[:, None, :]].add(blocks.triangles)
        return type(self)(matrix, self.rows).plus_diagonal(blocks.diagonal)

    def with_rank(self, rank: int) -> Self:
        """The same precision with exactly `rank` rows. The weakest of any others join the matrix."""
        surplus = len(self.rows) - rank
        if surplus <= 0:
            return type(self)(self.matrix, jnp.pad(self.rows, ((-surplus, 0), (0, 0))))
        # Any rotation of the rows leaves rowsᵀ·rows as it is, so the choice needs no derivative.
        fixed = jax.lax.stop_gradient(self.rows)
        rows = in_turn(lambda gram: jnp.linalg.eigh(gram)[1])(fixed @ fixed.T).T @ self.rows
        return type(self)(self.matrix + rows[:surplus].T @ rows[:surplus], rows[surplus:])

    def times(self, x: Float[Array, " D"]) -> Float[Array, " D"]:
        """P⁻¹·x."""
        return self.matrix @ x + (self.rows @ x) @ self.rows

    def solver(self) -> dense.Solve:
        """Factor once, and return the linear map b ↦ P·b."""
        return woodbury(dense.solver(self.matrix), self.rows)

    def covariance(self) -> Float[Array, "D D"]:
        """P."""
        inverse = dense.inverse(self.matrix)
        spread = inverse @ self.rows.T
        return inverse - spread @ _gain(spread, self.rows)

    def variances(self) -> Float[Array, " D"]:
        """The diagonal of P."""
        spread = dense.solver(self.matrix)(self.rows.T)
        explained = (spread.T * _gain(spread, self.rows)).sum(axis=0)
        return jnp.maximum(dense.inverse_diagonal(self.matrix) - explained, 0)


class Gaussian(eqx.Module):
    """The state of a Gaussian filter."""

    mean: Float[Array, " D"]
    precision: Precision


def woodbury(solve: dense.Solve, rows: Float[Array, "R D"]) -> dense.Solve:
    """From the solver of a matrix S, that of S + rowsᵀ·rows."""
    gain = _gain(solve(rows.T), rows)

    def corrected(b: Float[Array, "D *R"]) -> Float[Array, "D *R"]:
        x = solve(b)
        return x - gain.T @ (rows @ x)

    return corrected


def _gain(spread: Float[Array, "D R"], rows: Float[Array, "R D"]) -> Float[Array, "R D"]:
    """(I + U·S⁻¹·Uᵀ)⁻¹·U·S⁻¹, given the rows U and spread = S⁻¹·Uᵀ."""
    return dense.solver(jnp.eye(len(rows)) + rows @ spread)(spread.T)
