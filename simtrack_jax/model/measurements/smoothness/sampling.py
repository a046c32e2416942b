"""Draws from N(0, σ²(I + αΣ BᵀB)⁻¹) over the simplices that are present."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from simtrack_jax.control_flow import IN_CACHE, in_blocks
from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.params.declarations import Scalar
from simtrack_jax.model.params.sections import SmoothSignal

DENSE_LIMIT = 512  # signals; all pairs of 32 nodes, past which an inverse outweighs the rest of a step
_SIMPLICES_AT_ONCE = 1024  # a block of a hundred samples stays in the cache


def sample_level(
    key: PRNGKeyArray,
    boundary: Boundary,
    present: Bool[Array, "K S"],
    features: int,
    coupling: Scalar,
    signal: SmoothSignal,
    common_mode: Scalar | float = 1.0,
) -> Float[Array, "K D M"]:
    """Fresh samples at each step, plus white noise in proportion to the whole sequence's power."""
    clean_key, noise_key = jax.random.split(key)
    keys = jax.random.split(clean_key, len(present))
    dense = boundary.size**2 * (boundary.size <= DENSE_LIMIT)
    values = (
        dense + boundary.width * (present.shape[1] + _SIMPLICES_AT_ONCE * features) + boundary.size * features
    )
    clean = in_blocks(
        lambda step: _draw(step[0], boundary, step[1], features, coupling),
        (keys, present),
        values,
        cpu_block=IN_CACHE,
    )
    clean += (jnp.sqrt(common_mode) - 1) * clean.mean(axis=1, keepdims=True)
    noise = jnp.sqrt(signal.noise) * jnp.sqrt(jnp.mean(clean**2)) * jax.random.normal(noise_key, clean.shape)
    # Log-normal, which the filter's gamma prior resembles: JAX's gamma sampler is slow to compile.
    loudness = signal.loudness * jax.random.normal(jax.random.fold_in(noise_key, 1), (len(present), 1, 1))
    return signal.scale * jnp.exp(loudness) * (clean + noise)


def _draw(
    key: PRNGKeyArray, boundary: Boundary, present: Bool[Array, " S"], features: int, coupling: Scalar
) -> Float[Array, "D M"]:
    """Solve P z = u + √α Bᵀv for white u and v. The right side has covariance P, so z has P⁻¹."""
    own_key, shared_key = jax.random.split(key)
    white = jax.random.normal(own_key, (boundary.size, features))
    if not len(present):
        return white
    total = _sum_over_present(boundary, present, white)

    def shake(block: Array, part: Boundary) -> Array:
        shape = (boundary.rank, part.faces.shape[1], features)
        return jax.random.normal(jax.random.fold_in(shared_key, block), shape)

    forcing = white + jnp.sqrt(coupling) * total(shake)
    if boundary.size <= DENSE_LIMIT:
        return spd_inverse(boundary.precision(coupling * present.astype(white.dtype)))[0] @ forcing
    solution, _ = jax.scipy.sparse.linalg.cg(
        lambda z: z + coupling * total(lambda _, part: part.project(z)),
        forcing,
        tol=float(jnp.finfo(white.dtype).eps) ** 0.6,
    )
    return solution


def _sum_over_present(
    boundary: Boundary, present: Bool[Array, " S"], like: Float[Array, "D M"]
) -> Callable[[Callable[[Array, Boundary], Array]], Float[Array, "D M"]]:
    """Σ Bᵀ·values over the present simplices, block by block, at a cost that follows their number."""
    size = min(_SIMPLICES_AT_ONCE, len(present))
    (listed,) = jnp.nonzero(present, size=-(-len(present) // size) * size)
    count = present.sum()

    def total(values: Callable[[Array, Boundary], Array]) -> Float[Array, "D M"]:
        def add(block: Array, running: Array) -> Array:
            places = block * size + jnp.arange(size)
            part = boundary.take(listed[places])
            return running + part.spread(values(block, part) * (places < count)[None, :, None])

        return jax.lax.fori_loop(0, -(-count // size), add, jnp.zeros_like(like))

    return total
