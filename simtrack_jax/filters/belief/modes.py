"""Each term of a simplex as a Markov chain over its kind, steady or changing, and its level of strength.

Probabilities have the shape (2, G, R, S). A model without strengths has two levels: absent and present.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.model import Params
from simtrack_jax.model.markov import Transition
from simtrack_jax.model.measurements.levels import Levels

Joint = Float[Array, "2 G R S"]

_WAKING = (
    1e-4  # the probability a transition that a steady term starts to change, so that none is stuck for good
)
_LEAST_LIKELIHOOD = 1e-12  # of the best level's: bounds what one wild window can do, and keeps float32 finite
_TINY = 1e-30  # mass that keeps every conditional distribution defined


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
            lost = (1 - gate.kept[None, None]) * joint[:, self.levels.absent :].sum(1)
            staying = self._by_presence(jnp.ones_like(gate.kept[None]), gate.kept[None])
            return staying[None] * joint + jax.vmap(self._drawn)(lost, 0 * lost)

        def every_time(probability: Array | float) -> Float[Array, "1 #S"]:
            probability = jnp.asarray(probability, joint.dtype).reshape(1, -1)
            if gaps:
                probability = jnp.exp(
                    transitions.astype(joint.dtype) * jnp.log(jnp.maximum(probability, _TINY))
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
        best = jax.lax.stop_gradient(log_likelihood.max(0))
        joint *= (jnp.exp(log_likelihood - best[None]) + _LEAST_LIKELIHOOD)[None]
        total = joint.sum((0, 1))
        return joint / total[None, None], (best + jnp.log(total)).sum(0)

    def given(self, joint: Joint, present: Float[Array, " S"]) -> Joint:
        """The same terms, with the simplex present with this probability."""
        kinds = jnp.stack([self.steady, 1 - self.steady])[:, None, None, None]
        joint += _TINY * kinds * self.levels.weights[None, :, None, None]
        off, on = self._masses(joint.sum(0))
        share = (
            on / jnp.maximum(jax.nn.sigmoid(self.log_odds(joint)), _TINY)[None]
            if self.levels.terms > 1
            else 1
        )
        wanted = present[None] * jnp.minimum(share, 1)
        return joint / self._by_presence(off, on)[None] * self._by_presence(1 - wanted, wanted)[None]

    def log_absent(self, joint: Joint) -> Float[Array, " S"]:
        """The log probability that no term is present, with its digits at both ends."""
        off, on = self._masses(joint.sum(0))
        return jnp.where(on < 0.5, jnp.log1p(-jnp.minimum(on, 0.5)), jnp.log(off + _TINY)).sum(0)

    def log_odds(self, joint: Joint) -> Float[Array, " S"]:
        absent = self.log_absent(joint)
        return jnp.log(_TINY - jnp.expm1(absent)) - absent

    def probability(self, joint: Joint) -> Float[Array, " S"]:
        return -jnp.expm1(self.log_absent(joint))

    def summarise(self, joint: Joint) -> Summary:
        values = self.levels.values[self.levels.absent :, None, None]
        weighted = joint[:, self.levels.absent :].sum(0) * values
        means = weighted.sum(0)
        strongest = jnp.take_along_axis(means, jnp.abs(means).argmax(0, keepdims=True), 0)[0]
        return Summary(self.log_odds(joint), strongest, (weighted * values).sum(0))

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
        smoothed = filtered * transposed(later / (predicted + _TINY))[0] + _TINY * filtered
        return smoothed / smoothed.sum((0, 1), keepdims=True)

    def _masses(self, one_kind: Float[Array, "G R S"]) -> tuple[Float[Array, "R S"], Float[Array, "R S"]]:
        return one_kind[: self.levels.absent].sum(0), one_kind[self.levels.absent :].sum(0)

    def _by_presence(self, off: Float[Array, "#R #S"], on: Float[Array, "#R #S"]) -> Float[Array, "G #R #S"]:
        is_absent = jnp.arange(len(self.levels.values)) < self.levels.absent
        return jnp.where(is_absent[:, None, None], off[None], on[None])

    def _drawn(self, off: Float[Array, "R S"], on: Float[Array, "R S"]) -> Float[Array, "G R S"]:
        return self.levels.weights[:, None, None] * self._by_presence(off, on)
