"""Surrogates by a wild bootstrap: the innovations of all nodes change sign together, a few samples at a time.

That keeps the size of every shock and which nodes share it, and so the covariances, the heavy tails and the
loud stretches, while the third moments lose their sign. Flipping the signals themselves would also cut their
memory, so a linear model of it is taken out before and put back after.
"""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.signal import lfilter

_LONGEST_MEMORY = 3  # enough for one oscillation and one decay
_SAMPLES_A_COEFFICIENT = 8  # of a step: the bias correction fits each half of it
_FILLING_ROUNDS = 30  # a round carries the observed values one sample further into a gap


class WildBootstrap(eqx.Module):
    """Signals as z_t = Σ_l memory_l z_{t−l} + w_t, with w_t = coupling · w_{t−1} + innovation_t.

    Both stages commute with any mixing of the nodes. A filter for each node would not, and would pull apart
    nodes that are nearly collinear. The first `len(memory)` samples of a step have no coupling.
    """

    innovations: Float[Array, "K N M"]
    memory: Float[Array, " P"]
    coupling: Float[Array, "N N"]

    @classmethod
    def of(cls, samples: Float[np.ndarray, "K N M"]) -> Self:
        """Fit signals that are centred in each step, with NaN in their gaps."""
        values = _filled(samples.astype(float))
        values -= values.mean(axis=-1, keepdims=True)
        scales = values.std(axis=(0, 2), keepdims=True)
        values /= np.where(scales > 0, scales, 1)
        memory = _shared_memory(values)
        innovations = lfilter([1, *-memory], [1], values)
        settled = innovations[..., len(memory) :]
        coupling = _coupling(settled)
        settled[..., 1:] -= coupling @ settled[..., :-1]
        _restore_block_means(settled, _blocks(samples.shape[-1], len(memory))[len(memory) :])
        return cls(*(jnp.asarray(array, samples.dtype) for array in (innovations, memory, coupling)))

    def draw(self, key: PRNGKeyArray) -> Float[Array, "K N M"]:
        """A surrogate, in units of each node's standard deviation."""
        (steps, nodes, length), order = self.innovations.shape, len(self.memory)
        blocks, dtype = _blocks(length, order), self.innovations.dtype
        signs = jax.random.rademacher(key, (steps, 1, blocks[-1] + 1), dtype)[..., blocks]

        def advance(past: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
            (history, residual), (innovation, coupled) = past, now
            residual = innovation + jnp.where(coupled, residual @ self.coupling.T, 0)
            value = residual + jnp.tensordot(self.memory, history, 1)
            return (jnp.concatenate([value[None], history])[:order], residual), value

        start = jnp.zeros((order, steps, nodes), dtype), jnp.zeros((steps, nodes), dtype)
        inputs = jnp.moveaxis(signs * self.innovations, -1, 0), jnp.arange(length) > order
        return jnp.moveaxis(jax.lax.scan(advance, start, inputs)[1], 0, -1)


def _blocks(length: int, order: int) -> np.ndarray:
    """Which sign each sample takes. A block keeps what the model misses, such as one step's own lagged links.

    Its length is the cube root of the step's: the rate of Hall, Horowitz and Jing (1995) for a variance.
    """
    return np.maximum(np.arange(length) - order, 0) // round(length ** (1 / 3))


def _filled(values: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "K N M"]:
    """Each gap as its mean under the node's first-order autoregression. Zeros would shorten the memory."""
    seen, filled = np.isfinite(values), np.nan_to_num(values)
    late, early = filled[..., 1:] * seen[..., :-1], filled[..., :-1] * seen[..., 1:]
    power = (late**2 + early**2).sum(axis=(0, 2), keepdims=True)
    correlation = 2 * (late * early).sum(axis=(0, 2), keepdims=True) / np.where(power > 0, power, 1)
    for _ in range(0 if seen.all() else _FILLING_ROUNDS):
        padded = np.pad(filled, [(0, 0), (0, 0), (1, 1)])
        neighbours = padded[..., 2:] + padded[..., :-2]
        filled = np.where(seen, filled, neighbours * correlation / (1 + correlation**2))
    return filled


def _shared_memory(values: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, " P"]:
    """One autoregression for all nodes.

    Centring a short step hides some persistence, and surrogates with too little are too easy to beat. The
    half-panel jackknife (Dhaene and Jochmans, 2015) removes that bias.
    """
    order = min(_LONGEST_MEMORY, values.shape[-1] // _SAMPLES_A_COEFFICIENT)
    if not order:
        return np.zeros(0)
    lagged = np.lib.stride_tricks.sliding_window_view(values, order + 1, axis=-1)[..., ::-1]

    def fit(parts: int) -> Float[np.ndarray, " P"]:
        centred = (part - part.mean(axis=2, keepdims=True) for part in np.array_split(lagged, parts, axis=2))
        gram = np.sum([np.einsum("knmi,knmj->ij", part, part) for part in centred], axis=0)
        return np.linalg.lstsq(gram[1:, 1:], gram[1:, 0])[0]

    memory = 2 * fit(1) - fit(2)
    growth = np.abs(np.roots([1, *-memory])).max(initial=1)  # above 1, a surrogate would explode
    return memory / growth ** np.arange(1, order + 1)


def _coupling(values: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "N N"]:
    """The Yule–Walker matrix, shrunk as James and Stein do: to 0 if it explains no more than chance would."""
    values = values - values.mean(axis=-1, keepdims=True)
    covariance = np.tensordot(values, values, ([0, 2], [0, 2]))
    lagged = np.tensordot(values[..., 1:], values[..., :-1], ([0, 2], [0, 2]))
    precision = np.linalg.pinv(covariance, rtol=1e-10, hermitian=True)  # copies of a node count once
    coupling = lagged @ precision
    explained = values[:, 0].size * np.trace(coupling @ lagged.T @ precision)
    chance = np.trace(covariance @ precision) ** 2
    return coupling * (1 - chance / explained if explained > chance else 0)


def _restore_block_means(innovations: Float[np.ndarray, "K N M"], blocks: np.ndarray) -> None:
    """Centring took one block's share of the variance of the block means, and would take it again."""
    if count := blocks.max(initial=0):
        sizes = np.bincount(blocks)
        means = np.add.reduceat(innovations, np.cumsum(sizes) - sizes, axis=-1) / sizes
        innovations += (np.sqrt(1 + 1 / count) - 1) * means[..., blocks]
