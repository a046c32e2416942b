"""Each term of a simplex as a Markov chain over its kind, steady or changing, and its level of strength.

Probabilities have the shape (2, G, R, S). A model without strengths has two levels: absent and present.
"""

import functools
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from simtrack_jax.model import Params
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.measurements.levels import Levels

Joint = Float[Array, "2 G R S"]

_WAKING = (
    1e-4  # the probability a transition that a steady term starts to change, so that none is stuck for good
)
_LEAST_LIKELIHOOD = 1e-12  # of the best level's: bounds what one wild window can do, and keeps float32 finite
_FEW_WEIGHTS = 8  # those of a model without strengths
TINY = 1e-30  # mass that keeps every conditional distribution defined


class Summary(NamedTuple):
    """What is reported of the terms.

    Attributes:
        log_odds: of any term of a simplex being present.
        strength: the posterior mean of its strongest term, which is 0 while absent.
        power: each term's mean square strength.
    """

    log_odds: Float[Array, "*K S"]
    strength: Float[Array, "*K S"]
    power: Float[Array, "*K R S"]


class Gate(NamedTuple):
    """A triangle is born only if its edges are `closed`, and lives on only if they are `kept`."""

    closed: Float[Array, "*K S"]
    kept: Float[Array, "*K S"]


class Modes(eqx.Module):
    """The chain of one level of simplices. Each rate is one number, or one for each simplex."""

    levels: Levels
    presence: Transition
    initial: Float[Array, "*S"]
    steady: Float[Array, ""]
    renewal: Float[Array, ""]

    @classmethod
    def of(cls, params: Params, levels: tuple[Levels | None, Levels | None]) -> tuple[Self, Self | None]:
        """For the edges, and for the triangles if they have strengths."""
        rates, (edges, triangles), lasting = params.dynamics, levels, params.persistence
        if edges is None:
            present = jnp.arange(2, dtype=jnp.result_type(lasting.steady))
            edges = Levels(present, jnp.ones_like(present), 1)
        shared = lasting.steady, lasting.renewal
        proposals = Transition(rates.triangle_birth, rates.triangle_survival)
        return (
            cls(edges, Transition(rates.edge_birth, rates.edge_survival), params.initial.edge, *shared),
            None if triangles is None else cls(triangles, proposals, params.initial.fill, *shared),
        )

    def start(self, size: int) -> Joint:
        present = jnp.broadcast_to(self.initial, (self.levels.terms, size))
        drawn = self._drawn(1 - present, present)
        return jnp.stack([self.steady * drawn, (1 - self.steady) * drawn])

    def move(
        self, joint: Joint, transitions: Int[Array, ""], gate: Gate | None = None, *, gaps: bool
    ) -> Joint:
        """A changing term keeps its level unless it appears, vanishes or is renewed. This map is linear."""
        if gate is not None:
            gated = eqx.tree_at(lambda modes: modes.presence.birth, self, self.presence.birth * gate.closed)
            joint = gated.move(joint, transitions, gaps=gaps)
            lost = (1 - gate.kept[None, None]) * jnp.stack([self._masses(kind)[1] for kind in joint])
            staying = self._by_presence(jnp.ones_like(gate.kept[None]), gate.kept[None])
            return staying[None] * joint + jax.vmap(self._drawn)(lost, 0 * lost)

        def every_time(probability: Array | float) -> Float[Array, "1 #S"]:
            probability = jnp.asarray(probability, joint.dtype).reshape(1, -1)
            if gaps:
                probability = jnp.exp(
                    transitions.astype(joint.dtype) * jnp.log(jnp.maximum(probability, TINY))
                )
            return jnp.where(transitions == 0, 1, probability)

        steady = every_time(1 - _WAKING)[None] * joint[0]
        changing = joint[1] + (joint[0] - steady)
        birth, survival = (rate.reshape(1, -1) for rate in self.presence.repeated(transitions, gaps=gaps))
        kept = [
            every_time(stays * (1 - self.renewal))
            for stays in (1 - self.presence.birth, self.presence.survival)
        ]
        off, on = self._masses(changing)
        drawn = self._drawn(
            jnp.maximum(1 - birth - kept[0], 0) * off + (1 - survival) * on,
            birth * off + jnp.maximum(survival - kept[1], 0) * on,
        )
        return jnp.stack([steady, self._by_presence(*kept) * changing + drawn])

    def weigh(self, joint: Joint, log_likelihood: Float[Array, "G R S"]) -> tuple[Joint, Float[Array, " S"]]:
        """The posterior, and each simplex's log evidence."""
        best = functools.reduce(jnp.maximum, jax.lax.stop_gradient(log_likelihood))
        joint *= (jnp.exp(log_likelihood - best[None]) + _LEAST_LIKELIHOOD)[None]
        total = _total(joint)
        return joint / total[None, None], (best + jnp.log(total)).sum(0)

    def given(self, joint: Joint, present: Float[Array, " S"]) -> Joint:
        """The same terms, with the simplex present with this probability."""
        kinds = jnp.stack([self.steady, 1 - self.steady])[:, None, None, None]
        joint += TINY * kinds * self.levels.weights[None, :, None, None]
        off, on = self._masses(joint)
        share = (
            on / jnp.maximum(jax.nn.sigmoid(self.log_odds(joint)), TINY)[None] if self.levels.terms > 1 else 1
        )
        wanted = present[None] * jnp.minimum(share, 1)
        return joint / self._by_presence(off, on)[None] * self._by_presence(1 - wanted, wanted)[None]

    def log_absent(self, joint: Joint) -> Float[Array, " S"]:
        """The log probability that no term is present, with its digits at both ends."""
        off, on = self._masses(joint)
        return jnp.where(on < 0.5, jnp.log1p(-jnp.minimum(on, 0.5)), jnp.log(off + TINY)).sum(0)

    def log_odds(self, joint: Joint) -> Float[Array, " S"]:
        absent = self.log_absent(joint)
        return jnp.log(TINY - jnp.expm1(absent)) - absent

    def probability(self, joint: Joint) -> Float[Array, " S"]:
        return -jnp.expm1(self.log_absent(joint))

    def summarise(self, joint: Joint) -> Summary:
        values = jnp.where(self._is_absent, 0, self.levels.values)
        means, squares = _weighted_sums(jnp.stack([values, values**2]), joint)
        strongest = functools.reduce(lambda a, b: jnp.where(jnp.abs(b) > jnp.abs(a), b, a), means)
        return Summary(self.log_odds(joint), strongest, squares)

    def backward_step(
        self,
        filtered: Joint,
        later: Joint,
        transitions: Int[Array, ""],
        gate: Gate | None = None,
        *,
        gaps: bool,
    ) -> Joint:
        """From the smoothed probabilities that come after the `transitions`."""
        predicted, transposed = jax.vjp(
            lambda joint: self.move(joint, transitions, gate, gaps=gaps), filtered
        )
        smoothed = filtered * transposed(later / (predicted + TINY))[0] + TINY * filtered
        return smoothed / _total(smoothed)[None, None]

    @property
    def _is_absent(self) -> Bool[np.ndarray, " G"]:
        return np.arange(len(self.levels.values)) < self.levels.absent

    def _masses(self, joint: Float[Array, "*kinds G R S"]) -> Float[Array, "2 R S"]:
        """The probabilities that each term is absent, and present."""
        return _weighted_sums(np.stack([self._is_absent, ~self._is_absent]), joint)

    def _by_presence(self, off: Float[Array, "#R #S"], on: Float[Array, "#R #S"]) -> Float[Array, "G #R #S"]:
        return jnp.where(self._is_absent[:, None, None], off[None], on[None])

    def _drawn(self, off: Float[Array, "R S"], on: Float[Array, "R S"]) -> Float[Array, "G R S"]:
        weights = self.levels.weights[:, None] * np.stack([self._is_absent, ~self._is_absent], axis=1)
        return _mix(weights, jnp.stack([off, on]))


def _total(joint: Joint) -> Float[Array, "R S"]:
    return _weighted_sums(np.ones((1, joint.shape[1])), joint)[0]


def _weighted_sums(
    weights: Float[ArrayLike, "W G"], joint: Float[Array, "*kinds G R S"]
) -> Float[Array, "W R S"]:
    """Over the kinds and the levels."""
    rows = joint.reshape(-1, *joint.shape[-2:])
    return _mix(jnp.tile(jnp.asarray(weights, joint.dtype), (1, len(rows) // joint.shape[-3])), rows)


def _mix(weights: Float[Array, "W V"], rows: Float[Array, "V R S"]) -> Float[Array, "W R S"]:
    """On a CPU a product is ten times faster than a sum over leading axes. A few fused terms beat both."""
    if weights.size > _FEW_WEIGHTS:
        return jnp.tensordot(weights, rows, 1, precision="highest")
    return functools.reduce(
        jnp.add, (one[:, None, None] * row[None] for one, row in zip(weights.T, rows, strict=True))
    )
