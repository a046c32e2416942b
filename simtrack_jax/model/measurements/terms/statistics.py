"""A recording as evidence about terms: Fisher's z of each one's partial correlation in each window.

Each node is regressed on the past, and what is left on what is left of the others. No parameter enters, so a
fit measures a recording once. Each stage is compiled by itself, and all the regressions share one program.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import ONE_BY_ONE, in_blocks, when
from simtrack_jax.model.measurements.terms import factors, screening, series
from simtrack_jax.model.measurements.terms.catalogue import NO_NODE, Catalogue, Family, TermIndex, catalogues
from simtrack_jax.model.measurements.terms.regression import Equation, Fit, regress
from simtrack_jax.model.measurements.terms.series import OWN_PAST, Past
from simtrack_jax.model.measurements.terms.windows import (
    Series,
    bounded,
    centred,
    course,
    divide,
    memory,
    ratio,
)
from simtrack_jax.topology import Candidates

_SHORTLIST = 32  # terms in one regression
_ROUNDS = 3
_ELSEWHEN = 0.382  # the golden section of the recording, at which no cycle is likely to repeat
_LEAST_LEFT = 0.1  # of the samples, so that the terms of a rhythmic node are still ranked
_ALIKE = 0.95  # a correlation
_RIDGE = 2  # on a matrix of correlations
_FORETOLD = 0.25  # where the past leaves less of a node than this, what it leaves is mostly misfit
_EQUATIONS = np.array([2, 2, 3, 1, 1, 1, 1], np.int32)  # in which one term of each family is listed


class Scope(NamedTuple):
    """The terms that are allowed.

    Attributes:
        linear: at each lag from 0.
        squares, products: at the same sample, and from the past.
    """

    linear: Bool[np.ndarray, " L+1"]
    squares: Bool[np.ndarray, " 2"]
    products: Bool[np.ndarray, " 2"]


class Statistics(NamedTuple):
    """The S terms on the shortlists, the `sizes` of their whole families, and the causes' `loadings`.

    `shrunk` is each edge's partial correlation under a heavy ridge, which like signals share between them.
    """

    terms: TermIndex
    z: Float[Array, "K S"]
    precision: Float[Array, "K S"]
    sizes: Int[Array, " F"]
    loadings: Float[Array, "R N"]
    shrunk: Float[Array, " E"]


class _Stage(NamedTuple):
    """One regression for each node: on the `fixed` series that are `used`, and on the terms in `columns`."""

    listed: Catalogue
    sources: Float[Array, "lags N K M"]
    known: Series
    seen: Series
    fixed: Float[Array, "N A K M"]
    used: Bool[Array, "N A"]
    columns: Int[Array, "N D"]
    fit: Fit


def measure(
    candidates: Candidates,
    nodes: Float[Array, "K N M"],
    breaks: Bool[Array, " K"],
    scope: Scope,
    step: int,
    causes: int,
) -> Statistics:
    """`step` is the lag of squares and products from the past, and `causes` the most that nodes may share."""
    past, listed, start = _begin(candidates, nodes, breaks, scope, step, causes)
    lagged = _regressed(start, _ROUNDS)
    same, shared = _at_the_same_sample(past, listed, lagged, causes)
    same = _regressed(same, _ROUNDS)
    # The lagged shortlist is judged afresh, with constant gains. Courses that were fitted to it would let its
    # terms feed on each other's misfit, which measured dynamics always leave.
    everything: Any = np.ones(start.columns.shape, nodes.dtype)
    afresh = lagged._replace(fit=start.fit._replace(weights=lagged.fit.weights, relevance=everything))
    lagged, chance = _regressed(afresh, 1), _regressed(afresh, 1, _ELSEWHEN).fit
    given = _regressed(_given_the_same_sample(lagged, same, shared.weights), 1).fit
    return _assemble(lagged, same, given, chance, shared.loadings)


def _regressed(stage: _Stage, rounds: int, shift: float = 0) -> _Stage:
    columns, fit = _rounds(stage, np.int32(rounds), np.float32(shift))
    return stage._replace(columns=columns, fit=fit)


def _stage(listed: Catalogue, sources: Array, past: Past, fixed: Array, used: Array, width: int) -> _Stage:
    seen, (count, steps, _) = past.seen, past.seen.shape
    size = min(_SHORTLIST, listed.blocks * (count - 1) + listed.candidates.num_triangles)
    each, residual = jnp.zeros((count, size, steps), seen.dtype), centred(sources[0], seen)
    fit = Fit(residual, residual, seen, each[..., 0], each, each, each, each)
    spare = (0, 0), (0, width - used.shape[1])
    fixed, used = jnp.pad(fixed, (*spare, (0, 0), (0, 0))), jnp.pad(used, spare)
    return _Stage(listed, sources, past.known, seen, fixed, used, jnp.full((count, size), -1, jnp.int32), fit)


@lean_jit
def _begin(
    candidates: Candidates, nodes: Array, breaks: Array, scope: Scope, step: int, causes: int
) -> tuple[Past, Catalogue, _Stage]:
    same, lagged = catalogues(
        candidates, jnp.asarray(scope.linear), jnp.asarray(scope.squares), jnp.asarray(scope.products), step
    )
    past = series.lay_out(nodes, breaks, len(scope.linear) - 1)
    own = jnp.concatenate([past.values[1:2] ** 2, past.values[1 : OWN_PAST + 1]]).swapaxes(0, 1)
    used = jnp.arange(OWN_PAST + 1)[None] <= past.order[:, None]
    return past, same, _stage(lagged, past.values, past, own, used, OWN_PAST + 2 + 2 * causes)


@lean_jit
def _at_the_same_sample(
    past: Past, listed: Catalogue, lagged: _Stage, causes: int
) -> tuple[_Stage, factors.Causes]:
    shared = factors.shared_causes(series.shocks(past, lagged.fit.residual), past.seen, causes)
    used = jnp.broadcast_to((shared.weights != 0).any(1), shared.weights.T.shape)
    sources, fixed = (
        jnp.broadcast_to(shared.shocks, past.values.shape),
        factors.of_the_others(shared.weights, shared.shocks),
    )
    return _stage(listed, sources, past, fixed, used, lagged.used.shape[1]), shared


@lean_jit
def _given_the_same_sample(lagged: _Stage, same: _Stage, weights: Float[Array, "R N"]) -> _Stage:
    """The same lagged terms, beside what neighbours and shared causes bring at the same sample."""
    terms, fit = same.listed.at(same.columns), lagged.fit
    news = divide(fit.innovation, (fit.residual**2).sum((1, 2), keepdims=True))
    gains = same.fit.gains * ((terms.family == Family.LINEAR) & (terms.simplex >= 0))[..., None]
    neighbours = in_blocks(
        lambda row: jnp.einsum("dk,dkm->km", row[0], news[row[1]]),
        (gains, terms.first),
        _SHORTLIST * news[0].size,
    )
    shared = (factors.of_the_others(weights, one) for one in (news, lagged.sources[1]))
    fixed = lagged.fixed.at[:, OWN_PAST + 1 :].set(jnp.concatenate([neighbours[:, None], *shared], 1))
    used = lagged.used.at[:, OWN_PAST + 1 :].set(True)
    return lagged._replace(fixed=fixed, used=used, fit=fit._replace(relevance=jnp.ones_like(fit.relevance)))


@lean_jit
def _rounds(stage: _Stage, rounds: Int[Array, ""], shift: Float[Array, ""]) -> tuple[Int[Array, "N D"], Fit]:
    """Screen against what is unexplained, and regress again, with the terms `shift` of the recording away."""
    listed, sources, seen = stage.listed, stage.sources, stage.seen
    price = screening.prices(listed).astype(seen.dtype)
    places = jnp.arange(seen[0].size, dtype=jnp.int32)
    end = (places * stage.known.any(0).ravel()).max() + 1  # past which there is only padding
    places = jnp.where(places < end, (places + (shift * end).astype(jnp.int32)) % end, places)

    # A skewed signal is like its square, and each would hide the other. One of two values gets no square.
    # At the same sample, where signals are standardised, a square counts only for what is not linear in them.
    alike = ratio((sources[0] * series.standardised(sources[0] ** 2, seen)).sum((1, 2)), seen.sum((1, 2)))
    skew = ratio((sources[0] ** 3 * seen).sum((1, 2)), seen.sum((1, 2))) * (listed.lag[0] == 0)

    def moved(rows: Float[Array, "D ..."]) -> Float[Array, "D K M"]:
        return rows.reshape(len(rows), -1)[:, places].reshape(-1, *seen.shape[1:])

    def solve(row: tuple) -> Fit:
        node, terms, fixed, weights, courses, drift, prices, worth = row
        linear = terms.second == NO_NODE
        centre = jnp.where(terms.first == terms.second, skew[terms.first], 0)[:, None, None]
        second = jnp.where(linear[:, None, None], 1, sources[terms.lag, terms.second] - centre)
        regressors = jnp.concatenate([fixed, moved(sources[terms.lag, terms.first] * second)])
        known = stage.known[terms.first] * jnp.where(linear[:, None, None], 1, stage.known[terms.second])
        gaps = 1 - moved(jax.vmap(jnp.roll)(known.reshape(len(linear), -1), terms.lag))
        return regress(Equation(sources[0, node], regressors, weights, courses, drift, prices, worth, gaps))

    def again(before: Int[Array, "N D"], fit: Fit, turn: Int[Array, ""]) -> tuple[Int[Array, "N D"], Fit]:
        kept, linear_only = jnp.where(fit.relevance > 0.5, before, -1), (turn == 0) & (listed.lag[0] == 0)
        columns = screening.shortlist(listed, fit.residual * fit.weights**2, sources, kept, linear_only)
        courses, drifts = course(fit.z, fit.precision)
        staying = (columns[..., None] == before[:, None]) & (before >= 0)[:, None]
        courses = 1 + staying.astype(seen.dtype) @ (courses - 1)
        informed = (fit.precision.sum(-1) > 0).sum(1, dtype=seen.dtype)
        worth = jnp.maximum(ratio(seen.sum((1, 2)) * informed, fit.precision.sum((1, 2))), 1)
        terms = listed.at(columns)
        blank = (columns < 0) | ((terms.first == terms.second) & (jnp.abs(alike[terms.first]) > _ALIKE))
        prices = jnp.where(blank, jnp.inf, price[jnp.minimum(columns // len(seen), listed.blocks)])
        prices = jnp.hstack([jnp.where(stage.used, 0, jnp.inf), prices])
        rows = (
            jnp.arange(len(seen)),
            terms,
            stage.fixed,
            fit.weights * moved(seen),
            courses,
            drifts.max(1),
            prices,
            worth,
        )
        return columns, in_blocks(solve, rows, 2 * prices.shape[1] * seen[0].size, cpu_block=ONE_BY_ONE)

    def one_round(carry: tuple[Array, Fit], turn: Int[Array, ""]) -> tuple[tuple[Array, Fit], None]:
        return when(turn < rounds, lambda: again(*carry, turn), carry), None

    return jax.lax.scan(one_round, (stage.columns, stage.fit), jnp.arange(_ROUNDS))[0]


@lean_jit
def _assemble(
    lagged: _Stage, same: _Stage, given: Fit, chance: Fit, loadings: Float[Array, "R N"]
) -> Statistics:
    alone, beside = _of_the_innovation(lagged.fit), _of_the_innovation(given)
    # It counts for what it keeps beside the same sample. The rest stood in for a neighbour's own memory.
    weights = course(alone, lagged.fit.precision)[0] * lagged.fit.precision
    size, left = ((z * weights).sum(-1, keepdims=True) for z in (alone, beside))
    alone *= jnp.clip(ratio(left * jnp.sign(size), jnp.abs(size)), 0, 1)

    terms = same.listed.at(same.columns)
    unexplained = ratio((lagged.fit.residual**2).sum(-1), (lagged.fit.innovation**2).sum(-1))
    clear = jnp.sqrt(jnp.minimum(unexplained / _FORETOLD + 1e-20, 1))
    second = jnp.where((terms.second == NO_NODE)[..., None], 1, clear[terms.second])
    clear = clear[:, None] * clear[terms.first] * second
    scores = divide((same.fit.z * same.fit.precision).sum(-1), same.fit.precision.sum(-1))
    clear *= ~screening.one_sided(terms, scores, same.sources[0])[..., None]
    terms, z, precision = jax.tree.map(
        lambda *parts: jnp.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts]),
        _once(terms, same.fit.z * clear, same.fit.precision),
        (lagged.listed.at(lagged.columns), alone, lagged.fit.precision * _credence(lagged, chance)),
    )
    sizes = (lagged.listed.sizes() + same.listed.sizes()) // _EQUATIONS
    precision = jnp.where(terms.simplex[:, None] < 0, 0, precision)
    return Statistics(terms, z.T, precision.T, sizes, loadings, _shrunk(same))


def _of_the_innovation(fit: Fit) -> Float[Array, "N D K"]:
    """A lagged term is judged against the node's whole innovation, or the least misfit would look strong."""
    return jnp.arctanh(bounded(jnp.tanh(fit.z) * fit.share))


