"""The default optimiser: BFGS inside a trust region, as an Optax transformation.

A fit has a dozen parameters whose curvatures differ a millionfold, along ridges such as that of α and σ,
and each gradient costs runs of the filter. First-order rules need hundreds of them, and a line search
several for each move. This takes one gradient an iteration, and no learning rate.
"""

from typing import Any, NamedTuple

import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

Vector = Float[np.ndarray, " P"]

_FIRST_RADIUS, _LARGEST_RADIUS = 0.3, 1.5  # in logits and logarithms: factors of 1.35 and 4.5


class _Model(NamedTuple):
    """The quadratic model of the loss round the best point so far."""

    point: Vector
    value: float
    gradient: Vector
    hessian: Float[np.ndarray, "P P"]
    radius: float


def quasi_newton() -> optax.GradientTransformationExtraArgs:
    """Its `update` needs `params` and `value`, and runs on the host."""

    def update(gradient: Any, model: _Model | None, params: Any, *, value: float) -> tuple[Any, _Model]:
        flat, unravel = ravel_pytree(params)
        point, slope = np.asarray(flat, np.float64), np.asarray(ravel_pytree(gradient)[0], np.float64)
        if model is None:
            # The first step moves every parameter alike, unless its slope is negligible.
            curvature = np.abs(slope) + np.median(np.abs(slope)) + np.finfo(np.float32).tiny
            model = _Model(point, value, slope, np.diag(curvature / _FIRST_RADIUS), _FIRST_RADIUS)
        else:
            model = _revise(model, point, value, slope)
        return unravel((model.point + _step(model) - point).astype(flat.dtype)), model

    return optax.GradientTransformationExtraArgs(lambda params: None, update)


def _revise(model: _Model, point: Vector, value: float, gradient: Vector) -> _Model:
    step, change = point - model.point, gradient - model.gradient
    expected = model.hessian @ step
    if (curvature := step @ expected) <= 0:
        return model
    if step @ change < 0.2 * curvature:  # Powell's damping keeps the Hessian positive definite
        change = expected + 0.8 * curvature / (curvature - step @ change) * (change - expected)
    hessian = (
        model.hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
    )
    if value >= model.value:
        return model._replace(hessian=hessian, radius=0.6 * float(np.abs(step).max()))
    return _Model(point, value, gradient, hessian, min(1.6 * model.radius, _LARGEST_RADIUS))


def _step(model: _Model) -> Vector:
    """The Levenberg step with the least ridge that moves no parameter further than the radius."""
    curvatures, axes = np.linalg.eigh(model.hessian)
    ridges = (np.linalg.norm(model.gradient) / model.radius + 1e-300) * np.geomspace(1e-9, 1.001, 100)
    steps = -(model.gradient @ axes) / (np.abs(curvatures) + ridges[:, None]) @ axes.T
    return steps[np.argmax(np.abs(steps).max(axis=1) <= model.radius)]
