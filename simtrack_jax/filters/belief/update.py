"""One sweep of loopy belief propagation over a step's prior and evidence."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, Prediction
from simtrack_jax.filters.belief.factors import (
    Factors,
    Sides,
    bethe_correction,
    factor_marginal,
    messages_to_edges,
    tabulate,
)
from simtrack_jax.filters.belief.schedule import Schedule, aitken_relaxation
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex

_CERTAIN = 1e4  # log-odds that no message outweighs
_MOST_ROUNDS = 4
_LONGEST_TILT_STEP = 1.5  # log-odds; a sigmoid is nearly linear over this much, so Newton's step holds


class Sweep(NamedTuple):
    """What one sweep hands to the next.

    Attributes:
        ratios, memory: the likelihood's last answer.
        messages, inflow: the log messages from the triangles, and their sum at each edge.
        tilt: the log-likelihood ratio that each count adds to every simplex of its level.
        residual, relaxation: the edges' fixed-point residual, and the share of it by which they moved.
    """

    belief: Complex
    ratios: Complex
    memory: PyTree
    messages: Sides
    inflow: Float[Array, " E"]
    tilt: Float[Array, " 2"]
    residual: Float[Array, " E"]
    relaxation: Float[Array, ""]


class Update(eqx.Module):
    """What the sweeps of one step share. `known` is 1, 0, or NaN for an edge that is uncertain."""

    likelihood: Likelihood
    prior: Complex
    factors: Factors
    sides: tuple[Int[Array, " T"], ...]
    known: Float[Array, " E"]
    counts: Float[Array, " 2"] | None
    count_variances: Float[Array, " 2"]

    def __init__(
        self,
        candidates: Candidates,
        params: Params,
        prediction: Prediction,
        likelihood: Likelihood,
        signals: Signals,
    ) -> None:
        edges, triangles = prediction.marginals
        known = certain_edges(edges, signals.known_edges)
        self.likelihood, self.known, self.counts = likelihood, known, signals.counts
        self.prior = Complex(jnp.clip(edges, FLOOR, 1 - FLOOR), triangles)
        self.factors = tabulate(prediction)
        self.sides = tuple(jnp.asarray(candidates.triangle_edges).T)
        self.count_variances = jnp.stack([params.variance.edge_count, params.variance.triangle_count])

    @property
    def coupled(self) -> bool:
        """Whether triangles have anything to tell their edges. If not, the sweeps leave them out."""
        return self.likelihood.informs_triangles or self.counts is not None

    def start(self) -> Sweep:
        belief = Complex(jnp.where(jnp.isnan(self.known), self.prior.edges, self.known), self.prior.triangles)
        silence = jax.tree.map(jnp.zeros_like, belief)
        tilt = jnp.zeros_like(self.count_variances)
        memory, messages = self.likelihood.start(belief), (silence.triangles,) * 3
        return Sweep(belief, silence, memory, messages, silence.edges, tilt, silence.edges, tilt[0])

    def sweep(self, last: Sweep, damping: float) -> Sweep:
        """The input of the next sweep."""
        ratios, memory = self.likelihood.ratios(last.belief, last.memory)
        own, evidence = self._tilted(ratios, last.tilt)
        messages, inflow, triangles = last.messages, last.inflow, last.belief.triangles
        if self.coupled:
            messages, triangles = messages_to_edges(
                self.factors, self._cavities(own + inflow, messages), evidence
            )
            messages = _damp(messages, last.messages, damping)
            inflow = self._gather(messages)
        belief = Complex(jax.nn.sigmoid(self._pin(own + inflow)), triangles)
        residual = belief.edges - last.belief.edges
        relaxation = aitken_relaxation(last.relaxation, last.residual, residual, 1 - damping)
        moved = Complex(
            last.belief.edges + relaxation * residual, _damp(triangles, last.belief.triangles, damping)
        )
        return Sweep(
            moved, ratios, memory, messages, inflow, self._retilt(last.tilt, belief), residual, relaxation
        )

    def run(self, schedule: Schedule, first: Sweep) -> Sweep:
        """One round of sweeps."""
        sweep = jax.checkpoint(lambda last, _: (self.sweep(last, schedule.damping), None), prevent_cse=False)
        return jax.lax.scan(sweep, first, length=schedule.sweeps)[0]

    def run_until_settled(self, schedule: Schedule) -> tuple[Int[Array, ""], Sweep]:
        """The number of rounds, and their end. This has no reverse derivative."""

        def goes_on(now: tuple[Array, Sweep]) -> Bool[Array, ""]:
            rounds, last = now
            unsettled = schedule.unsettled(*self.movement(last, self.finish(last)[0]))
            return (rounds == 0) | ((rounds < _MOST_ROUNDS) & unsettled)

        first = jnp.int32(0), self.start()
        return jax.lax.while_loop(goes_on, lambda now: (now[0] + 1, self.run(schedule, now[1])), first)

    def movement(self, last: Sweep, belief: Complex) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The probability that the `last` sweep moved, and the whole of it in the `belief` that follows."""
        moved, mass = jnp.abs(last.residual).sum(), belief.edges.sum()
        if self.coupled:
            moved += jnp.abs(belief.triangles - last.belief.triangles).sum()
            mass += belief.triangles.sum()
        return moved, mass

    def run_held(self, schedule: Schedule) -> Sweep:
        """One round, with derivatives that hold the beliefs and messages where the sweeps left them.

        The evidence is stationary in those. Where they waver between two answers its slope in the rates stays
        smooth, while the exact one has spikes of either sign. In the signals' parameters it is too biased.
        """
        arrays, rest = eqx.partition(self, eqx.is_array)
        held = eqx.combine(jax.lax.stop_gradient(arrays), rest)

        def sweep(carried: tuple[Sweep, PyTree], _: None) -> tuple[tuple[Sweep, PyTree], None]:
            last = carried[0]
            return (held.sweep(last, schedule.damping), (last.belief, last.memory)), None

        first = held.start()
        end = jax.lax.scan(sweep, (first, (first.belief, first.memory)), length=schedule.sweeps)[0]
        # The scan's checkpoint keeps what has this name, so that the backward pass does not sweep again.
        last, asked = checkpoint_name(jax.lax.stop_gradient(end), "solution")
        ratios, memory = self.likelihood.ratios(*asked)
        return last._replace(ratios=ratios, memory=memory)

    def finish(self, last: Sweep) -> tuple[Complex, Float[Array, ""]]:
        """The posterior and the log evidence, which holds the Bethe log-normaliser."""
        own, ratios = self._tilted(last.ratios, last.tilt)
        odds = own + last.inflow
        cavities = self._cavities(odds, last.messages)
        triangles, normalisers = factor_marginal(self.factors, cavities, ratios)
        evidence = self.likelihood.baseline(last.memory)
        if self.coupled:
            evidence += (normalisers - sum(map(bethe_correction, cavities, last.messages))).sum()
        summed_out = jnp.where(
            jnp.isnan(self.known), jax.nn.softplus(odds), jnp.where(self.known == 1, odds, 0)
        )
        evidence += (jnp.log1p(-self.prior.edges) + summed_out).sum()
        belief = Complex(jax.nn.sigmoid(self._pin(odds)), triangles)
        return belief, evidence + self._count_evidence(last.tilt, belief)

    def _tilted(self, ratios: Complex, tilt: Float[Array, " 2"]) -> tuple[Array, Array]:
        """The edges' log-odds without the messages, and the triangles' log-likelihood ratios."""
        return jax.scipy.special.logit(self.prior.edges) + ratios.edges + tilt[0], ratios.triangles + tilt[1]

    def _pin(self, odds: Float[Array, " E"]) -> Float[Array, " E"]:
        return jnp.where(jnp.isnan(self.known), odds, jnp.where(self.known == 1, _CERTAIN, -_CERTAIN))

    def _cavities(self, odds: Float[Array, " E"], messages: Sides) -> Sides:
        odds = self._pin(odds)
        return tuple(odds[side] - message for side, message in zip(self.sides, messages, strict=True))

    def _gather(self, messages: Sides) -> Float[Array, " E"]:
        inflow = jnp.zeros_like(self.known)
        for side, message in zip(self.sides, messages, strict=True):
            inflow = inflow.at[side].add(message)
        return inflow

    def _retilt(self, tilt: Float[Array, " 2"], belief: Complex) -> Float[Array, " 2"]:
        """A Newton step towards the saddle point, where Σq + R·tilt equals the count."""
        if self.counts is None:
            return tilt
        expected = jnp.stack([level.sum() for level in belief]) + self.count_variances * tilt
        shortfall = jnp.where(jnp.isnan(self.counts), expected, self.counts) - expected
        return tilt + _LONGEST_TILT_STEP * jnp.tanh(
            shortfall / self._spread(belief) / (1.5 * _LONGEST_TILT_STEP)
        )

    def _count_evidence(self, tilt: Float[Array, " 2"], belief: Complex) -> Float[Array, ""] | float:
        """With the tilted normaliser, the saddle-point approximation of the counts' density."""
        if self.counts is None:
            return 0.0
        counts = jnp.nan_to_num(self.counts)
        terms = (
            tilt * (self.count_variances * tilt / 2 - counts) - jnp.log(2 * jnp.pi * self._spread(belief)) / 2
        )
        return jnp.where(jnp.isnan(self.counts), 0, terms).sum()

    def _spread(self, belief: Complex) -> Float[Array, " 2"]:
        return jnp.stack([(level * (1 - level)).sum() for level in belief]) + self.count_variances


def _damp(new: PyTree, old: PyTree, damping: float) -> PyTree:
    return jax.tree.map(lambda new, old: new + damping * (old - new), new, old)


def certain_edges(prior: Float[Array, " E"], known: Float[Array, " E"] | None) -> Float[Array, " E"]:
    """1 or 0 for an edge that is `known` or whose `prior` leaves no doubt, and NaN for the rest."""
    certain = jnp.where((prior == 0) | (prior == 1), prior, jnp.nan)
    return certain if known is None else jnp.where(jnp.isnan(known), certain, known)
