"""Each node regressed on its likely neighbours, and the two residuals that test each link.

The gains come from many windows, and the residuals' correlation from one. An error in the gains changes
that correlation only at second order, since both sides are cleared of the same neighbours.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.control_flow import in_blocks
from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.strengths.window import Moments

_MOST_REGRESSORS = 32  # a node; the work then grows with N², and few networks have more true neighbours
_LEAST_POWER = 1e-5  # the prior variance of a gain that is surely absent
_OWN_POWER = 10.0  # a vague prior for a node's own past, which is always present


class Residuals(NamedTuple):
    """Sums of products of the target's residual y and the regressor's x. Row i is node i's equation."""

    xy: Float[Array, "N J"]
    xx: Float[Array, "N J"]
    yy: Float[Array, "N J"]


class Cavities(NamedTuple):
    """The residuals in the window and, without a lag, over the pooled windows; and the gains."""

    window: Residuals
    pooled: Residuals | None
    gains: Float[Array, "N P"]


def regress(
    window: Moments, pooled: Moments, power: Float[Array, "N J"], independence: Float[Array, ""]
) -> Cavities:
    """The targets are the first N variables, and the regressors the last J: the same ones, without a lag.

    Args:
        pooled: this window and the others.
        power: the expected square of each regressor's strength in each equation.
    """
    (nodes, width), units = power.shape, pooled.units()
    first = len(units) - width
    grams = jnp.stack([window.gram, pooled.gram]) / units[None, :, None] / units[None, None]
    evidence, precision = independence * grams[1], pooled.precision()
    own = jnp.arange(nodes)[:, None] == (jnp.arange(width) % nodes)[None]
    alone = Moments(pooled.gram[first:, first:], pooled.samples).precision() if first else precision
    # A strength ρ is a gain of ρ times the target's residual deviation over the regressor's.
    ridges = 1 / jnp.diagonal(alone)[None] / (jnp.where(own, _OWN_POWER, power) + _LEAST_POWER)
    ridges += 1e2 * jnp.finfo(units.dtype).eps * pooled.samples
    # The dense partial correlations propose regressors that the chains do not yet expect.
    scales = jnp.diagonal(precision)
    merit = power + precision[:nodes, first:] ** 2 / scales[:nodes, None] / scales[None, first:] / 10
    merit = jnp.where(own, jnp.inf if first else -jnp.inf, merit)
    chosen = jax.lax.top_k(jax.lax.stop_gradient(merit), min(_MOST_REGRESSORS, width - (not first)))[1]

    def one(
        equation: tuple[Int[Array, ""], Int[Array, " D"], Float[Array, " J"]],
    ) -> tuple[Array, Residuals | None]:
        target, taken, ridge = equation
        rows = first + taken
        inverse, _ = spd_inverse(evidence[rows[:, None], rows[None]] + jnp.diag(ridge[taken]))
        gains = inverse @ evidence[rows, target]
        spread = jnp.zeros_like(units).at[rows].set(gains)
        if not first:
            return spread, None
        others = (inverse @ evidence[rows, first:]).T
        place = (jnp.arange(width)[:, None] == taken[None]).astype(units.dtype)
        removal = place @ (inverse / jnp.diagonal(inverse)[:, None])  # takes a regressor out of a solution
        y = gains[None] - (place @ gains)[:, None] * removal
        x = others - (place * others).sum(1, keepdims=True) * removal

        def sums(gram: Float[Array, "P P"]) -> Residuals:
            inner, with_y, with_x = gram[rows[:, None], rows[None]], gram[rows, target], gram[first:, rows]
            y_inner, x_inner = y @ inner, x @ inner
            return Residuals(
                gram[target, first:] - x @ with_y + (y * (x_inner - with_x)).sum(1),
                jnp.diagonal(gram)[first:] + (x * (x_inner - 2 * with_x)).sum(1),
                gram[target, target] - 2 * y @ with_y + (y * y_inner).sum(1),
            )

        return spread, sums(grams[0])

    gains, lagged = in_blocks(one, (jnp.arange(nodes), chosen, ridges), chosen.shape[1] * len(units))
    raw = gains * units[:nodes, None] / units[None]
    if lagged is not None:
        return Cavities(lagged, None, raw)
    return Cavities(_pairs(gains, grams[0]), _pairs(gains, grams[1]), raw)


def _pairs(gains: Float[Array, "N N"], gram: Float[Array, "N N"]) -> Residuals:
    """Two nodes less what the rest explain: u_i + gain_ij·u_j and its mirror, where u = z − gains·z."""
    whitening = jnp.eye(len(gains), dtype=gains.dtype) - gains
    cross = whitening @ gram @ whitening.T
    own = jnp.diagonal(cross)
    yy = own[:, None] + 2 * gains * cross + gains**2 * own[None]
    return Residuals(cross * (1 + gains * gains.T) + gains.T * own[:, None] + gains * own[None], yy.T, yy)


def divide(numerator: Float[Array, "*S"], squared: Float[Array, "*S"]) -> Float[Array, "*S"]:
    """`numerator` over the root of `squared`, and 0 where that is not positive."""
    return jnp.where(squared > 0, numerator * jax.lax.rsqrt(jnp.where(squared > 0, squared, 1)), 0)
