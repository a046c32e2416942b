"""A step of the belief filter, with each simplex's kind and strength carried round it."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief import strengths
from simtrack_jax.filters.belief.chain import FLOOR, Prediction
from simtrack_jax.filters.belief.modes import Joint, Modes
from simtrack_jax.filters.protocol import Estimate, Method, Status
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Evidence, Likelihood, LinearMeasurement, Measurement
from simtrack_jax.model.measurements.levels import TermEvidence
from simtrack_jax.topology import Candidates, Complex

Latent = tuple[Joint, Joint | None]


class _WithPrior(Likelihood):
    """A step's likelihood, and the edges' `prior` that replaces the plain chain's where it `applies`."""

    inner: Likelihood
    prior: Float[Array, " E"]
    applies: Bool[Array, ""]
    coupled: bool = eqx.field(static=True)

    @property
    def informs_triangles(self) -> bool:
        return self.coupled

    def start(self, belief: Complex) -> PyTree:
        return self.inner.start(belief)

    def ratios(self, belief: Complex, memory: PyTree) -> tuple[Complex, PyTree]:
        return self.inner.ratios(belief, memory)

    def baseline(self, memory: PyTree) -> Float[Array, ""] | float:
        return self.inner.baseline(memory)

    def linearise(self, prediction: Complex) -> LinearMeasurement:
        return self.inner.linearise(prediction)


def revised(prediction: Prediction, likelihood: Likelihood) -> Prediction:
    """The prediction with the edges' prior that `step` sent along. An edge that is certain stays so."""
    if not isinstance(likelihood, _WithPrior):
        return prediction
    edges, triangles = prediction.marginals
    applies = likelihood.applies & (edges > 0) & (edges < 1)
    edges = jnp.where(applies, jnp.clip(likelihood.prior, FLOOR, 1 - FLOOR), edges)
    return prediction._replace(marginals=Complex(edges, triangles))


def step(
    method: Method,
    candidates: Candidates,
    params: Params,
    measurement: Measurement,
    states: tuple[Complex, Latent],
    likelihood: Likelihood,
    signals: Signals,
    transitions: Int[Array, ""],
) -> tuple[tuple[Complex, Latent], Estimate]:
    """The chains predict, and sum out the strengths. `method.step` then settles the edges' presence."""
    belief, (edges, triangles) = states
    levels, gaps = measurement.levels(candidates, params), signals.elapsed is not None
    on_edges, on_triangles = Modes.of(params, levels)
    if levels[0] is None and (signals.counts is not None or measurement.informs_triangles(signals)):
        # The smoother has no chain of kinds for edges that triangles or counts tie together.
        belief, estimate = method.step(candidates, params, belief, likelihood, signals, transitions)
        return (belief, (edges, None)), estimate
    predicted = on_edges.move(on_edges.given(edges, belief.edges), transitions, gaps=gaps)
    prior = on_edges.probability(predicted)
    if levels[0] is None:
        sent = _WithPrior(likelihood, prior, on_edges.steady > 0, likelihood.informs_triangles)
        belief, estimate = method.step(candidates, params, belief, sent, signals, transitions)
        return (belief, (predicted, None)), estimate

    terms = likelihood.terms(strengths.gain_variances(on_edges.summarise(predicted)))
    finite = jnp.isfinite(sum(values.sum() for values in jax.tree.leaves(terms)))
    terms = jax.tree.map(lambda values: jnp.where(finite, values, 0), terms)
    edges, _, empty = _weigh(on_edges, params, predicted, terms[0])
    ratios = on_edges.log_odds(edges) - on_edges.log_odds(predicted)
    evidence = Evidence(ratios, jnp.zeros_like(belief.triangles), empty.sum())
    sent = _WithPrior(evidence, prior, jnp.ones((), bool), coupled=False)
    belief, estimate = method.step(candidates, params, belief, sent, signals, transitions)
    estimate = dataclasses.replace(
        estimate,
        edge_strengths=on_edges.summarise(on_edges.given(edges, belief.edges)).strength,
        status=jnp.where(finite, estimate.status, Status.NOT_FINITE.value),
    )
    if on_triangles is not None and triangles is not None and terms[1] is not None:
        gate = strengths.gate(candidates, states[0].edges, belief.edges, transitions)
        triangles, total, _ = _weigh(
            on_triangles, params, on_triangles.move(triangles, transitions, gate, gaps=gaps), terms[1]
        )
        estimate = strengths.with_triangles(
            candidates, estimate, on_triangles.summarise(triangles), signals.known_edges
        )
        estimate = dataclasses.replace(estimate, log_evidence=estimate.log_evidence + total.sum())
    return (belief, (edges, triangles)), estimate


def _weigh(
    modes: Modes, params: Params, predicted: Joint, evidence: TermEvidence
) -> tuple[Joint, Float[Array, " S"], Float[Array, " S"]]:
    """The posterior, and the log density of each simplex's statistics: in all, and if it is absent."""
    joint, total = modes.weigh(predicted, evidence.log_likelihood(params, modes.levels.values))
    return joint, total, total + modes.log_absent(joint) - modes.log_absent(predicted)
