"""The extended Kalman prediction of the paper's ssec:transition, in information form."""

import jax.numpy as jnp

from simtrack_jax.filters.gaussian.precision import Gaussian, Precision
from simtrack_jax.model import Params, moments
from simtrack_jax.topology import Candidates

_LEAST_NOISE = 1e-10  # rates of 0 or 1 make Q singular, and the information form needs its inverse


def predict(candidates: Candidates, params: Params, state: Gaussian) -> Gaussian:
    """x ← f(x) and P ← F·P·Fᵀ + Q, with one dense inversion.

    With F = L·Δ and Q = L·V·Lᵀ, the new P⁻¹ is L⁻ᵀ·N·L⁻¹, where
    N = (Δ·P·Δ + V)⁻¹ = V⁻¹ − V⁻¹·Δ·(P⁻¹ + Δ²·V⁻¹)⁻¹·Δ·V⁻¹.
    """
    mean, slope, noise, gating = moments.factors(candidates, params, state.mean)
    noise = jnp.maximum(noise, _LEAST_NOISE)
    scale = slope / noise
    inner = state.precision.plus_diagonal(slope * scale).covariance()
    matrix = jnp.diag(1 / noise) - scale[:, None] * inner * scale[None, :]

    # L⁻¹ = [[I, 0], [−G, I]] changes only the edges' rows and columns.
    edges, triangles = candidates.num_edges, candidates.num_triangles
    gates = (
        jnp.zeros((edges, triangles))
        .at[candidates.triangle_edges, jnp.arange(triangles)[:, None]]
        .set(gating)
    )
    top = matrix[:edges] - gates @ matrix[edges:]
    cross = top[:, edges:]
    matrix = jnp.block([[top[:, :edges] - cross @ gates.T, cross], [cross.T, matrix[edges:, edges:]]])
    return Gaussian(mean, Precision(matrix, jnp.zeros((0, len(mean)))))
