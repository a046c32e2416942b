"""From the statistics of terms to the probabilities and strengths of simplices."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import when
from simtrack_jax.filters.belief import amplitudes, closure
from simtrack_jax.filters.belief.amplitudes import Posterior, Rates
from simtrack_jax.filters.belief.closure import Closure
from simtrack_jax.filters.protocol import Estimate, Status, TermEstimate
from simtrack_jax.model import Params
from simtrack_jax.model.measurements.terms.catalogue import TermIndex
from simtrack_jax.model.measurements.terms.model import REMEMBERED_STEPS
from simtrack_jax.model.measurements.terms.prior import SIZES, classes
from simtrack_jax.model.measurements.terms.statistics import Statistics
from simtrack_jax.model.params.sections import Dynamics, Rate
from simtrack_jax.model.params.terms import Family, TermPrior
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

_UNLISTED = 1e-6  # the probability of a simplex with no term on a shortlist
_MOST_HIDDEN = 0.05
_FAR_STRONGER = 3.0
_STEPS_OF_TERMS = 2**18  # in one block, at a kilobyte each


class Moves(NamedTuple):
    """A changing term's start, its rates into each step, and the transitions before each."""

    initial: Float[Array, " S"]
    birth: Float[Array, "#K S"]
    death: Float[Array, "#K S"]
    transitions: Int[Array, " K"]


class Latent(NamedTuple):
    """What the belief filter carries beside the model's history.

    Attributes:
        rates, transitions: of the moves into the remembered steps. The rates are each level's means.
        steady, changing: the probabilities that a simplex is present throughout, and that it comes and goes.
    """

    rates: Float[Array, "W 4"]
    transitions: Int[Array, " W"]
    steady: Complex
    changing: Complex

    @classmethod
    def start(cls, candidates: Candidates, params: Params) -> "Latent":
        dtype = params.persistence.renewal.dtype
        none = Complex(jnp.zeros(candidates.num_edges, dtype), jnp.zeros(candidates.num_triangles, dtype))
        moves = jnp.zeros((REMEMBERED_STEPS, 4), dtype), jnp.zeros(REMEMBERED_STEPS, jnp.int32)
        return cls(*moves, none, jax.tree.map(jnp.ones_like, none))

    def after(
        self,
        rates: Float[Array, "K 4"],
        transitions: Int[Array, " K"],
        steps: Int[Array, ""] | int,
        steady: Complex,
        changing: Complex,
    ) -> "Latent":
        """With the first so many `steps` of these moves as the latest."""
        rates, transitions = (
            jax.lax.dynamic_slice_in_dim(jnp.concatenate(moves), steps, REMEMBERED_STEPS)
            for moves in ((self.rates, rates), (self.transitions, transitions))
        )
        return Latent(rates, transitions, steady, changing)


def mean_rates(dynamics: Dynamics) -> Float[Array, " 4"]:
    births, survivals = (
        (dynamics.edge_birth, dynamics.triangle_birth),
        (dynamics.edge_survival, dynamics.triangle_survival),
    )
    return jnp.stack([*map(jnp.mean, births), *(1 - jnp.mean(rate) for rate in survivals)])


def of_terms(candidates: Candidates, terms: TermIndex, edges: Rate, triangles: Rate) -> Float[Array, " S"]:
    """Each term's rate is that of its simplex."""
    rows = terms.simplex, terms.simplex - candidates.num_edges
    edges, triangles = (
        jnp.take(rate, row, mode="clip") if rate.ndim and rate.size else rate.sum()
        for rate, row in zip((edges, triangles), rows, strict=True)
    )
    return jnp.where(rows[1] < 0, edges, triangles)


def rates_of_terms(candidates: Candidates, terms: TermIndex, dynamics: Dynamics) -> Float[Array, "2 S"]:
    """Birth and death."""
    birth = of_terms(candidates, terms, dynamics.edge_birth, dynamics.triangle_birth)
    return jnp.stack(
        [birth, 1 - of_terms(candidates, terms, dynamics.edge_survival, dynamics.triangle_survival)]
    )


