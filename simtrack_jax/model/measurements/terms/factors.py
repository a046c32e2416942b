"""Causes that most nodes share, as the low-rank part of their partial correlations.

A market adds a matrix of rank one to otherwise sparse partial correlations (Chandrasekaran, Parrilo and
Willsky 2012). An average reference, shares that sum to one and a column of totals subtract one. They tie the
nodes so that any one follows from the rest, and a common signal added to all of them turns that into a cause
of the first kind.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.terms.series import ridged_precision, standardised
from simtrack_jax.model.measurements.terms.windows import Series, centred, divide, ratio

FEWEST_NODES = 5  # among fewer, a shared cause cannot be told from links
_MISFIT_OF_NOISE = 0.39  # the mean of 2·log(1 + χ²/4)
_LEAST_GAIN = 2.5  # in the log likelihood of the partial correlations, for each node
_MOST_PAIRS = 0.6  # what correlates fewer of the pairs is a cluster
_WHOLE = 1.05  # the least sum of the share of nodes that a cause reaches, and the share that it explains
_TIE = 0.5  # the least share of all that is not noise which a tie explains
_ITERATIONS = 30


class Causes(NamedTuple):
    """A row of zeros stands for no cause.

    Attributes:
        weights: the combination of the shocks that estimates each cause.
        loadings: each node's correlation with it.
    """

    shocks: Series
    weights: Float[Array, "R N"]
    loadings: Float[Array, "R N"]


def shared_causes(shocks: Series, seen: Series, most: int) -> Causes:
    count, samples = len(shocks), jnp.maximum(seen.max(0).sum(), 2)
    none = jnp.zeros((most, count), shocks.dtype)
    if not most or count < FEWEST_NODES:
        return Causes(shocks, none, none)

    def look(before: tuple[Series, Array], sign: Array) -> tuple[tuple[Series, Array], Float[Array, "R N"]]:
        shocks, rival = before
        x, omega = ridged_precision(jax.lax.stop_gradient(centred(shocks, seen)), count / samples)
        scale, live = jnp.diagonal(omega) ** -0.5, (x != 0).any(1)
        pairs = (1 - jnp.eye(count, dtype=x.dtype)) * (live[:, None] & live[None])

        def peel(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            u, gain = _rank_one(left, pairs, 1 / samples, _TIE * (sign < 0))
            wide = _following(x @ x.T, u / scale, pairs, samples) > _MOST_PAIRS
            u *= jnp.where(sign < 0, gain > rival, wide)
            return left - u[:, None] * u[None] * pairs, (u / scale, gain)

        partial = -sign * omega * scale[:, None] * scale[None] * pairs
        weights, gains = jax.lax.scan(peel, partial, length=most)[1]
        tie = weights[0] * jnp.sign(weights[0, jnp.abs(weights[0]).argmax()])
        # The weights of a tie are the nodes' own scales, and what they share is equal in their own units.
        common = ratio(tie, tie**2 + (tie**2).mean() / 10)
        common = (sign < 0) * divide(common, (common**2).mean())
        filler = jax.random.normal(jax.random.key(0), shocks.shape[1:], jnp.float32).astype(shocks.dtype)
        return (standardised(shocks + common[:, None, None] * filler[None], seen), gains[0]), weights

    # A cause beside a few strong links can pass for a tie, so a tie must explain more than a first look did.
    start = shocks, jnp.zeros((), shocks.dtype)
    (shocks, _), found = jax.lax.scan(look, start, jnp.array([1, -1, 1], shocks.dtype))
    weights = found[-1]
    x = centred(shocks, seen).reshape(count, -1)
    causes = weights @ x
    loadings = divide(causes @ x.T, (causes**2).sum(1)[:, None] * (x**2).sum(1)[None])
    return Causes(shocks, weights, loadings * jnp.where(loadings.sum(1, keepdims=True) < 0, -1, 1))


def of_the_others(weights: Float[Array, "R N"], series: Series) -> Float[Array, "N R K M"]:
    """Each cause, as estimated without each node in turn."""
    return jnp.einsum("rn,nkm->rkm", weights, series)[None] - weights.T[..., None, None] * series[:, None]


def _following(
    correlations: Float[Array, "N N"],
    weights: Float[Array, " N"],
    pairs: Float[Array, "N N"],
    samples: Float[Array, ""],
) -> Float[Array, ""]:
    """The share of the pairs that are clearly correlated as this cause would have them."""
    signs = jnp.sign(correlations @ weights)
    return ratio(
        ((correlations * signs[:, None] * signs[None] > 2 * samples**-0.5) * pairs).sum(), pairs.sum()
    )


def _rank_one(
    partial: Float[Array, "N N"], pairs: Float[Array, "N N"], noise: Float[Array, ""], least: Float[Array, ""]
) -> tuple[Float[Array, " N"], Float[Array, ""]]:
    """The u with `partial` ≈ u·uᵀ at most `pairs`, and its gain. It is zeros if that explains too little."""
    nodes = jnp.maximum(pairs.max(0).sum(), 1)

    def misfit(left: Float[Array, "N N"]) -> Float[Array, ""]:
        return (
            2 * (jnp.log1p(left**2 / noise / 4) * pairs).sum()
        )  # Student's, so that true links weigh little

    def improve(u: Array, _: None) -> tuple[Array, None]:
        left = partial - u[:, None] * u[None]
        spread = 4 * noise * jnp.maximum(jnp.expm1(misfit(left) / 2 / nodes**2), 0.25)
        weight = pairs / (1 + left**2 / spread / 4) ** 2
        return (u + ratio((weight * partial) @ u, weight @ u**2)) / 2, None

    # The signs start as the leading eigenvector's, of a matrix in which no single link stands out.
    typical = jnp.exp((jnp.log(jnp.abs(partial) + 1e-12) * pairs).sum() / nodes**2)
    clipped = jnp.clip(partial, -2 * typical, 2 * typical)

    def turn(u: Array, _: None) -> tuple[Array, None]:
        u = clipped @ u + typical * jnp.sqrt(nodes) * u
        return divide(u, (u**2).mean()), None

    u = jax.lax.scan(turn, clipped[(clipped**2).sum(1).argmax()], length=_ITERATIONS)[0]
    u = jax.lax.scan(improve, jnp.sign(u) * jnp.sqrt(typical), length=_ITERATIONS)[0]

    def explained_by(u: Float[Array, " N"]) -> Float[Array, ""]:
        return misfit(partial) - misfit(partial - u[:, None] * u[None])

    # A hub is of rank one too, but nothing of it is left without its own node.
    gain, rest = explained_by(u), explained_by(u.at[jnp.abs(u).argmax()].set(0))
    explained = ratio(gain, jnp.maximum(misfit(partial) - _MISFIT_OF_NOISE * pairs.sum(), gain))
    reach = (u**2 * (u**2).sum() > 4 * noise).sum() / nodes
    shared = (
        (gain > _LEAST_GAIN * nodes)
        & (4 * rest > gain)
        & (explained > least)
        & (reach > 1.5 * least)
        & (explained + reach > _WHOLE)
    )
    return u * (shared & (nodes >= FEWEST_NODES)), gain
