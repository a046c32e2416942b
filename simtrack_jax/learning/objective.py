"""A loss over recordings, as a pure function of unconstrained parameters."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters import Status
from simtrack_jax.learning.losses import Loss, surprise
from simtrack_jax.linalg import full_precision
from simtrack_jax.model import Domain, Params, Signals
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import Tracker, padding, whole

Free = Float[Array, " P"]
Penalty = Callable[[Params, Float[Array, ""]], Float[Array, ""]]

FAILURES = (Status.NOT_FINITE, Status.GAP_TOO_LONG)
# Parameters × seconds of a run. Forward mode compiles in half the time, which counts most in so small a fit.
_SECONDS_IN_FORWARD_MODE = 0.8
_LENGTHS_AN_OCTAVE = 4  # the padding is filtered at every iteration, so it stays under a quarter


class Coordinates(eqx.Module):
    """The parameters under `domains` as one vector of logits and logarithms. `params` has the rest.

    Which of them are `moving` is an array, so the stages of a fit share their compiled code.
    """

    params: Params
    domains: dict[str, Domain]
    moving: dict[str, Bool[Array, ""]]

    def places(self) -> dict[str, slice]:
        """Where each parameter stands in the vector."""
        values = self.params.to_dict()
        ends = np.cumsum(
            [0, *(sum(map(np.size, jax.tree.leaves(values[key]))) for key in self.domains)]
        ).tolist()
        return {key: slice(*ends[at : at + 2]) for at, key in enumerate(self.domains)}

    def by_key(self, free: Free) -> dict[str, PyTree]:
        values = self.params.to_dict()
        like = {
            key: jax.tree.map(lambda leaf: jnp.zeros_like(leaf, free.dtype), values[key])
            for key in self.domains
        }
        return ravel_pytree(like)[1](free)

    def as_vector(self, by_key: dict[str, PyTree]) -> Free:
        return ravel_pytree({key: by_key[key] for key in self.domains})[0]

    def values(self, free: Free) -> dict[str, PyTree]:
        """The parameters on their own scale."""
        held, own = self.params.to_dict(), self.by_key(free)

        def value(key: str, moved: Array, kept: Array) -> Array:
            return jnp.where(self.moving[key], self.domains[key].constrain(moved), kept)

        return {key: jax.tree.map(functools.partial(value, key), own[key], held[key]) for key in own}

    def slopes(self, free: Free) -> dict[str, PyTree]:
        """Of each value, in the one coordinate that moves it."""
        return jax.jvp(self.values, (free,), (jnp.ones_like(free),))[1]


@lean_jit
def unconstrain(coordinates: Coordinates) -> Free:
    values = coordinates.params.to_dict()
    return coordinates.as_vector(
        {key: jax.tree.map(domain.unconstrain, values[key]) for key, domain in coordinates.domains.items()}
    )


@lean_jit
def constrain(coordinates: Coordinates, free: Free) -> Params:
    return coordinates.params.replace(coordinates.values(free))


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

    @property
    def sound(self) -> Bool[Array, ""]:
        finite = jnp.isfinite(self.loss + jnp.abs(self.gradient).sum())
        return finite & ~self.statuses[np.array(FAILURES)].any()


class _Part(NamedTuple):
    """Some recordings' share of the loss and of its gradient."""

    loss: Float[Array, ""]
    gradient: Free
    statuses: Bool[Array, " 5"]


class _Padded(NamedTuple):
    """Signals of which only the first so many `steps` count. The filter does not look ahead."""

    signals: Signals
    steps: Int[Array, ""] | np.int32