def with_remembered(
    candidates: Candidates, terms: TermIndex, moves: Moves, now: Dynamics, latent: Latent, steps: int
) -> Moves:
    """`moves` after those of so many remembered steps, whose rates are `now`'s, scaled to their means."""
    scales = (latent.rates / jnp.maximum(mean_rates(now), 1e-12)[None])[REMEMBERED_STEPS - steps :]
    scales = scales.reshape(steps, 2, 2)[..., (terms.simplex >= candidates.num_edges).astype(int)]
    earlier = jnp.minimum(scales * rates_of_terms(candidates, terms, now)[None], 1)
    shape = len(moves.transitions), len(terms.simplex)
    birth, death = (
        jnp.concatenate([earlier[:, row], jnp.broadcast_to(moves[1 + row], shape)]) for row in (0, 1)
    )
    return Moves(
        moves.initial,
        birth,
        death,
        jnp.hstack([latent.transitions[REMEMBERED_STEPS - steps :], moves.transitions]),
    )


@lean_jit
def posterior(candidates: Candidates, params: Params, statistics: Statistics, moves: Moves) -> Posterior:
    """A forward-backward pass for each term, and a second once the edges have told the triangles of closure.

    The log evidence is summed over the whole families.
    """
    prior, (terms, z, precision, sizes, *_) = params.terms, statistics
    told = functools.partial(closure.of_terms, candidates, terms)

    def one_pass(found: Posterior, needed: Bool[Array, ""]) -> tuple[Posterior, None]:
        return when(
            needed, lambda: _chains(params, statistics, moves, told(found, prior.silent)), found
        ), None

    found = jax.lax.scan(one_pass, Posterior.blank(z), jnp.stack([True, prior.silent < 1]))[0]
    silent = jnp.append(prior.silent, closure.SILENT_SHARES.astype(z.dtype))
    weights = jax.vmap(lambda share: told(found, share).weight)(silent)
    # Screening has shown the other terms to be absent.
    listed = jnp.zeros(len(sizes), z.dtype).at[terms.family].add(weights[0] * (terms.simplex >= 0))
    absent = jnp.log1p(-jnp.minimum(prior.steady + prior.changing, 0.999))
    others = jnp.maximum(sizes.astype(z.dtype) - listed, 0) @ absent
    closing = (found.tallies.steady + found.tallies.changing)[None] * jnp.log(weights[1:])
    return found._replace(
        log_evidence=found.log_evidence.sum(1).at[(precision > 0).any(1).argmax()].add(others),
        tallies=found.tallies._replace(closing=closing),
    )


def _chains(params: Params, statistics: Statistics, moves: Moves, told: Closure) -> Posterior:
    prior, (terms, z, precision, *_) = params.terms, statistics
    (steps, size), times = z.shape, moves.transitions[:, None]

    def of_block(block: tuple[Array, ...]) -> Posterior:
        family, initial, birth, death, z, precision, *own = block
        told = Closure(*own)
        # Σ λⁱ over the transitions, where λ is the chain's second eigenvalue.
        leaving = jnp.maximum(birth + death, 1e-5)
        repeats = jnp.where(times < 2, times, (1 - (1 - leaving) ** jnp.maximum(times, 2)) / leaving)
        renewal = 1 - jnp.maximum(1 - params.persistence.renewal, 1e-6) ** times.astype(z.dtype)
        return amplitudes.smooth(
            classes(prior, family),
            *told.shares(prior.steady[family], prior.changing[family]),
            initial * told.closed[0],
            told.rates(Rates(birth * repeats, death * repeats, jnp.broadcast_to(renewal, z.shape))),
            z,
            precision * params.structural.independence,
        )

    blocks = -(-steps * size // _STEPS_OF_TERMS)

    def split(values: Array) -> Array:
        values = jnp.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, -size % blocks)], mode="edge")
        return jnp.moveaxis(values.reshape(*values.shape[:-1], blocks, -1), -2, 0)

    def joined(values: Array) -> Array:
        values = jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)[..., :size]
        return jnp.where(terms.simplex.reshape(*[1] * (values.ndim - 1), -1) >= 0, values, 0)

    inputs = terms.family, *moves[:3], z, precision, *told
    return jax.tree.map(joined, jax.lax.map(of_block, tuple(map(split, inputs))))


