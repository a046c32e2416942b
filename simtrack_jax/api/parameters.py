"""Which parameters are taken as given, and which are fitted."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simtrack_jax import learning
from simtrack_jax.api.problem import Problem, given_values
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.model import Params


class Choice(NamedTuple):
    """The parameters of a run, those among them that were fitted, and the fit's losses."""

    params: Params
    learned: tuple[str, ...] = ()
    losses: Any = None


def choose_params(
    problem: Problem, params: Any, learn: list[str] | None, notes: Notes, *, progress: bool
) -> Choice:
    given = given_values(params)
    automatic = problem.tracker.method.offers("calibration") and not isinstance(params, Params)
    if not automatic and not learn:
        return Choice(problem.tracker.complete(Params().replace(given)))
    fitted = fit_to_signals([problem], given, learn, progress=progress)
    if fitted.learned:
        values = fitted.params.to_dict()
        notes.append(f"Fitted to the data: {describe({key: values[key] for key in fitted.learned})}.")
    notes.extend(fitted.notes)
    return Choice(fitted.params, tuple(fitted.learned), fitted.losses)


def fit_to_signals(
    problems: Sequence[Problem], given: Mapping[str, Any], learn: list[str] | None, *, progress: bool
) -> Any:
    """The fit without labels, to recordings that share a tracker."""
    tracker, stream = problems[0].tracker, problems[0].stream
    signals = [problem.signals for problem in problems]
    if not tracker.method.offers("calibration"):
        return learning.fit(tracker, Params().replace(given), signals, learn=learn, progress=progress)
    overlap = 1.0 if stream is None else stream.overlap
    return learning.calibrate(tracker, signals, given, learn=learn, overlap=overlap, progress=progress)


def describe(values: Mapping[str, Any]) -> str:
    phrases = [key if np.ndim(value) else f"{key} {value:.3g}" for key, value in values.items()]
    return ", ".join(phrases) or "nothing"
