"""The Optax loop: early stopping, and recovery from a step that fails."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Float
from tqdm import tqdm

from simtrack_jax.errors import ComputationError
from simtrack_jax.filters import Status
from simtrack_jax.learning.objective import Free, Objective, constrain, unconstrain
from simtrack_jax.learning.quasi_newton import quasi_newton
from simtrack_jax.memory import return_freed_memory
from simtrack_jax.model import Params

_FAILURES = {Status.NOT_FINITE, Status.GAP_TOO_LONG}
_MOST_FAILURES = 12  # each quarters the moves, which by then are under 1e-7 of their size
_MOST_FOR_A_HESSIAN = 200  # numbers; BFGS needs about as many iterations, and a fit has 200


@dataclasses.dataclass(frozen=True)
class Fit:
    """The outcome of a fit.

    Attributes:
        params: the best parameters seen.
        losses: the loss at each iteration that did not fail, the starting one first.
        learned: the dotted keys that were free.
        converged: whether the loss had stopped falling.
        notes: what the user should know, in sentences.
    """

    params: Params
    losses: Float[np.ndarray, " I"]
    learned: tuple[str, ...]
    converged: bool
    notes: tuple[str, ...]


class _Point(NamedTuple):
    """Parameters that were tried."""

    free: Free
    loss: float
    gradient: Free
    statuses: set[Status]


def descend(
    objective: Objective,
    params: Params,
    keys: Sequence[str],
    *,
    optimizer: optax.GradientTransformation | None = None,
    steps: int,
    tolerance: float,
    patience: int,
    progress: bool,
    must_reach: tuple[float, int] = (np.inf, 0),
) -> Fit:
    """Minimise over `keys` until `patience` iterations gain less than `tolerance` between them.

    Args:
        must_reach: a loss and a number of iterations. The descent gives up if it is not there by then.
    """
    return_freed_memory()  # compiling a gradient takes half a gigabyte
    domains = objective.domains(keys)
    free = unconstrain(params, domains)
    if optimizer is None:
        few = sum(value.size for value in free.values()) <= _MOST_FOR_A_HESSIAN
        optimizer = quasi_newton() if few else optax.adam(0.05)
    optimizer = optax.with_extra_args_support(optimizer)
    state = optimizer.init(free)
    losses: list[float] = []
    best, failures, converged = None, 0, False
    with tqdm(range(steps), desc="Fitting", unit="step", disable=not progress, leave=False) as bar:
        for _ in bar:
            point = _Point(free, *objective(params, free))
            if _sound(point):
                losses.append(point.loss)
                best = point if best is None or point.loss < best.loss else best
                bar.set_postfix(loss=f"{best.loss:.6g}", refresh=False)
                converged = min(losses[:-patience], default=np.inf) - best.loss <= tolerance
                if converged or (best.loss > must_reach[0] and len(losses) >= must_reach[1]):
                    break
            elif best is None:
                advice = " ".join(status.advice for status in point.statuses & _FAILURES)
                raise ComputationError(
                    "The fit cannot start: the first loss or its gradient is not finite. "
                    + (advice or "Check the loss, or start from other parameters.")
                )
            elif (failures := failures + 1) == _MOST_FAILURES:
                break
            else:
                point, state = best, optimizer.init(best.free)
            updates, state = optimizer.update(point.gradient, state, point.free, value=point.loss)
            free = {key: np.asarray(point.free[key] + np.asarray(updates[key]) / 4**failures) for key in free}

    assert best is not None
    notes = [f"With the fitted parameters: {status.advice}" for status in best.statuses - {Status.OK}]
    if failures:
        notes.append(
            f"{failures} iterations failed, and the fit went on from its best parameters more slowly."
        )
    if not converged:
        notes.append(f"The fit stopped after {len(losses)} iterations, before the loss had settled.")
    values = jax.device_get(constrain(params, best.free, domains)).to_dict()
    found = params.replace({key: values[key] for key in keys})
    return Fit(found, np.array(losses), tuple(keys), bool(converged), tuple(notes))


def _sound(point: _Point) -> bool:
    finite = all(np.isfinite(values).all() for values in (point.loss, *point.gradient.values()))
    return finite and not point.statuses & _FAILURES
