"""A loss over recordings, as a function of unconstrained parameters."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from simtrack_jax.filters import Status
from simtrack_jax.learning.losses import Loss
from simtrack_jax.model import Domain, Params, Signals
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import Tracker

Free = dict[str, Any]
Domains = dict[str, Domain]
Penalty = Callable[[Params, Float[Array, ""]], Float[Array, ""]]


@dataclasses.dataclass(frozen=True)
class Objective:
    """The mean loss a step over all `recordings`, plus `penalty` shared among those steps.

    If it is `summarised`, the recordings hold the smoother's statistics, and the loss is their evidence's.
    """

    tracker: Tracker
    recordings: Sequence[tuple[Signals, Complex | None]]
    loss: Loss
    penalty: Penalty | None
    summarised: bool = False

    @property
    def steps(self) -> int:
        return sum(len(signals) for signals, _ in self.recordings)

    def domains(self, keys: Iterable[str]) -> Domains:
        """An undeclared parameter in `params.extra` may take any value."""
        declarations = self.tracker.parameters()
        return {key: declarations[key].domain if key in declarations else Domain.REAL for key in keys}

    def __call__(self, params: Params, free: Free) -> tuple[float, Free, set[Status]]:
        """The value with `free` in place in `params`, its gradient, and how the filter's steps ended."""
        domains = self.domains(free)
        trial, total, slopes = constrain(params, free, domains), 0.0, jax.tree.map(np.zeros_like, free)
        statuses: set[Status] = set()
        for signals, truth in self.recordings:
            (value, status), slope = jax.device_get(
                _summary_loss(trial, self.tracker, signals)
                if self.summarised
                else _loss(trial, self.tracker, signals, truth, self.loss)
            )
            share, by_key = len(signals) / self.steps, slope.to_dict()
            total += share * value
            slopes = {key: np.asarray(slopes[key] + share * by_key[key]) for key in free}
            statuses.update(map(Status, np.unique(status)))
        steps = np.asarray(float(self.steps))
        gradient, cost = jax.device_get(_pull_back(free, params, domains, slopes, self.penalty, steps))
        return float(total + cost), gradient, statuses


def unconstrain(params: Params, domains: Domains) -> Free:
    values = params.to_dict()
    return {key: np.asarray(domain.unconstrain(jnp.asarray(values[key]))) for key, domain in domains.items()}


@eqx.filter_jit
def constrain(params: Params, free: Free, domains: Domains) -> Params:
    return params.replace({key: domains[key].constrain(value) for key, value in free.items()})


def _lean_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Up to jaxlib 0.10 XLA has an older CPU code generator, which compiles in a fifth of the memory."""
    options = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    return eqx.filter_jit(function, compiler_options=options)  # type: ignore[call-overload]


@_lean_jit
@eqx.filter_value_and_grad(has_aux=True)
def _loss(
    params: Params, tracker: Tracker, signals: Signals, truth: Complex | None, loss: Loss
) -> tuple[Float[Array, ""], Int[Array, " K"]]:
    """Differentiated for every parameter, so that it is compiled once whichever of them are free."""
    track = tracker.filter(params, signals)
    return loss(track, truth), track.status


@_lean_jit
@eqx.filter_value_and_grad(has_aux=True)
def _summary_loss(
    params: Params, tracker: Tracker, statistics: Any
) -> tuple[Float[Array, ""], Int[Array, " 1"]]:
    evidence = tracker.method._evidence(tracker.candidates, params, tracker.measurement, statistics)
    return -evidence / len(statistics), jnp.zeros(1, jnp.int32)


@eqx.filter_jit
@eqx.filter_grad(has_aux=True)
def _pull_back(
    free: Free, params: Params, domains: Domains, slopes: Free, penalty: Penalty | None, steps: Any
) -> tuple:
    """The gradient for `free` of the penalty and of a loss with these `slopes`, and the penalty."""
    trial = constrain(params, free, domains)
    cost = jnp.zeros(()) if penalty is None else penalty(trial, steps) / steps
    return cost + sum(jnp.vdot(slope, trial.to_dict()[key]) for key, slope in slopes.items()), cost