def estimates(
    candidates: Candidates, prior: TermPrior, statistics: Statistics, found: Posterior, known: Complex
) -> tuple[Estimate, Complex, Complex]:
    """Every step's estimate, and the simplices' `steady` and `changing` shares.

    A simplex is as likely as its likeliest term, and a triangle brings its edges with it.

    Args:
        known: 1, 0, or NaN for a simplex that is not known.
    """
    terms, dtype = statistics.terms, found.present.dtype

    def largest(values: Float[Array, "K S"], least: float) -> Complex:
        rows = jnp.full((len(values), candidates.num_edges + candidates.num_triangles + 1), least, dtype)
        return Complex(*jnp.split(rows.at[:, terms.simplex].max(values)[:, :-1], [candidates.num_edges], 1))

    def with_edges(values: Float[Array, "K S"]) -> Complex:
        edges, triangles = largest(values, _UNLISTED)
        if candidates.num_triangles:
            sides = jnp.asarray(candidates.triangle_edges)[
                jnp.maximum(terms.simplex - candidates.num_edges, 0)
            ]
            edges = edges.at[:, sides].max(
                (values * (terms.simplex >= candidates.num_edges)[None])[..., None]
            )
        return Complex(edges, triangles)

    present, hidden = with_edges(found.present), _hidden(prior, statistics.shrunk).astype(dtype)
    present = present._replace(edges=present.edges + jax.nn.relu(1 - 2 * present.edges) * hidden[None])
    present = jax.tree.map(
        lambda told, own: jnp.where(jnp.isnan(told), own, told).astype(dtype), known, present
    )
    present = jax.vmap(close, (None, 0))(candidates, present)
    probability = jnp.minimum(found.present, jnp.hstack(present)[:, terms.simplex])
    signed = probability * jnp.tanh(found.mean)
    heard = (statistics.precision[-len(signed) :] > 0).any(1, keepdims=True)
    strengths = jax.tree.map(functools.partial(_strongest, heard), largest(signed, 0), largest(-signed, 0))
    tallies = found.tallies
    kinds = with_edges(jnp.stack([tallies.steady, tallies.steady + tallies.changing]))
    steps = jnp.zeros(len(signed), jnp.int32)
    index, loadings = jax.tree.map(lambda one: one[None], (terms, statistics.loadings))
    estimate = Estimate(
        *present,
        jnp.where(jnp.isfinite(found.log_evidence), steps, Status.NOT_FINITE.value),
        steps + 1,
        found.log_evidence,
        edge_strengths=strengths.edges,
        triangle_strengths=strengths.triangles,
        terms=TermEstimate(index, probability, found.mean, found.variance, loadings),
    )
    return estimate, jax.tree.map(lambda one: one[0], kinds), jax.tree.map(lambda one: one[1] - one[0], kinds)


def _strongest(
    heard: Bool[Array, "K 1"], up: Float[Array, "K S"], down: Float[Array, "K S"]
) -> Float[Array, "K S"]:
    """Of a simplex's largest term of each sign, the one whose sign prevails, unless it is far weaker.

    The two terms of a rotation are about equal and opposite, so the larger one would change sign by chance.
    """
    lead = jnp.sign(((up - down) * heard).sum(0, keepdims=True))
    return jnp.where(up * _FAR_STRONGER**lead >= down, up, -down)


def _hidden(prior: TermPrior, shrunk: Float[Array, " E"]) -> Float[Array, " E"]:
    """The chance of a link that the regression gave to a like signal.

    It ranks the edges that are not found, and takes none past one half.
    """
    share, positive = (prior.steady + prior.changing)[Family.LINEAR], prior.positive[Family.LINEAR]
    of_its_sign = jnp.where(shrunk > 0, positive, 1 - positive)
    return jnp.minimum(share, _MOST_HIDDEN) * of_its_sign * jnp.tanh((shrunk / SIZES[0].item()) ** 2)


def known_simplices(start: Complex, first: Array, edges: Float[Array, "K E"] | None) -> Complex:
    """The known `edges`, and in the steps marked `first` what is certain at the `start`."""
    known = jax.tree.map(
        lambda level: jnp.where(first[:, None] & ((level == 0) | (level == 1))[None], level[None], jnp.nan),
        start,
    )
    return known if edges is None else known._replace(edges=jnp.where(jnp.isnan(edges), known.edges, edges))
