"""Recordings at one of a few lengths, so that they share their compiled code."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from simtrack_jax.model import Signals


def padded(signals: Signals, lengths_an_octave: int, shortest: int) -> Signals:
    """With the last step repeated, up to the next such length that is a multiple of `shortest`."""
    unit = max(shortest, (1 << (len(signals) - 1).bit_length()) // (2 * lengths_an_octave))

    def pad(field: Array) -> Array:
        xp = np if isinstance(field, np.ndarray) else jnp
        return xp.pad(field, [(0, -len(field) % unit), *[(0, 0)] * (field.ndim - 1)], mode="edge")

    return jax.tree.map(pad, signals)
