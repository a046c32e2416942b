"""The model, its fit by variational EM, and the number of states that predicts hidden blocks.

A block's value of term f is normal about its state's mean. Most terms are the same in all states, so the
states' departures from the overall mean are 0 together or normal together: a spike and a slab.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

MOST_STATES = 12  # that the search tries
_FOLDS, _STARTS, _ROUNDS = 5, 6, 20
_WIDTHS = 0, 1, 2, 4, 1, 8  # blocks either side over which each start averages
_STAYS, _MOVES = 2.0, 0.1  # counts that the transitions begin with
_SURE = 2.0  # standard errors by which states must predict better than none
_ENOUGH = 0.9  # of the best gain: a further state that adds less than the rest is not worth naming
_TINY = 1e-20


class Blocks(NamedTuple):
    """Values in units of each term's usual noise. Where a recording is `first`, the chain starts anew."""

    values: Float[Array, "B F"]
    precision: Float[Array, "B F"]
    first: Bool[Array, " B"]


class Fit(NamedTuple):
    means: Float[Array, "S F"]
    transitions: Float[Array, "S S"]
    probabilities: Float[Array, "B S"]
    evidence: Float[Array, ""]


def smooth(
    log_likelihoods: Float[Array, "B S"], transitions: Float[Array, "S S"], first: Bool[Array, " B"]
) -> tuple[Float[Array, "B S"], Float[Array, "S S"], Float[Array, ""]]:
    """Forward and backward: each block's probabilities, the expected moves, and the log evidence."""
    possible = transitions.sum(axis=0) > 0
    top = jnp.where(possible[None], log_likelihoods, -jnp.inf).max(axis=1, keepdims=True)
    likelihoods, anew = (
        jnp.exp(jnp.minimum(log_likelihoods - top, 0)),
        possible / possible.sum(dtype=top.dtype),
    )

    def forward(belief: Array, now: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        predicted = jnp.where(now[1], anew, belief @ transitions)
        total = predicted @ now[0]
        return (belief := predicted * now[0] / total), (belief, predicted, total)

    def backward(gain: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        filtered, predicted, starts = now
        rise = filtered * gain / (predicted + _TINY)
        return jnp.where(starts, 1, transitions @ rise), (filtered * gain, rise * ~starts)

    filtered, predicted, totals = jax.lax.scan(forward, anew, (likelihoods, first))[1]
    smoothed, rises = jax.lax.scan(backward, jnp.ones_like(anew), (filtered, predicted, first), reverse=True)[
        1
    ]
    return smoothed, transitions * (filtered[:-1].T @ rises[1:]), jnp.log(totals).sum() + top.sum()


@jax.jit
def decode(
    blocks: Blocks, means: Float[Array, "S F"], transitions: Float[Array, "S S"]
) -> Float[Array, "B S"]:
    """Each block's probabilities under given states."""
    values, precision, first = blocks
    return smooth((precision * values) @ means.T - precision @ (means**2).T / 2, transitions, first)[0]


def _start(key: PRNGKeyArray, blocks: Blocks, width: Array, used: Bool[Array, " S"]) -> Float[Array, "B S"]:
    """Greedy k-means++ on running means, in the terms that differ between them."""
    order, weighted = jnp.arange(len(blocks.first)), blocks.precision * blocks.values
    near = (jnp.abs(order[:, None] - order[None]) <= width).astype(weighted.dtype)
    sums, totals = near @ weighted, near @ blocks.precision + 1
    excess = jnp.maximum((sums**2 / totals).mean(axis=0) - 1, 0.05)
    points = sums / totals * jnp.sqrt(excess / (1 + excess))[None]
    gram = points @ points.T
    distances = jnp.maximum(jnp.diag(gram)[:, None] + jnp.diag(gram)[None] - 2 * gram, _TINY)

    def pick(least: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        tried = distances[jax.random.categorical(key, jnp.log(least), shape=(4,))]
        chosen = tried[jnp.minimum(tried, least[None]).sum(axis=1).argmin()]
        return jnp.minimum(least, chosen), chosen

    seeds = jax.lax.scan(pick, jnp.full_like(gram[0], distances.max()), jax.random.split(key, len(used)))[1]
    return jax.nn.one_hot(
        jnp.where(used[:, None], seeds, jnp.inf).argmin(axis=0), len(used), dtype=gram.dtype
    )


def _fit(key: PRNGKeyArray, blocks: Blocks, width: Array, used: Bool[Array, " S"]) -> Fit:
    values, precision, first = blocks
    centre = (precision * values).sum(axis=0) / (precision.sum(axis=0) + _TINY)
    values = values - centre[None]
    weighted = precision * values
    prior = (_MOVES + _STAYS * jnp.eye(len(used), dtype=values.dtype)) * used[None]

    def improve(
        last: tuple[Fit, Array, Array, Array], _: None
    ) -> tuple[tuple[Fit, Array, Array, Array], None]:
        fit, moves, share, slab = last
        sums, totals = fit.probabilities.T @ weighted, fit.probabilities.T @ precision
        variances = slab / (1 + slab * totals)
        log_odds = jnp.log(share / (1 - share)) + (variances * sums**2 - jnp.log1p(slab * totals)).sum(0) / 2
        differs = jax.nn.sigmoid(log_odds)[None] * used[:, None]
        means, squares = differs * variances * sums, differs * (variances + (variances * sums) ** 2)
        transitions = (moves + prior) / (moves + prior).sum(axis=1, keepdims=True)
        log_likelihoods = weighted @ means.T - precision @ squares.T / 2
        probabilities, moves, evidence = smooth(log_likelihoods, transitions, first)
        evidence += (jax.nn.softplus(log_odds) + jnp.log1p(-share)).sum()
        evidence -= (fit.probabilities * log_likelihoods).sum()
        share = (differs[0].sum() + 1) / (len(centre) + 2)
        slab = (squares.sum() + 1) / (differs.sum() + 1)
        return (Fit(means + centre[None], transitions, probabilities, evidence), moves, share, slab), None

    start, one = _start(key, blocks._replace(values=values), width, used), jnp.ones((), values.dtype)
    fit = Fit(start.T @ values, prior, start, one)
    return jax.lax.scan(improve, (fit, start[:-1].T @ start[1:], 0.3 * one, 0.5 * one), length=_ROUNDS)[0][0]


@jax.jit
def _fit_folds(key: PRNGKeyArray, blocks: Blocks, used: Bool[Array, " S"]) -> tuple[Fit, Float[Array, " B"]]:
    """The best of several starts on all blocks; and each block's squared error when it is hidden.

    A hidden block is predicted from its neighbours' states alone, so clusters that do not last gain nothing.
    """

    def fold(hidden: Bool[Array, " B"]) -> tuple[Fit, Array]:
        seen = blocks._replace(precision=blocks.precision * ~hidden[:, None])
        fits = jax.vmap(_fit, (0, None, 0, None))(
            jax.random.split(key, _STARTS), seen, jnp.asarray(_WIDTHS), used
        )
        best = jax.tree.map(lambda values: values[fits.evidence.argmax()], fits)
        return best, hidden * (blocks.precision * (blocks.values - best.probabilities @ best.means) ** 2).sum(
            1
        )

    fits, errors = jax.lax.map(fold, np.arange(-1, _FOLDS)[:, None] == np.arange(len(blocks.first)) % _FOLDS)
    return jax.tree.map(lambda values: values[0], fits), errors.sum(axis=0)


def learn(blocks: Blocks, count: int | None, seed: int) -> Fit:
    """So many states, or else the fewest that predict about as well as any number, in order of time."""
    size, key = count or min(MOST_STATES, max(len(blocks.first) // 4, 2)), jax.random.key(seed)
    fits, errors = [], []
    for tried in [count] if count else range(1, size + 1):
        fit, error = jax.device_get(_fit_folds(key, blocks, np.arange(size) < tried))
        fits.append(fit)
        errors.append(error.astype(float))
        chosen = _fewest(np.array(errors), np.array([one.evidence for one in fits], float))
        if chosen + 2 < len(errors):
            break
    fit = fits[chosen]
    path = fit.probabilities.argmax(axis=1)
    order = list(dict.fromkeys([*path, *range(count or 0)]))
    transitions, probabilities = fit.transitions[np.ix_(order, order)], fit.probabilities[:, order]
    transitions, probabilities = (
        one / one.sum(axis=1, keepdims=True) for one in (transitions, probabilities)
    )
    return Fit(fit.means[order], transitions, probabilities, fit.evidence)


def _fewest(errors: Float[np.ndarray, "tried B"], evidence: Float[np.ndarray, " tried"]) -> int:
    """Hidden blocks bound the number. Those at a switch are mostly noise, so the evidence picks within it."""
    gains = errors[0] - errors[best := errors.sum(axis=1).argmin()]
    if gains.sum() <= _SURE * gains.std() * len(gains) ** 0.5:
        return 0
    gains = evidence[1 : best + 1] - evidence[0]
    return 1 + int(np.argmax(gains >= min(_ENOUGH * gains.max(), gains.max())))
