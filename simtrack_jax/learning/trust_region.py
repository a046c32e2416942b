"""The default optimiser: Optax's L-BFGS, held inside a trust region.

A fit has a dozen parameters whose curvatures differ a millionfold, along ridges such as that of α and σ,
and each gradient costs runs of the filter. First-order rules need hundreds of them. A line search needs
several a move, and under `vmap` as many as its slowest trial. This takes one, and no learning rate.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

Vector = Float[Array, " P"]
Scalar = Float[Array, ""]

_FIRST_RADIUS, _LARGEST_RADIUS = 0.3, 1.5  # in logits and logarithms: factors of 1.35 and 4.5
_GROWTH, _SHRINKAGE = 1.6, 0.6  # of the radius, after a move that gains and one that does not
_POWELL = 0.2  # the least share of the expected curvature that a move is taken to have met
_LBFGS = optax.scale_by_lbfgs(memory_size=40)  # most of a fit, so that it acts as full BFGS


class _Region(NamedTuple):
    """The best point so far, and what is known round it.

    Attributes:
        scale: the factors under which the parameters' curvatures are roughly alike.
        length: the share of the quasi-Newton step that the last move took.
    """

    point: Vector
    value: Scalar
    gradient: Vector
    scale: Vector
    radius: Scalar
    length: Scalar
    memory: Any


def _init(params: Any) -> _Region:
    point = ravel_pytree(params)[0]
    nothing, one = jnp.zeros_like(point), jnp.ones((), point.dtype)
    return _Region(point, jnp.inf * one, nothing, nothing, one, one, _like(_LBFGS.init(point), point))


def _update(gradients: Any, last: _Region, params: Any, *, value: Scalar) -> tuple[Any, _Region]:
    (point, unravel), gradient = ravel_pytree(params), ravel_pytree(gradients)[0]
    tiny, first, better = jnp.finfo(point.dtype).tiny ** 0.5, last.memory.count == 0, value < last.value
    # The first move is alike in every parameter, unless its slope is negligible.
    usual = jnp.nan_to_num(jnp.nanmedian(jnp.where(gradient == 0, jnp.nan, jnp.abs(gradient))))
    scale = jnp.where(first, jnp.sqrt((jnp.abs(gradient) + usual + tiny) / _FIRST_RADIUS), last.scale)

    move = point - last.point
    step, change = move * scale, (gradient - last.gradient) / scale
    # Powell's damping keeps the Hessian positive definite.
    shortfall = _POWELL * last.length * jnp.abs(move @ last.gradient) - step @ change
    change += jnp.maximum(shortfall, 0) / (step @ step + tiny) * step
    radius = jnp.where(
        better, jnp.minimum(_GROWTH * last.radius, _LARGEST_RADIUS), _SHRINKAGE * jnp.abs(move).max()
    )
    radius = jnp.where(first, _FIRST_RADIUS, radius)
    best, value, slope = (
        jnp.where(better, new, old) for new, old in zip((point, value, gradient), last, strict=False)
    )

    # A move that failed still tells the curvature, so it is entered as if it had led to the best point.
    before = last.memory._replace(params=best * scale - step, updates=slope / scale - change)
    direction, memory = _LBFGS.update(slope / scale, before, best * scale)
    direction = -jnp.where(first, slope / scale, direction) / scale
    length = jnp.minimum(1, radius / (jnp.abs(direction).max() + tiny))
    region = _Region(best, value, slope, scale, radius, length, memory)
    return unravel((best + length * direction - point).astype(point.dtype)), _like(region, point)


def _like(tree: Any, point: Vector) -> Any:
    """Optax makes some of its state in the widest precision, and a loop must keep to one."""
    return jax.tree.map(lambda leaf: leaf.astype(point.dtype) if leaf.dtype.kind == "f" else leaf, tree)


TRUST_REGION = optax.GradientTransformationExtraArgs(_init, _update)
"""Its `update` needs `params` and `value`. It is one object, so that every fit shares the compiled code."""
