"""Boundary operators: the quadratic form that each simplex puts on the signals of its faces."""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Real

from simtrack_jax.control_flow import IN_CACHE, in_blocks
from simtrack_jax.topology import Candidates

# Orthogonal rows b with Σ b bᵀ = 3I − 11ᵀ, the Laplacian of a triangle's three edges.
_SIMILARITY_ROWS = np.array([[1, -1, 0], [1, 1, -2]]) * np.sqrt([[1.5], [0.5]])


class Boundary(eqx.Module):
    """Simplex j costs ‖B_j z‖², where the orthogonal rows of B_j touch only its faces.

    Attributes:
        faces: the signals that each simplex touches. Each row of B_j has squared norm `width`.
        rows: B_j, with a last axis of length 1 where all simplices share it.
        size: D, the number of signals.
    """

    faces: Int[Array, "width S"]
    rows: Real[Array, "rank width #S"]
    size: int = eqx.field(static=True)

    @classmethod
    def difference(cls, candidates: Candidates) -> Self:
        return cls(
            jnp.asarray(candidates.edge_nodes).T, jnp.array([[[1], [-1]]], jnp.int8), candidates.num_nodes
        )

    @classmethod
    def curl(cls, candidates: Candidates) -> Self:
        signs = jnp.asarray(candidates.triangle_signs).T[None]
        return cls(jnp.asarray(candidates.triangle_edges).T, signs, candidates.num_edges)

    @classmethod
    def similarity(cls, candidates: Candidates) -> Self:
        rows = jnp.asarray(_SIMILARITY_ROWS[..., None])
        return cls(jnp.asarray(candidates.triangle_edges).T, rows, candidates.num_edges)

    @property
    def rank(self) -> int:
        return self.rows.shape[0]

    @property
    def width(self) -> int:
        return self.faces.shape[0]

    def take(self, simplices: Int[Array, " R"]) -> "Boundary":
        rows = self.rows if self.rows.shape[-1] == 1 else self.rows[..., simplices]
        return Boundary(self.faces[:, simplices], rows, self.size)

    def project(self, samples: Float[Array, "D M"]) -> Float[Array, "rank S M"]:
        """B_j z for every simplex and sample."""
        rows = self.rows.astype(samples.dtype)[..., None]
        return sum(rows[:, side] * samples[self.faces[side]][None] for side in range(self.width))  # type: ignore[return-value]

    def spread(self, values: Float[Array, "rank S M"]) -> Float[Array, "D M"]:
        """The transpose of `project`."""
        shares = (self.rows.astype(values.dtype)[..., None] * values[:, None]).sum(0)
        return jnp.zeros((self.size, values.shape[-1]), values.dtype).at[self.faces].add(shares)

    def costs(self, samples: Float[Array, "D M"]) -> tuple[Float[Array, " S"], Float[Array, " S"]]:
        """Each simplex's cost summed over the samples that hold all its faces, and their number."""

        def one(simplex: Int[Array, ""]) -> tuple[Array, Array]:
            projected = self.take(simplex[None]).project(samples)[:, 0]
            seen = ~jnp.isnan(projected)
            return (jnp.where(seen, projected, 0) ** 2).sum(), seen[0].sum(dtype=samples.dtype)

        return self.each(one, samples.shape[-1])

    def each(self, function: Callable[[Int[Array, ""]], PyTree], length: int) -> PyTree:
        """`function` of every simplex, in blocks that suit signals of this `length`."""
        simplices = jnp.arange(self.faces.shape[1], dtype=jnp.int32)
        return in_blocks(jax.checkpoint(function), simplices, length, cpu_block=IN_CACHE)

    def precision(self, weights: Float[Array, " S"]) -> Float[Array, "D D"]:
        """I + Σ weight·BᵀB."""
        blocks = self._blocks(weights.dtype) * weights[None, None]
        return (
            jnp.eye(self.size, dtype=weights.dtype)
            .ravel()
            .at[self._entries()]
            .add(blocks)
            .reshape(self.size, -1)
        )

    def variances(self, covariance: Float[Array, "D D"]) -> Float[Array, " S"]:
        """The variance of B_j z, averaged over its rows."""
        return (self._blocks(covariance.dtype) * covariance.ravel()[self._entries()]).sum((0, 1)) / self.rank

    def _blocks(self, dtype: jnp.dtype) -> Float[Array, "width width #S"]:
        rows = self.rows.astype(dtype)
        return (rows[:, :, None] * rows[:, None]).sum(0)

    def _entries(self) -> Int[Array, "width width S"]:
        return self.faces[:, None] * self.size + self.faces[None]
