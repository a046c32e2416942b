"""A loss over recordings, as a function of unconstrained parameters."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from simtrack_jax.filters import Status
from simtrack_jax.learning.losses import Loss
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.params.tree import domain_of
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import Tracker
from simtrack_jax.tracking.scan import Parts

Free = dict[str, Any]
Penalty = Callable[[Params, Float[Array, ""]], Float[Array, ""]]


@dataclasses.dataclass(frozen=True)
class Objective:
    """The mean loss a step over all `recordings`, plus `penalty` shared among those steps."""

    tracker: Tracker
    recordings: Sequence[tuple[Signals, Complex | None]]
    loss: Loss
    penalty: Penalty | None

    @property
    def steps(self) -> int:
        return sum(len(signals) for signals, _ in self.recordings)

    def __call__(self, params: Params, free: Free) -> tuple[float, Free, set[Status]]:
        """The value with `free` in place in `params`, its gradient, and how the filter's steps ended."""
        parts = self.tracker.candidates, self.tracker.method, self.tracker.measurement
        total, gradient = 0.0, jax.tree.map(np.zeros_like, free)
        statuses: set[Status] = set()
        for signals, truth in self.recordings:
            share = np.asarray(len(signals) / self.steps)
            (value, status), slope = jax.device_get(
                _loss(free, params, parts, signals, truth, self.loss, share)
            )
            total, gradient = total + value, jax.tree.map(np.add, gradient, slope)
            statuses.update(map(Status, np.unique(status)))
        if self.penalty is not None:
            value, slope = jax.device_get(_penalty(free, params, self.penalty, np.asarray(float(self.steps))))
            total, gradient = total + value, jax.tree.map(np.add, gradient, slope)
        return float(total), gradient, statuses


def unconstrain(params: Params, keys: Sequence[str]) -> Free:
    values = params.to_dict()
    return {key: np.asarray(domain_of(key).unconstrain(jnp.asarray(values[key]))) for key in keys}


def constrain(params: Params, free: Free) -> Params:
    return params.replace({key: domain_of(key).constrain(value) for key, value in free.items()})


@eqx.filter_jit
@eqx.filter_value_and_grad(has_aux=True)
def _loss(
    free: Free,
    params: Params,
    parts: Parts,
    signals: Signals,
    truth: Complex | None,
    loss: Loss,
    share: ArrayLike,
) -> tuple[Float[Array, ""], Int[Array, " K"]]:
    candidates, method, measurement = parts
    track = Tracker(candidates, method=method, measurement=measurement).filter(
        constrain(params, free), signals
    )
    return share * loss(track, truth), track.status


@eqx.filter_jit
@eqx.filter_value_and_grad
def _penalty(free: Free, params: Params, penalty: Penalty, steps: Any) -> Float[Array, ""]:
    return penalty(constrain(params, free), steps) / steps
