"""One sweep of loopy belief propagation over a step's prior and evidence."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from simtrack_jax.filters.belief.chain import FLOOR, Prediction
from simtrack_jax.filters.belief.tables import Sides, Tables, exchange, tabulate
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex

_CERTAIN = 1e4  # log-odds that no message outweighs
_LONGEST_TILT_STEP = 1.5
_SLOWEST = 0.1


class Sweep(NamedTuple):
    """What one sweep hands to the next.

    Attributes:
        memory: the likelihood's own.
        messages, inflow: the log messages from the triangles, and their sum at each edge.
        tilt: the log-likelihood ratio that each count adds to every simplex of its level.
        pull, pace: how far the edges were asked to move, and the share of that which they did.
    """

    belief: Complex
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
        return Sweep(belief, memory, messages, silence.edges, tilt, silence.edges, tilt[0])

    def sweep(self, last: Sweep, damping: float) -> Sweep:
        """The input of the next sweep."""
        ratios, memory = self._ratios(last)
        own = jax.scipy.special.logit(self.prior.edges) + ratios.edges
        messages, inflow, triangles = last.messages, last.inflow, last.belief.triangles
        if self.coupled:
            messages, triangles, _ = self._exchange(own, last, ratios)
            messages = _damp(messages, last.messages, damping)
            inflow = self._gather(messages)
        belief = Complex(jax.nn.sigmoid(self._pin(own + inflow)), triangles)
        pull = belief.edges - last.belief.edges
        pace = _pace(last, pull, 1 - damping)
        moved = Complex(last.belief.edges + pace * pull, _damp(triangles, last.belief.triangles, damping))
        return Sweep(moved, memory, messages, inflow, self._retilt(last.tilt, belief), pull, pace)

    def finish(self, last: Sweep) -> tuple[Complex, Float[Array, ""]]:
        """The posterior and the log evidence, from one more sweep without damping."""
        ratios, _ = self._ratios(last)
        odds = jax.scipy.special.logit(self.prior.edges) + ratios.edges
        messages, triangles, normalisers = self._exchange(odds, last, ratios)
        evidence = self.likelihood.baseline(last.belief, last.memory)
        if self.coupled:
            odds += self._gather(messages)
            evidence += normalisers.sum()
        summed_out = jnp.where(
            jnp.isnan(self.known), jax.nn.softplus(odds), jnp.where(self.known == 1, odds, 0)
        )
        evidence += (jnp.log1p(-self.prior.edges) + summed_out).sum()
        belief = Complex(jax.nn.sigmoid(self._pin(odds)), triangles)
        return belief, evidence + self._count_evidence(last.tilt, belief)

    def _ratios(self, last: Sweep) -> tuple[Complex, PyTree]:
        (edges, triangles), memory = self.likelihood.ratios(last.belief, last.memory)
        return Complex(edges + last.tilt[0], triangles + last.tilt[1]), memory

    def _pin(self, odds: Float[Array, " E"]) -> Float[Array, " E"]:
        return jnp.where(jnp.isnan(self.known), odds, jnp.where(self.known == 1, _CERTAIN, -_CERTAIN))

    def _exchange(self, own: Float[Array, " E"], last: Sweep, ratios: Complex) -> tuple[Sides, Array, Array]:
        odds = self._pin(own + last.inflow)
        cavities = tuple(
            odds[side] - message for side, message in zip(self.sides, last.messages, strict=True)
        )
        return exchange(self.tables, cavities, ratios.triangles)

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


def _pace(last: Sweep, pull: Float[Array, " E"], usual: float) -> Float[Array, ""]:
    """Edges that explain the same signals overshoot together. Aitken's rule slows them until they do not."""
    change = pull - last.pull
    secant = -last.pace * (last.pull * change).sum() / ((change**2).sum() + FLOOR)
    return jnp.where(last.pace > 0, jnp.clip(secant, _SLOWEST * usual, usual), usual)
