"""n-step transition probabilities, where n is a traced number."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import when

_BITS = 31  # of an int32


class Transition(NamedTuple):
    """A chain on two states: the probability of being present next, if absent now and if present."""

    birth: Float[Array, "*S"]
    survival: Float[Array, "*S"]

    def move(self, present: Float[Array, "*S"]) -> Float[Array, "*S"]:
        return self.birth * (1 - present) + self.survival * present

    def repeated(self, times: Int[Array, ""], *, gaps: bool) -> "Transition":
        """The transition made so many `times`: at most once unless there are `gaps`."""
        once = Transition(*jnp.broadcast_arrays(*self))

        few = Transition(jnp.where(times == 0, 0, once.birth), jnp.where(times == 0, 1, once.survival))

        def many() -> Transition:
            present = jnp.stack(once, axis=-1)
            power = matrix_power(jnp.stack([1 - present, present], axis=-1), times)
            return Transition(power[..., 0, 1], power[..., 1, 1])

        return when(times > 1, many, few) if gaps else few


def matrix_power(once: Float[Array, "*S D D"], times: Int[Array, ""]) -> Float[Array, "*S D D"]:
    """The power of a stochastic matrix, by repeated squaring."""

    def square(carry: tuple[Array, Array], bit: Array) -> tuple[tuple[Array, Array], None]:
        total, power = carry
        total = jnp.where((times >> bit) & 1, total @ power, total)
        power = power @ power
        return (total, power / power.sum(-1, keepdims=True)), None  # rounding would double each time

    identity = jnp.broadcast_to(jnp.eye(once.shape[-1], dtype=once.dtype), once.shape)
    (total, _), _ = jax.lax.scan(square, (identity, once), jnp.arange(_BITS, dtype=jnp.int32))
    return jnp.clip(total, 0, 1)
