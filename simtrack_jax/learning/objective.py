"""A loss over recordings, as a pure function of unconstrained parameters."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters import Status
from simtrack_jax.learning.losses import Loss
from simtrack_jax.model import Domain, Params, Signals
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import Tracker

Free = dict[str, Any]
Penalty = Callable[[Params, Float[Array, ""]], Float[Array, ""]]


class Coordinates(eqx.Module):
    """The parameters under `domains` as logits and logarithms, with the rest as they are in `params`.

    Which of them are `moving` is an array, so the stages of a fit share their compiled code.
    """

    params: Params
    domains: dict[str, Domain]
    moving: dict[str, Bool[Array, ""]]

    @eqx.filter_jit
    def start(self) -> Free:
        values = self.params.to_dict()
        return {key: domain.unconstrain(values[key]) for key, domain in self.domains.items()}

    @eqx.filter_jit
    def constrain(self, free: Free) -> Params:
        values = self.params.to_dict()
        moved = {key: domain.constrain(free[key]) for key, domain in self.domains.items()}
        return self.params.replace(
            {key: jnp.where(self.moving[key], moved[key], values[key]) for key in free}
        )


class Point(NamedTuple):
    """Parameters that were tried.

    Attributes:
        loss, gradient: with the penalty.
        penalty_gradient: the penalty's part of the gradient.
        statuses: whether any step of the filter ended with each `Status`.
    """

    free: Free
    loss: Float[Array, ""]
    gradient: Free
    penalty_gradient: Free
    statuses: Bool[Array, " 5"]


class _Part(NamedTuple):
    """Some recordings' share of the loss, and of its gradient for every parameter."""

    loss: Float[Array, ""]
    slopes: Params
    statuses: Bool[Array, " 5"]


@dataclasses.dataclass(frozen=True)
class Objective:
    """The mean loss a step over all `recordings`, plus `penalty` shared among those steps.

    Attributes:
        keys: all the parameters that any stage of the fit learns.
        summarised: whether the recordings hold the smoother's statistics. The loss is then their evidence's.
    """

    tracker: Tracker
    recordings: Sequence[tuple[Signals, Complex | None]]
    loss: Loss
    penalty: Penalty | None
    keys: tuple[str, ...]
    summarised: bool = False

    @property
    def steps(self) -> int:
        return sum(len(signals) for signals, _ in self.recordings)

    def coordinates(self, params: Params, moving: Iterable[str]) -> Coordinates:
        """An undeclared parameter in `params.extra` may take any value."""
        declared, moving = self.tracker.parameters(), set(moving)
        domains = {key: declared[key].domain if key in declared else Domain.REAL for key in self.keys}
        return Coordinates(params, domains, {key: np.asarray(key in moving) for key in self.keys})  # type: ignore[misc]

    def __call__(self, coordinates: Coordinates, free: Free) -> Point:
        total = self._total(coordinates.constrain(free))
        return _pull_back(coordinates, free, total, self.penalty, np.asarray(float(self.steps)))

    def summed_loss(self, params: Params) -> float:
        """Over all the steps, without the penalty."""
        return self.steps * float(self._total(params).loss)

    def _total(self, params: Params) -> _Part:
        total = None
        for signals, truth in self.recordings:
            share = np.asarray(len(signals) / self.steps)
            part = _part(params, self.tracker, signals, truth, None if self.summarised else self.loss, share)
            total = part if total is None else _add(total, part)
        assert total is not None
        return total


@lean_jit
def _part(
    params: Params, tracker: Tracker, signals: Any, truth: Complex | None, loss: Loss | None, share: Array
) -> _Part:
    """Differentiated for every parameter, so that it is compiled once whichever of them are free."""

    def value(params: Params) -> tuple[Float[Array, ""], Array]:
        if loss is None:
            evidence = tracker.method._evidence(tracker.candidates, params, tracker.measurement, signals)
            return -share * evidence / len(signals), jnp.zeros(1, jnp.int32)
        track = tracker.filter(params, signals)
        return share * loss(track, truth), track.status

    (total, status), slopes = eqx.filter_value_and_grad(value, has_aux=True)(params)
    return _Part(total, slopes, (status[:, None] == jnp.arange(len(Status))[None]).any(0))


@jax.jit
def _add(first: _Part, second: _Part) -> _Part:
    return jax.tree.map(jnp.add, first, second)


@eqx.filter_jit
def _pull_back(
    coordinates: Coordinates, free: Free, total: _Part, penalty: Penalty | None, steps: Array
) -> Point:
    def linearised(free: Free) -> Float[Array, ""]:
        values, slopes = coordinates.constrain(free).to_dict(), total.slopes.to_dict()
        return sum(jnp.vdot(slopes[key], values[key]) for key in free)  # type: ignore[return-value]

    def penalised(free: Free) -> Float[Array, ""]:
        return jnp.zeros(()) if penalty is None else penalty(coordinates.constrain(free), steps) / steps

    cost, own = jax.value_and_grad(penalised)(free)
    return Point(
        free, total.loss + cost, jax.tree.map(jnp.add, jax.grad(linearised)(free), own), own, total.statuses
    )