def _credence(lagged: _Stage, chance: Fit) -> Float[Array, "N 1 1"]:
    """The share of their precision that each node's lagged terms keep.

    Smooth signals, taken together, can mimic any other smooth signal and so improve on its own past. `chance`
    measures that, on the same terms from another time. Each term also uses up one independent sample.
    """
    information = chance.precision.sum(-1)
    scores = ratio((_of_the_innovation(chance) * chance.precision).sum(-1) ** 2, information)
    excess = ratio(scores.sum(1), (information > 0).sum(1, dtype=scores.dtype))
    # A random walk has a long memory and its steps have none. A spectrum's square is twice too large.
    now, before = lagged.sources[:2]
    both = (jnp.stack([now, now - before]) * lagged.seen[None]).reshape(2, len(now), -1)
    worth = jnp.maximum(memory(jnp.stack([both, both]))[0].min(0) / 2, 1)
    used = ratio((lagged.columns >= 0).sum(1, dtype=worth.dtype) * (worth - 1), lagged.seen.sum((1, 2)))
    return (jnp.maximum(1 - used, _LEAST_LEFT) / jnp.maximum(excess, excess.mean()).clip(1))[:, None, None]


def _shrunk(same: _Stage) -> Float[Array, " E"]:
    inverse = series.ridged_precision(centred(same.sources[0], same.seen), _RIDGE)[1]
    a, b = jnp.asarray(same.listed.candidates.edge_nodes).T
    return -(1 + _RIDGE) * divide(inverse[a, b], inverse[a, a] * inverse[b, b]) * same.listed.allowed[0]


def _once(
    terms: TermIndex, z: Float[Array, "N D K"], precision: Float[Array, "N D K"]
) -> tuple[TermIndex, Float[Array, "N D K"], Float[Array, "N D K"]]:
    """A linear term at the same sample is in both its nodes' equations. The first keeps their mean."""
    count, size = terms.first.shape
    linear = (terms.family == Family.LINEAR) & (terms.simplex >= 0)
    slots = jnp.where(linear, jnp.arange(size, dtype=jnp.int32)[None], -1)
    mirror = (
        jnp.full((count, count), -1, jnp.int32)
        .at[terms.target, terms.first]
        .max(slots)[terms.first, terms.target]
    )
    twice = linear & (mirror >= 0)
    other, weight = z[terms.first, mirror], precision[terms.first, mirror]
    z = jnp.where(twice[..., None], (z + other) / 2, z)
    precision = jnp.where(twice[..., None], 2 * ratio(precision * weight, precision + weight), precision)
    return (
        terms._replace(simplex=jnp.where(twice & (terms.target > terms.first), -1, terms.simplex)),
        z,
        precision,
    )
