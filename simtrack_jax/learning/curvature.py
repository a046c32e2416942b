"""Probes round a point: the curvature there, Newton's step, and standard errors."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import in_turn
from simtrack_jax.learning.objective import Coordinates, Free, Point
from simtrack_jax.linalg import full_precision, spd_inverse
from simtrack_jax.model import Domain

Axes = Float[Array, "A P"]
"""One direction a row, among the logits and logarithms."""

_WIDEST = 0.1  # past a ripple of the evidence, and short of its third derivative
_NARROWEST = 1e-4
NATS_AT_A_PROBE = 8.0  # four standard errors, within which the evidence is about quadratic
_FARTHEST = 1.5  # that Newton's step goes along any principal axis
_VAGUE = 1e-6  # a precision that keeps the inverse finite where nothing else does
_LEAST_PRECISION = 1.0  # of a logit or a logarithm; with less, it is unsure by more than a factor of e


class Survey(NamedTuple):
    """The slopes along some axes, at a probe on either side of a point on each.

    Attributes:
        turn: the probe to make next.
        widths: how far the probes go along each axis.
        loss, penalty: the slopes, by probe and axis. The first include the second.
    """

    turn: Int[Array, ""]
    widths: Float[Array, " A"]
    loss: Float[Array, "2*A A"]
    penalty: Float[Array, "2*A A"]

    @classmethod
    def blank(cls, axes: int, dtype: np.dtype, turn: ArrayLike) -> "Survey":
        slopes = jnp.zeros((2 * axes, axes), dtype)
        return cls(jnp.asarray(turn, jnp.int32), jnp.full(axes, _WIDEST, dtype), slopes, slopes)

    def move(self, axes: Axes) -> Free:
        """From the point to the next probe."""
        return (1 - 2 * (self.turn % 2)) * self.widths[self.turn // 2] * axes[self.turn // 2]

    @full_precision()
    def entered(self, axes: Axes, found: Point, rise: Float[Array, ""]) -> "Survey":
        """With what the probe `found`. If the loss rose by far too much, the probe is made again nearer.

        Args:
            rise: of the loss, over the rise that a probe should have.
        """
        axis, width = self.turn // 2, self.widths[self.turn // 2]
        nearer = (self.turn % 2 == 0) & (axis < len(axes)) & (rise > 4) & (width > _NARROWEST)
        widths = self.widths.at[axis].multiply(
            jnp.where(nearer, jnp.minimum(rise, 1e4) ** -0.5, 1).astype(width.dtype)
        )
        loss, penalty = (
            rows.at[self.turn].set(jnp.where(found.sound, axes @ slopes, jnp.nan), mode="drop")
            for rows, slopes in ((self.loss, found.gradient), (self.penalty, found.penalty_gradient))
        )
        return Survey(self.turn + ~nearer, widths, loss, penalty)

    def hessians(self) -> tuple[Float[Array, "A A"], Float[Array, "A A"]]:
        """Of the loss and of the penalty, by central differences."""
        loss, penalty = ((rows[::2] - rows[1::2]) / (2 * self.widths[:, None]) for rows in self[2:])
        return (loss + loss.T) / 2, (penalty + penalty.T) / 2

    @full_precision()
    def newton_step(self, axes: Axes) -> Free:
        """Downhill whatever the sign of the curvature. The slopes are the probes' means, past any spike."""
        curvatures, principal = eigh(jnp.nan_to_num(self.hessians()[0]))
        slopes = jnp.diagonal(self.loss[::2] + self.loss[1::2]) / 2
        lengths = jnp.nan_to_num(-(slopes @ principal) / jnp.abs(curvatures))
        return principal @ jnp.clip(lengths, -_FARTHEST, _FARTHEST) @ axes


def axes_by_key(coordinates: Coordinates, gradient: Free) -> Axes:
    """One for each parameter. That of an array or a network is its part of the gradient."""
    rows = []
    for key, place in coordinates.places().items():
        own = gradient[place] if place.stop - place.start > 1 else jnp.ones(1, gradient.dtype)
        own = jnp.nan_to_num(own / jnp.abs(own).max(initial=0))
        rows.append(jnp.zeros_like(gradient).at[place].set(coordinates.moving[key] * own))
    return jnp.stack(rows)


def least_precisions(domains: Iterable[Domain]) -> Float[np.ndarray, " A"]:
    """With less, a parameter counts as undetermined. One that may take any value has no natural unit."""
    return np.array([100 * _VAGUE if domain is Domain.REAL else _LEAST_PRECISION for domain in domains])


@full_precision()
def errors(
    data: Float[Array, "A A"], prior: Float[Array, " A"], least: Float[ArrayLike, " A"]
) -> Float[Array, " A"]:
    """From the precisions of the data and the prior. Infinite where the data's part is under the `least`."""
    prior = jnp.maximum(prior, _VAGUE)
    unit = jnp.sqrt(jnp.abs(jnp.diagonal(data)) + prior)  # the precisions differ a millionfold
    # Where the evidence curves the wrong way, only the prior holds the parameters.
    curvatures, axes = eigh(data / unit[:, None] / unit[None])
    floor = 10 * len(data) * jnp.finfo(data.dtype).eps
    precision = axes * jnp.maximum(curvatures, floor)[None] @ axes.T + jnp.diag(prior / unit**2)
    variances = jnp.diagonal(spd_inverse(precision)[0]) / unit**2
    return jnp.where(1 / variances - prior >= least, jnp.sqrt(variances), jnp.inf)


@lean_jit
def standard_errors(
    survey: Survey, coordinates: Coordinates, free: Free, steps: Array, wanted: dict[str, Bool[ArrayLike, ""]]
) -> dict[str, Float[Array, ""]]:
    """Of the parameters that are single numbers, on their own scale, with all but the `wanted` ones held."""
    values, keys = coordinates.params.to_dict(), list(coordinates.domains)
    single = [getattr(values[key], "shape", None) == () for key in keys]
    kept = jnp.stack([wanted[key] for key in keys]) & np.array(single)
    loss, penalty = (jnp.where(kept[:, None] & kept[None], steps * one, 0) for one in survey.hessians())
    found = errors(loss - penalty, jnp.diagonal(penalty), least_precisions(coordinates.domains.values()))
    slopes = coordinates.slopes(free)
    return {
        key: jnp.where(found[at] < jnp.inf, slopes[key] * found[at], jnp.inf)
        for at, key in enumerate(keys)
        if single[at]
    }


@in_turn
def eigh(matrix: Float[Array, "A A"]) -> tuple[Float[Array, " A"], Float[Array, "A A"]]:
    return tuple(jnp.linalg.eigh(matrix))
