"""Picks, of all the terms of each equation, the few that are worth a regression."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.control_flow import IN_CACHE, in_blocks
from simtrack_jax.model.measurements.terms.catalogue import Catalogue, Family, TermIndex
from simtrack_jax.model.measurements.terms.series import ridged_precision
from simtrack_jax.model.measurements.terms.windows import Series, centred, divide
from simtrack_jax.topology import Candidates

_FACING_SIDE = 1, 2, 0  # of the sides ab, bc and ac, the one that faces a, b and c
_STRETCHES = 8  # a score is taken over the whole recording, and over its halves, quarters and eighths
_TOLL = 6  # more for the many terms from the past, whose chance fits would use up links at the same sample
_SPARSE = 30  # a product by itself costs as much as this many in a matrix multiplication


def prices(listed: Catalogue) -> Float[Array, " B+1"]:
    """The squared score that a term of each block must pass: twice the log of its rivals in one equation."""
    rivals = listed.sizes()[listed.family] / listed.candidates.num_nodes
    numerous = (listed.family == Family.DISTANT) | (listed.family == Family.LAGGED_PRODUCT)
    return jnp.where(listed.family == Family.LINEAR, 3, 2 + 2 * jnp.log1p(rivals) + _TOLL * numerous)


def shortlist(
    listed: Catalogue,
    residuals: Series,
    sources: Float[Array, "lags N K M"],
    kept: Int[Array, "N D"],
    linear_only: Bool[Array, ""],
) -> Int[Array, "N D"]:
    """The columns `kept`, and in the place of its −1s those that best explain the `residuals`. In order."""
    nodes, blocks, price = len(residuals), listed.blocks, prices(listed)
    residuals, sources = jax.lax.stop_gradient((residuals.astype(jnp.float32), sources.astype(jnp.float32)))
    pairwise, corners = _merits(listed, residuals, sources)
    pairwise, corners = jax.tree.map(
        lambda one, other: jnp.where(listed.lag[0] == 0, one, other),
        _agreed(listed.candidates, pairwise, corners, sources[0]),
        (pairwise, corners),
    )
    allowed = listed.allowed & ~(linear_only & (jnp.arange(blocks + 1) >= blocks - 2))
    pairwise = pairwise - price[None, :-1, None]
    pairwise = jnp.where(allowed[None, :-1, None] & (listed.edges >= 0)[:, None], pairwise, -jnp.inf)
    merit = pairwise.reshape(nodes, -1).astype(jnp.float32)
    merit = merit.at[jnp.arange(nodes)[:, None], kept].max(
        jnp.where(kept < 0, -jnp.inf, jnp.inf), mode="drop"
    )
    merit, columns = jax.lax.top_k(merit, min(kept.shape[1], merit.shape[1]))
    if corners.size:
        each = jnp.where(allowed[-1], corners.ravel() - price[-1], -jnp.inf).astype(jnp.float32)
        each = each.at[jnp.where(kept < blocks * nodes, len(each), kept - blocks * nodes)].set(
            jnp.inf, mode="drop"
        )
        more, places = _best_by_node(each, jnp.asarray(listed.candidates.triangle_nodes).ravel(), kept.shape)
        merit, best = jax.lax.top_k(jnp.hstack([merit, more]), kept.shape[1])
        columns = jnp.take_along_axis(jnp.hstack([columns, blocks * nodes + places]), best, 1)
    return jnp.sort(jnp.where(merit == -jnp.inf, -1, columns), 1)


def _best_by_node(
    merit: Float[Array, " C"], node: Int[Array, " C"], shape: tuple[int, ...]
) -> tuple[Float[Array, "N D"], Int[Array, "N D"]]:
    node, loss, places = jax.lax.sort((node, -merit, jnp.arange(len(node), dtype=jnp.int32)), num_keys=2)
    counts = jnp.bincount(node, length=shape[0])
    rank = jnp.arange(shape[1])[None]
    rows = jnp.minimum((jnp.cumsum(counts) - counts)[:, None] + rank, len(node) - 1)
    return jnp.where(rank < counts[:, None], -loss[rows], -jnp.inf), places[rows]


def _merits(
    listed: Catalogue, residuals: Series, sources: Float[Array, "lags N K M"]
) -> tuple[Float[Array, "N B N"], Float[Array, "T 3"]]:
    """Each term's largest squared score over stretches of the recording.

    A score is Σ e·x over the root of Σ e²·x², which heavy tails do not inflate.
    """
    candidates, (nodes, steps, _) = listed.candidates, residuals.shape
    stretches = min(_STRETCHES, 2 ** int(math.log2(steps)))
    corners, ends = jnp.asarray(candidates.triangle_nodes), jnp.asarray(candidates.edge_nodes)
    sides = jnp.asarray(candidates.triangle_edges)[:, _FACING_SIDE]

    def split(series: Float[Array, "R K M"]) -> Float[Array, "stretches R k M"]:
        series = jnp.pad(series, ((0, 0), (0, -steps % stretches), (0, 0)))
        return series.reshape(len(series), stretches, -1, series.shape[2]).swapaxes(0, 1)

    def scores(left: Float[Array, "N k M"], right: Float[Array, "R k M"]) -> Float[Array, "N R"]:
        left, right = left.reshape(len(left), -1), centred(right).reshape(len(right), -1)
        return divide(left @ right.T, left**2 @ (right**2).T)

    def in_stretch(stretch: tuple[Array, Array, Array]) -> Float[Array, " P"]:
        e, lagged, x = stretch

        def of_triangle(own: Int[Array, " 3"]) -> Float[Array, " 3"]:
            terms = e[own] * centred(x[jnp.roll(own, 1)] * x[jnp.roll(own, 2)])
            return divide(terms.sum((1, 2)), (terms**2).sum((1, 2)))

        pairwise = jnp.hstack([scores(e, jnp.concatenate([lagged, x**2])), scores(e * x, x)]).ravel()
        if not corners.size:
            return pairwise
        if _SPARSE * corners.size < nodes * len(ends):
            return jnp.concatenate([pairwise, in_blocks(of_triangle, corners, 3 * e[0].size).ravel()])
        return jnp.concatenate([pairwise, scores(e, x[ends[:, 0]] * x[ends[:, 1]])[corners, sides].ravel()])

    lagged = sources[listed.lag[:-3]].reshape(-1, *residuals.shape[1:])
    parts = split(residuals), split(lagged), split(sources[listed.lag[-1]])
    sums, filled = jax.lax.map(in_stretch, parts), (parts[0] != 0).any((1, 2, 3)).astype(jnp.float32)
    spans = [np.repeat(np.eye(2**level), stretches >> level, 1) for level in range(stretches.bit_length())]
    luck = np.concatenate([np.full(len(span), 4 * math.log(len(span)), np.float32) for span in spans])
    within = jnp.asarray(np.concatenate(spans), jnp.float32)
    best = ((within @ sums) ** 2 / jnp.maximum(within @ filled, 1)[:, None] - luck[:, None]).max(0)
    cut = len(best) - corners.size
    return best[:cut].reshape(nodes, -1, nodes), best[cut:].reshape(-1, 3)


def _agreed(
    candidates: Candidates, pairwise: Float[Array, "N B N"], corners: Float[Array, "T 3"], shocks: Series
) -> tuple[Float[Array, "N B N"], Float[Array, "T 3"]]:
    """A product at the same sample must show in the equations of all its nodes, and is kept in one.

    Skewed signals with linear links make a product help in some of those equations, but never in all.
    """
    squares = jnp.minimum(pairwise[:, -2], pairwise[:, -1].T)
    # The target is the node whose size the other two foretell, and theirs are the least related.
    power, nodes = shocks.reshape(len(shocks), -1) ** 2, jnp.asarray(candidates.triangle_nodes)
    related = (power @ power.T)[jnp.roll(nodes, 1, 1), jnp.roll(nodes, 2, 1)]
    holds = jnp.arange(3)[None] == related.argmin(1)[:, None]
    return pairwise.at[:, -2].set(squares).at[:, -1].set(-jnp.inf), jnp.where(
        holds, corners.min(1, keepdims=True), -jnp.inf
    )


def one_sided(terms: TermIndex, scores: Float[Array, "N D"], shocks: Series) -> Bool[Array, "N D"]:
    """The products that have these `scores` in a regression, but alone fail in one of their three equations.

    Squares of skewed signals can leave residuals in which a product passes the screen.
    """
    x, omega = ridged_precision(jax.lax.stop_gradient(shocks), len(shocks) / shocks[0].size)
    residuals = omega @ x

    def weakest_score(own: Int[Array, " 3"]) -> Float[Array, ""]:
        products = x[jnp.roll(own, 1)] * x[jnp.roll(own, 2)]
        matches = residuals[own] * (products - products.mean(1, keepdims=True))
        return jnp.abs(divide(matches.sum(1), (matches**2).sum(1))).min()

    corners = jnp.stack(terms[:3], -1).reshape(-1, 3)
    weakest = in_blocks(weakest_score, corners, 3 * x.shape[1], cpu_block=IN_CACHE).reshape(scores.shape)
    return (terms.family == Family.PRODUCT) & (weakest < jnp.minimum(jnp.abs(scores) / 3, 2))
