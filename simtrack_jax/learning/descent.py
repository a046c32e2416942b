"""The Optax loop: early stopping, and recovery from a step that fails."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import optax
from jaxtyping import Float
from tqdm import tqdm

from simtrack_jax.errors import ComputationError
from simtrack_jax.filters import Status
from simtrack_jax.learning.objective import Objective, constrain, unconstrain
from simtrack_jax.learning.quasi_newton import quasi_newton
from simtrack_jax.model import Params

_FAILURES = {Status.NOT_FINITE, Status.GAP_TOO_LONG}
_MOST_FAILURES = 12
_MOST_FOR_A_HESSIAN = 200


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
) -> Fit:
    """Minimise over `keys` until `patience` iterations gain less than `tolerance` between them."""
    free = best = unconstrain(params, keys)
    if optimizer is None:
        few = sum(value.size for value in free.values()) <= _MOST_FOR_A_HESSIAN
        optimizer = quasi_newton() if few else optax.adam(0.05)
    optimizer = optax.with_extra_args_support(optimizer)
    state = optimizer.init(free)
    losses: list[float] = []
    failures, caution, converged, best_statuses = 0, 1.0, False, set()
    with tqdm(range(steps), desc="Fitting", unit="step", disable=not progress, leave=False) as bar:
        for _ in bar:
            value, gradient, statuses = objective(params, free)
            finite = np.isfinite(value) and all(np.isfinite(slope).all() for slope in gradient.values())
            if finite and not statuses & _FAILURES:
                if not losses or value < min(losses):
                    best, best_gradient, best_statuses = free, gradient, statuses
                losses.append(value)
                bar.set_postfix(loss=f"{min(losses):.6g}", refresh=False)
                if converged := len(losses) > patience and min(losses[:-patience]) - min(losses) <= tolerance:
                    break
            elif not losses:
                advice = " ".join(status.advice for status in statuses & _FAILURES)
                raise ComputationError(
                    "The fit cannot start: the first loss or its gradient is not finite. "
                    + (advice or "Check the loss, or start from other parameters.")
                )
            else:
                failures += 1
                if failures == _MOST_FAILURES:
                    break
                free, gradient, state, value = best, best_gradient, optimizer.init(best), min(losses)
                caution /= 4
            updates, state = optimizer.update(gradient, state, free, value=value)
            free = {key: np.asarray(free[key] + caution * np.asarray(updates[key])) for key in free}

    notes = [f"With the fitted parameters: {status.advice}" for status in best_statuses - {Status.OK}]
    if failures:
        notes.append(
            f"{failures} iterations failed, and the fit went on from its best parameters more slowly."
        )
    if not converged:
        notes.append(f"The fit stopped after {len(losses)} iterations, before the loss had settled.")
    found = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), constrain(params, best))
    return Fit(found, np.array(losses), tuple(keys), bool(converged), tuple(notes))
