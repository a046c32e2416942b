"""Each edge as a Markov chain over its kind, steady or changing, and its presence."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.model import Params
from simtrack_jax.model.markov import Transition

Joint = Float[Array, "2 2 E"]
"""Steady or changing, and absent or present."""

_WAKING = 1e-4  # the probability a transition that a steady edge starts to change, so that none is stuck
TINY = 1e-30  # mass that keeps every conditional distribution defined


class Kinds(NamedTuple):
    """The `presence` of a changing edge, and the share of edges that are `steady`."""

    presence: Transition
    steady: Float[Array, ""]

    @classmethod
    def of(cls, params: Params) -> Self:
        rates = params.dynamics
        return cls(Transition(rates.edge_birth, rates.edge_survival), params.persistence.steady)

    def start(self, present: Float[Array, " E"]) -> Joint:
        return jnp.stack([self.steady, 1 - self.steady])[:, None, None] * _both(present)

    def move(self, joint: Joint, transitions: Int[Array, ""], *, gaps: bool) -> Joint:
        """This map is linear."""
        steady = (1 - _WAKING) ** transitions.astype(joint.dtype) * joint[0]
        off, on = joint[1] + (joint[0] - steady)
        birth, survival = self.presence.repeated(transitions, gaps=gaps)
        changing = jnp.stack([(1 - birth) * off + (1 - survival) * on, birth * off + survival * on])
        return jnp.stack([steady, changing])

    def given(self, joint: Joint, present: Float[Array, " E"]) -> Joint:
        """The same kinds, with the edge present with this probability."""
        joint += TINY * jnp.stack([self.steady, 1 - self.steady])[:, None, None]
        return joint / (joint[:1] + joint[1:]) * _both(present)


def probability(joint: Joint) -> Float[Array, " E"]:
    absent, present = joint[0] + joint[1]
    return present / (absent + present)


def _both(present: Float[Array, " E"]) -> Float[Array, "1 2 E"]:
    return jnp.stack([1 - present, present])[None]
