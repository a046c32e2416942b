"""A descent driven from Python, with a progress bar, and what it has to tell the user."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Float
from tqdm import tqdm

from simtrack_jax.errors import ComputationError
from simtrack_jax.filters import Status
from simtrack_jax.learning import curvature
from simtrack_jax.learning.descent import Descent, Stopping, descend
from simtrack_jax.learning.losses import surprise
from simtrack_jax.learning.objective import FAILURES, Coordinates, Objective, constrain
from simtrack_jax.memory import return_freed_memory
from simtrack_jax.model import Params

AS_GOOD_AS_OFF = 0.02  # a part fitted to nothing is flat on a log scale, and yet well determined


@dataclasses.dataclass(frozen=True)
class Fit:
    """The outcome of a fit.

    Attributes:
        params: the best parameters seen.
        losses: the loss at each iteration that did not fail, the starting one first.
        learned: the dotted keys that were free.
        converged: whether the loss had stopped falling, and no probe round `params` found it clearly lower.
        notes: what the user should know, in sentences.
        standard_errors: of a fit by the evidence, by dotted key, and infinite where the data does not
            determine the value. An array has none, and nor has an optional part that was fitted to nothing.
    """

    params: Params
    losses: Float[np.ndarray, " I"]
    learned: tuple[str, ...]
    converged: bool
    notes: tuple[str, ...]
    standard_errors: Mapping[str, float] = dataclasses.field(default_factory=dict)


def minimise(
    objective: Objective,
    params: Params,
    keys: Sequence[str],
    stopping: Stopping,
    *,
    optimizer: optax.GradientTransformation | None = None,
    progress: bool,
) -> Fit:
    """The descent of `optimise`, an iteration at a time, so that the bar moves and Ctrl-C takes effect."""
    return_freed_memory()  # compiling a gradient takes half a gigabyte
    coordinates = objective.coordinates(params, keys)
    with tqdm(desc="Fitting", unit="step", disable=not progress, leave=False) as bar:
        end = descend(
            objective, coordinates, optimizer, stopping, functools.partial(in_python, tick=bar.update)
        )
    end = jax.device_get(end)
    statuses = [status for status in Status if end.best.statuses[status] and status is not Status.OK]
    if not end.count:
        advice = " ".join(status.advice for status in statuses if status in FAILURES)
        raise ComputationError(
            "The fit cannot start: the first loss or its gradient is not finite. "
            + (advice or "Check the loss, or start from other parameters.")
        )
    notes = [f"With the fitted parameters: {status.advice}" for status in statuses]
    if end.failures:
        notes.append(
            f"{end.failures} iterations failed, and the fit went on from its best parameters more slowly."
        )
    if not end.converged:
        notes.append(f"The fit stopped after {end.count} iterations, before the loss had settled.")
    values = jax.device_get(constrain(coordinates, end.best.free)).to_dict()
    found = params.replace({key: values[key] for key in keys})
    errors = _errors(objective, coordinates, end, found) if objective.loss is surprise else {}
    losses = np.array(end.losses[: end.count], float)
    return Fit(found, losses, tuple(keys), bool(end.converged), tuple(notes), errors)


def _errors(objective: Objective, coordinates: Coordinates, end: Descent, found: Params) -> dict[str, float]:
    """The probes that checked the optimum give its curvature, so these cost no further gradient."""
    values, declared = found.to_dict(), objective.tracker.parameters()

    def is_wanted(key: str) -> np.ndarray:
        optional = key in declared and eqx.is_array(values[key]) and not np.any(declared[key].default)
        is_off = optional and np.all(np.abs(values[key]) < AS_GOOD_AS_OFF)
        return np.asarray(coordinates.moving[key] and not is_off)

    wanted, steps = {key: is_wanted(key) for key in objective.keys}, np.asarray(float(objective.steps))
    errors = curvature.standard_errors(end.check.survey, coordinates, end.best.free, steps, wanted)
    return {key: float(errors[key]) for key in objective.keys if key in errors and wanted[key]}


def noting_undetermined(found: Fit) -> Fit:
    flat = [key for key, error in found.standard_errors.items() if error == np.inf]
    note = f"The data does not determine {', '.join(flat)}: their values come from the start or the prior."
    return dataclasses.replace(found, notes=(*found.notes, *[note] * bool(flat)))


def in_python(
    condition: Callable[[Any], Any], body: Callable[[Any], Any], state: Any, tick: Callable[[], Any] = bool
) -> Any:
    while condition(state):
        state = body(state)
        tick()
    return state
