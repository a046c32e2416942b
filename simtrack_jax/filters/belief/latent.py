"""A step of the belief filter, with what it carries beside the probabilities."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters.belief import terms
from simtrack_jax.filters.belief.chain import FLOOR, Prediction
from simtrack_jax.filters.belief.kinds import Joint, Kinds, probability
from simtrack_jax.filters.protocol import Estimate, Method
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Evidence, Likelihood, LinearMeasurement, Measurement
from simtrack_jax.model.measurements.terms.model import Recent
from simtrack_jax.topology import Candidates, Complex


class _WithPrior(Likelihood):
    """A step's likelihood, and the edges' `prior` that replaces the plain chain's where it `applies`."""

    inner: Likelihood
    prior: Float[Array, " E"]
    applies: Bool[Array, ""]

    @property
    def informs_triangles(self) -> bool:
        return self.inner.informs_triangles

    def start(self, belief: Complex) -> PyTree:
        return self.inner.start(belief)

    def ratios(self, belief: Complex, memory: PyTree) -> tuple[Complex, PyTree]:
        return self.inner.ratios(belief, memory)

    def baseline(self, memory: PyTree) -> Float[Array, ""] | float:
        return self.inner.baseline(memory)

    def linearise(self, prediction: Complex) -> LinearMeasurement:
        return self.inner.linearise(prediction)


def revised(prediction: Prediction, likelihood: Likelihood) -> Prediction:
    """The prediction with the edges' prior that `with_kinds` sent along. An edge that is certain stays so."""
    if not isinstance(likelihood, _WithPrior):
        return prediction
    edges, triangles = prediction.marginals
    applies = likelihood.applies & (edges > 0) & (edges < 1)
    edges = jnp.where(applies, jnp.clip(likelihood.prior, FLOOR, 1 - FLOOR), edges)
    return prediction._replace(marginals=Complex(edges, triangles))


def has_kinds(measurement: Measurement, signals: Signals) -> bool:
    """There is no chain of kinds for edges that triangles or counts tie together."""
    return signals.counts is None and not measurement.informs_triangles(signals)


def with_kinds(
    method: Method,
    candidates: Candidates,
    params: Params,
    states: tuple[Complex, Joint],
    likelihood: Likelihood,
    signals: Signals,
    transitions: Int[Array, ""],
) -> tuple[tuple[Complex, Joint], Estimate]:
    """The chain of kinds predicts, and `method.step` settles the edges' presence."""
    (belief, joint), kinds = states, Kinds.of(params)
    predicted = kinds.move(kinds.given(joint, belief.edges), transitions, gaps=signals.elapsed is not None)
    sent = _WithPrior(likelihood, probability(predicted), kinds.steady > 0)
    belief, estimate = method.step(candidates, params, belief, sent, signals, transitions)
    return (belief, predicted), estimate


def with_terms(
    method: Method,
    candidates: Candidates,
    params: Params,
    states: tuple[Complex, terms.Latent],
    likelihood: Recent,
    signals: Signals,
    transitions: Int[Array, ""],
) -> tuple[tuple[Complex, terms.Latent], Estimate]:
    """The last step of a pass over the remembered ones, since new data changes which terms are judged."""
    (belief, latent), statistics = states, likelihood.statistics
    initial = terms.of_terms(candidates, statistics.terms, params.initial.edge, params.initial.fill)
    birth, death = terms.rates_of_terms(candidates, statistics.terms, params.dynamics)[:, None]
    moves = terms.Moves(initial, birth, death, transitions[None])
    moves = terms.with_remembered(
        candidates, statistics.terms, moves, params.dynamics, latent, len(statistics.z) - 1
    )
    found = terms.posterior(candidates, params, statistics, moves).last(1)
    told = None if signals.known_edges is None else signals.known_edges[None]
    known = terms.known_simplices(belief, transitions[None] == 0, told)
    estimate, *shares = terms.estimates(candidates, params.terms, statistics, found, known)
    estimate = with_counts(method, candidates, params, jax.tree.map(lambda one: one[0], estimate), signals)
    latent = latent.after(terms.mean_rates(params.dynamics)[None], transitions[None], 1, *shares)
    return (Complex(estimate.edges, estimate.triangles), latent), estimate


def with_counts(
    method: Method, candidates: Candidates, params: Params, estimate: Estimate, signals: Signals
) -> Estimate:
    """One step's estimate, revised by its counts if it has any."""
    if signals.counts is None:
        return estimate
    belief = Complex(estimate.edges, estimate.triangles)
    belief, counted = method.update(
        candidates, params, belief, Evidence(*jax.tree.map(jnp.zeros_like, belief)), signals
    )
    return dataclasses.replace(
        estimate,
        edges=belief.edges,
        triangles=belief.triangles,
        status=jnp.maximum(estimate.status, counted.status),
        log_evidence=estimate.log_evidence + counted.log_evidence,
    )