@dataclasses.dataclass(frozen=True)
class Objective:
    """The mean loss a step over all `recordings`, plus `penalty` shared among those steps.

    Attributes:
        keys: all the parameters that any stage of the fit learns.
        padded: whether to pad the recordings to a few lengths, so that others share the compiled gradient.
            The loss must be the evidence.
    """

    tracker: Tracker
    recordings: Sequence[tuple[Signals, Complex | None]]
    loss: Loss
    penalty: Penalty | None
    keys: tuple[str, ...]
    padded: bool = False
    _inputs: list[Signals | _Padded | whole.Measured] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        inputs: list[Any] = [signals for signals, _ in self.recordings]
        if self.loss is surprise and whole.applies(self.tracker):  # the evidence needs the statistics alone
            inputs = [whole.measure(self.tracker, signals) for signals in inputs]
        elif self.padded:
            inputs = [
                _Padded(padding.padded(one, _LENGTHS_AN_OCTAVE, 1), np.int32(len(one))) for one in inputs
            ]
        object.__setattr__(self, "_inputs", inputs)

    @property
    def steps(self) -> int:
        return sum(len(signals) for signals, _ in self.recordings)

    def coordinates(self, params: Params, moving: Iterable[str]) -> Coordinates:
        """An undeclared parameter in `params.extra` may take any value."""
        declared, moving = self.tracker.parameters(), set(moving)
        domains = {key: declared[key].domain if key in declared else Domain.REAL for key in sorted(self.keys)}
        return Coordinates(params, domains, {key: np.asarray(key in moving) for key in self.keys})  # type: ignore[misc]

    def __call__(self, coordinates: Coordinates, free: Free) -> Point:
        total = self._total(coordinates, free)
        return _penalised(coordinates, free, total, self.penalty, np.asarray(float(self.steps)))

    def summed_loss(self, params: Params) -> float:
        """Over all the steps, without the penalty. The descent's program is compiled already."""
        coordinates = self.coordinates(params, ())
        return self.steps * float(self._total(coordinates, unconstrain(coordinates)).loss)

    def _total(self, coordinates: Coordinates, free: Free) -> _Part:
        tracker = self.tracker._resident()
        seconds = free.size * self.steps * tracker.method.seconds_a_step(tracker.candidates)
        # A user's own code may have no forward derivative.
        forward = seconds < _SECONDS_IN_FORWARD_MODE and not coordinates.params.extra
        rates = self.loss is surprise and all(key.startswith(("dynamics.", "initial.")) for key in self.keys)
        tracker = tracker._with(method=tracker.method._for("rates" if rates else "gradients"))
        parts = (
            _part(
                coordinates,
                free,
                tracker,
                inputs,
                truth,
                self.loss,
                np.asarray(len(signals) / self.steps),
                forward,
            )
            for inputs, (signals, truth) in zip(self._inputs, self.recordings, strict=True)
        )
        return functools.reduce(_add, parts)


@lean_jit
def _part(
    coordinates: Coordinates,
    free: Free,
    tracker: Tracker,
    signals: Signals | _Padded | whole.Measured,
    truth: Complex | None,
    loss: Loss,
    share: Array,
    forward: bool,
) -> _Part:
    def value(free: Free) -> tuple[Float[Array, ""], tuple[Float[Array, ""], Array]]:
        params = constrain(coordinates, free)
        if isinstance(signals, whole.Measured):
            evidence = whole.posterior(tracker, params, None, signals).log_evidence.sum()
            total, status = -share * evidence / signals.steps, jnp.zeros(1, jnp.int32)
        elif isinstance(signals, _Padded):
            track, real = (
                tracker.filter(params, signals.signals),
                jnp.arange(len(signals.signals)) < signals.steps,
            )
            evidence, status = (jnp.where(real, one, 0) for one in (track.log_evidence, track.status))
            total = -share * evidence.sum() / signals.steps
        else:
            track = tracker.filter(params, signals)
            total, status = share * loss(track, truth), track.status
        return total, (total, status)

    with full_precision():
        gradient, (total, status) = (jax.jacfwd if forward else jax.grad)(value, has_aux=True)(free)
    return _Part(
        total, gradient.astype(free.dtype), (status[:, None] == jnp.arange(len(Status))[None]).any(0)
    )


@lean_jit
def _add(first: _Part, second: _Part) -> _Part:
    return jax.tree.map(jnp.add, first, second)


@lean_jit
def _penalised(
    coordinates: Coordinates, free: Free, total: _Part, penalty: Penalty | None, steps: Array
) -> Point:
    def cost(free: Free) -> Float[Array, ""]:
        return jnp.zeros(()) if penalty is None else penalty(constrain(coordinates, free), steps) / steps

    own, slopes = jax.value_and_grad(cost)(free)
    return Point(free, total.loss + own, total.gradient + slopes, slopes, total.statuses)
