"""Edge signals made from the signals at an edge's two ends."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.spelling import spelt

Fusion = Callable[[Array, Array], Array]

FUSIONS: dict[str, Fusion] = {
    "mean": lambda a, b: (a + b) / 2,
    "product": jnp.multiply,
    "distance": lambda a, b: jnp.abs(a - b),
    "min": jnp.minimum,
    "max": jnp.maximum,
}


def resolve_fusion(fusion: str | Fusion | None) -> Fusion | None:
    """A named fusion, or the user's function once it is seen to ignore the order of the ends."""
    if fusion is None:
        return None
    if not callable(fusion):
        if fusion == "difference":
            raise InputError(
                "Differences of node signals have zero curl on every triangle and depend on the edges' "
                f"directions, so they say nothing about triangles. Use {spelt('fusion', 'distance')}."
            )
        if fusion not in FUSIONS:
            raise unknown_name("fusion", fusion, FUSIONS)
        return FUSIONS[fusion]
    with jax.ensure_compile_time_eval():
        a, b = jnp.asarray(np.random.default_rng(0).normal(size=(2, 16, 4)))
        forward, backward = np.asarray(fusion(a, b)), np.asarray(fusion(b, a))
    if forward.ndim != 2 or len(forward) != len(a):
        raise InputError(f"A fusion maps two (E, M) arrays to one; for {a.shape} it gave {forward.shape}.")
    if not np.allclose(forward, backward, atol=1e-5, equal_nan=True):
        raise InputError(
            "The fusion changes when an edge's ends are swapped, so the result would depend on how the "
            "nodes are numbered. Use a function with f(a, b) = f(b, a)."
        )
    return fusion
