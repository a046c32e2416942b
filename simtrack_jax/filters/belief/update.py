"""One sweep of loopy belief propagation over a step's prior and evidence."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, Prediction
from simtrack_jax.filters.belief.tables import Sides, Tables, conclude, exchange, overlap, tabulate
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex

_CERTAIN = 1e4  # log-odds that no message outweighs
_LONGEST_TILT_STEP = 1.5
_SLOWEST = 0.1


class Sweep(NamedTuple):
    """What one sweep hands to the next.

    Attributes:
        ratios, memory: the likelihood's last answer.
        messages, inflow: the log messages from the triangles, and their sum at each edge.
        tilt: the log-likelihood ratio that each count adds to every simplex of its level.
        pull, pace: how far the edges were asked to move, and the share of that which they did.
    """

    belief: Complex
    ratios: Complex
    memory: PyTree
    messages: Sides
    inflow: Float[Array, " E"]
    tilt: Float[Array, " 2"]
    pull: Float[Array, " E"]
    pace: Float[Array, ""]


class Update(eqx.Module):
    """What the sweeps of one step share. `known` is 1, 0, or NaN for an edge that is uncertain."""

    likelihood: Likelihood
    prior: Complex
    tables: Tables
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
        known = jnp.where((edges == 0) | (edges == 1), edges, jnp.nan)
        if signals.known_edges is not None:
            known = jnp.where(jnp.isnan(signals.known_edges), known, signals.known_edges)
        self.likelihood, self.known, self.counts = likelihood, known, signals.counts
        self.prior = Complex(jnp.clip(edges, FLOOR, 1 - FLOOR), triangles)
        self.tables = tabulate(prediction)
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
            messages, triangles = exchange(self.tables, self._cavities(own + inflow, messages), evidence)
            messages = _damp(messages, last.messages, damping)
            inflow = self._gather(messages)
        belief = Complex(jax.nn.sigmoid(self._pin(own + inflow)), triangles)
        pull = belief.edges - last.belief.edges
        pace = next_pace(last.pace, last.pull, pull, 1 - damping)
        moved = Complex(last.belief.edges + pace * pull, _damp(triangles, last.belief.triangles, damping))
        return Sweep(moved, ratios, memory, messages, inflow, self._retilt(last.tilt, belief), pull, pace)

    def finish(self, last: Sweep) -> tuple[Complex, Float[Array, ""]]:
        """The posterior and the log evidence, which holds the Bethe log-normaliser."""
        own, ratios = self._tilted(last.ratios, last.tilt)
        odds = own + last.inflow
        cavities = self._cavities(odds, last.messages)
        triangles, normalisers = conclude(self.tables, cavities, ratios)
        evidence = self.likelihood.baseline(last.memory)
        if self.coupled:
            evidence += (normalisers - sum(map(overlap, cavities, last.messages))).sum()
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


def next_pace(
    pace: Float[Array, ""], before: Float[Array, "*S"], pull: Float[Array, "*S"], usual: float
) -> Float[Array, ""]:
    """Edges that explain the same signals overshoot together. Aitken's rule slows them until they do not."""
    change = pull - before
    secant = -pace * (before * change).sum() / ((change**2).sum() + FLOOR)
    return jnp.where(pace > 0, jnp.clip(secant, _SLOWEST * usual, usual), usual)
