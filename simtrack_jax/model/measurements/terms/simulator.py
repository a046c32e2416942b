"""Signals that follow terms. Each gain has a random sign, which it keeps over time."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from simtrack_jax.control_flow import ONE_BY_ONE, in_blocks
from simtrack_jax.topology import Candidates, Complex

_BURN_IN = 50  # samples with a lag, and Gibbs sweeps at the same sample
_BOUND = 8.0  # standard deviations at which a lagged neighbour saturates, so that no network can diverge
_LARGEST_EIGENVALUE = 0.75  # of the partial correlations; at 1 the field has no distribution
_SATURATION = 1.5  # of a lagged product's factors, for the same reason
_SATURATED_VARIANCE = 0.7785  # of a standard normal that is clipped there
_UNIT_CLIP_SIZE = 0.5161 * 0.6827  # the variance of a standard normal clipped at 1, times its mean slope


class _Equations(NamedTuple):
    """z_i = Σ_j linear[i, j] z_j + Σ_jk quadratic[i, j, k] φ(z_j) φ(z_k) + noise."""

    linear: Float[Array, "N N"]
    quadratic: Float[Array, "N N N"] | None


def sample_nodes(
    key: PRNGKeyArray, candidates: Candidates, gains: Complex, samples: int, *, lag: int, products: bool
) -> Float[Array, "K N M"]:
    """Independent steps, given the size of each simplex's gain at each: (K, E) and (K, T)."""
    signs_key, noise_key = jax.random.split(key)

    def step(inputs: tuple[PRNGKeyArray, Complex]) -> Float[Array, "N M"]:
        key, sizes = inputs
        equations = _equations(signs_key, candidates, sizes, shared=not lag, products=products)
        return _autoregression(key, equations, samples, lag) if lag else _field(key, equations, samples)

    steps, nodes = (jax.random.split(noise_key, len(gains.edges)), gains), candidates.num_nodes
    return in_blocks(step, steps, (nodes + samples) * nodes**2, cpu_block=ONE_BY_ONE)


def _equations(
    key: PRNGKeyArray, candidates: Candidates, sizes: Complex, *, shared: bool, products: bool
) -> _Equations:
    def signed(key: PRNGKeyArray, size: Float[Array, " S"], nodes: int) -> Float[Array, "nodes S"]:
        signs = jax.random.rademacher(key, (1 if shared else nodes, len(size)), size.dtype)
        return jnp.broadcast_to(signs * size[None], (nodes, len(size)))

    edge_key, triangle_key = jax.random.split(key)
    count, dtype = candidates.num_nodes, sizes.edges.dtype
    ends, corners = candidates.edge_nodes.T, candidates.triangle_nodes.T
    linear = jnp.zeros((count, count), dtype).at[ends, ends[::-1]].set(signed(edge_key, sizes.edges, 2))
    if not products:
        return _Equations(linear, None)
    places = corners, jnp.roll(corners, 1, axis=0), jnp.roll(corners, 2, axis=0)
    quadratic = (
        jnp.zeros((count, count, count), dtype).at[places].set(signed(triangle_key, sizes.triangles, 3))
    )
    return _Equations(linear, quadratic)


def _autoregression(key: PRNGKeyArray, equations: _Equations, samples: int, lag: int) -> Float[Array, "N M"]:
    """Each equation is divided by its total size, which keeps every node's variance near 1."""
    linear, quadratic = equations
    power = 1 + (linear**2).sum(1) + (0 if quadratic is None else (quadratic**2).sum((1, 2)))

    def advance(past: Float[Array, "lag N"], noise: Float[Array, " N"]) -> tuple[Array, Array]:
        now = linear @ jnp.clip(past[0], -_BOUND, _BOUND) + noise
        if quadratic is not None:
            factors = jnp.clip(past[0], -_SATURATION, _SATURATION)
            now += quadratic @ factors @ factors / _SATURATED_VARIANCE
        now /= jnp.sqrt(power)
        return jnp.concatenate([past[1:], now[None]]), now

    noise = jax.random.normal(key, (_BURN_IN * lag + samples, len(linear)), linear.dtype)
    return jax.lax.scan(advance, jnp.zeros((lag, len(linear)), linear.dtype), noise)[1][-samples:].T


def _field(key: PRNGKeyArray, equations: _Equations, samples: int) -> Float[Array, "N M"]:
    """One Gibbs chain a sample, for log p(z) = −½ zᵀ(I − A)z + Σ_t b_t φ(z_i/σ_i) φ(z_j/σ_j) φ(z_k/σ_k).

    σ is each node's standard deviation without the triangles, and φ clips at ±1: a wider cubic potential
    holds whole clusters at one sign. Until a node is clipped, its distribution given the others is exactly
    its equation. Past that, a Metropolis test corrects the draw.
    """
    linear, quadratic = equations
    count, dtype = len(linear), linear.dtype
    reach = (1 + (linear**2).sum(1)) ** -0.5
    linear = reach[:, None] * linear * reach[None]
    values, vectors = jnp.linalg.eigh(linear)
    damping = _LARGEST_EIGENVALUE / jnp.maximum(values[-1], _LARGEST_EIGENVALUE)
    root = vectors / jnp.sqrt(1 - damping * values)[None]
    start_key, chain_key = jax.random.split(key)
    gaussian = root @ jax.random.normal(start_key, (count, samples), dtype)
    if quadratic is None:
        return gaussian
    scales = jnp.linalg.norm(root, axis=1, keepdims=True)
    # b_t takes the geometric mean of its nodes' σ, so that the gain is in units of the noise.
    roots = jnp.cbrt(scales)
    couplings = (quadratic + quadratic.transpose(0, 2, 1)) * roots[:, None] * (roots * roots.T)[None]

    clip = partial(jnp.clip, min=-1, max=1)

    def redraw(turn: Array, nodes: Float[Array, "N M"]) -> Float[Array, "N M"]:
        node = turn % count
        noise_key, test_key = jax.random.split(jax.random.fold_in(chain_key, turn))
        factors = clip(nodes / scales)
        pull = (factors * (couplings[node] @ factors)).sum(0) / (2 * _UNIT_CLIP_SIZE)
        mean = damping * linear[node] @ nodes + pull / scales[node]
        proposal = mean + jax.random.normal(noise_key, (samples,), dtype)
        old, new = (row / scales[node] for row in (nodes[node], proposal))
        log_odds = pull * (clip(new) - new - clip(old) + old)
        accepted = -jax.random.exponential(test_key, (samples,), dtype) < log_odds
        return nodes.at[node].set(jnp.where(accepted, proposal, nodes[node]))

    return jax.lax.fori_loop(0, _BURN_IN * count, redraw, gaussian)
