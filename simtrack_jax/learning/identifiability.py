"""The information matrix: what a recording says about the parameters, and what it leaves open."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from simtrack_jax.compiling import is_outermost, lean_jit
from simtrack_jax.errors import ComputationError
from simtrack_jax.learning import curvature
from simtrack_jax.learning.curvature import Survey
from simtrack_jax.learning.fitting import objective_of
from simtrack_jax.learning.objective import Coordinates, Free, Point, unconstrain
from simtrack_jax.learning.outcome import in_python
from simtrack_jax.model import Domain, Params, Signals
from simtrack_jax.tracking import Tracker

_WEAK_PRIOR = 0.01  # of the least precision: bounds what an open direction adds to the other errors


class Information(eqx.Module):
    """The curvature of the negative log evidence, without the priors. Under `vmap` trials come first.

    Attributes:
        keys: the parameter of each row, sorted. An array or a network has "key[0]", "key[1]" and so on.
        matrix: for the parameters on their own scale.
        standard_errors: by key, from its inverse. Infinite for a parameter that the data does not determine.
        slopes: of each parameter, in its logit or logarithm.
    """

    keys: tuple[str, ...] = eqx.field(static=True)
    matrix: Float[Array, "P P"]
    standard_errors: dict[str, Float[Array, ""]]
    slopes: Float[Array, " P"]
    _domains: tuple[Domain, ...] = eqx.field(static=True, repr=False)

    @property
    def open_directions(self) -> Float[np.ndarray, "open P"]:
        """For one trial: rows of length 1, among the logits and logarithms, that the data leaves open.

        A move of 1 along one of them costs under half a nat. The flattest comes first.
        """
        unit = curvature.least_precisions(self._domains) ** -0.5
        scale = np.asarray(self.slopes) * unit
        precisions, axes = np.linalg.eigh(np.asarray(self.matrix) * np.outer(scale, scale))
        rows = axes.T[precisions < 1] * unit
        largest = np.take_along_axis(rows, np.abs(rows).argmax(1, keepdims=True), 1)
        return rows * np.sign(largest) / np.linalg.norm(rows, axis=1, keepdims=True)


def information(
    tracker: Tracker,
    params: Params,
    signals: Signals | Sequence[Signals],
    *,
    learn: str | Iterable[str] | None = None,
    freeze: str | Iterable[str] = (),
) -> Information:
    """The observed information at `params`, which should be fitted or true. It works under `jit` and `vmap`.

    It takes two or three gradients for each number, up to a tenth of a logit or logarithm to either side: the
    exact Hessian of the belief filter's evidence follows its ripples. Under `jit` a failed filter gives NaN.

    Args:
        learn, freeze: the parameters, as in `fit`. The rest count as known.
    """
    objective, params, _ = objective_of(tracker, params, signals, None, learn, freeze, None, None)
    coordinates = objective.coordinates(params, objective.keys)
    free, steps = unconstrain(coordinates), np.asarray(float(objective.steps))

    def probe(state: _Probing) -> _Probing:
        return _enter(state, free, objective(coordinates, state.trial), steps)

    loop = in_python if is_outermost() else jax.lax.while_loop
    start = _Probing(Survey.blank(free.size, free.dtype, -1), jnp.zeros((), float), free)
    survey = loop(lambda state: state.survey.turn < 2 * free.size, probe, start).survey
    found = _summarise(survey, coordinates, free, steps)
    if is_outermost() and not np.isfinite(found.matrix).all():
        raise ComputationError(
            "The evidence or its gradient is not finite near these parameters. Fit them first."
        )
    return found


class _Probing(NamedTuple):
    """Turn −1 finds the loss at the `centre`, in the same loop so that the evidence is compiled once."""

    survey: Survey
    centre: Float[Array, ""]
    trial: Free


@lean_jit
def _enter(state: _Probing, free: Free, found: Point, steps: Array) -> _Probing:
    axes = jnp.eye(free.size, dtype=free.dtype)
    centre = jnp.where(state.survey.turn < 0, found.loss, state.centre).astype(state.centre.dtype)
    survey = state.survey.entered(axes, found, (found.loss - centre) * steps / curvature.NATS_AT_A_PROBE)
    return _Probing(survey, centre, free + survey.move(axes))


@lean_jit
def _summarise(survey: Survey, coordinates: Coordinates, free: Free, steps: Array) -> Information:
    values = coordinates.params.to_dict()
    rows = [
        (key if getattr(values[key], "shape", None) == () else f"{key}[{at}]", coordinates.domains[key])
        for key, place in coordinates.places().items()
        for at in range(place.stop - place.start)
    ]
    names, domains = zip(*rows, strict=True)
    loss, penalty = survey.hessians()
    data, slopes = steps * (loss - penalty), coordinates.as_vector(coordinates.slopes(free))
    least = curvature.least_precisions(domains)
    errors = curvature.errors(data, jnp.asarray(_WEAK_PRIOR * least, data.dtype), least) * slopes
    matrix = data / slopes[:, None] / slopes[None]
    return Information(names, matrix, dict(zip(names, errors, strict=True)), slopes, domains)
