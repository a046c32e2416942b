"""Which parameters are taken as given, and which are fitted."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simtrack_jax import learning
from simtrack_jax.api.choosing import choose_model
from simtrack_jax.api.model_names import AUTO, recording
from simtrack_jax.api.problem import Problem, given_values
from simtrack_jax.model import Params
from simtrack_jax.notes import Notes


class Choice(NamedTuple):
    """The parameters of a run, those among them that were fitted, and the fit's losses and errors."""

    params: Params
    learned: tuple[str, ...] = ()
    losses: Any = None
    standard_errors: Mapping[str, float] = {}


def choose_params(
    problem: Problem,
    params: Any,
    learn: list[str] | None,
    notes: Notes,
    *,
    progress: bool,
    others: Sequence[Problem] = (),
) -> tuple[Problem, Choice]:
    """The problem with its model settled, and the parameters for it and for any `others` that share them."""
    given = given_values(params)
    automatic = problem.tracker.method.offers("calibration") and not isinstance(params, Params)
    if not automatic and not learn:
        held = problem.tracker.complete(Params().replace(given))
        return problem, Choice(recording(held, problem.choices["measurement"]))
    problem, fitted = fit_to_signals([problem, *others], given, learn, progress=progress)
    if fitted.learned:
        values = fitted.params.to_dict()
        notes.append(f"Fitted to the data: {describe({key: values[key] for key in fitted.learned})}.")
    notes.extend(fitted.notes)
    return problem, Choice(fitted.params, tuple(fitted.learned), fitted.losses, fitted.standard_errors)


def fit_to_signals(
    problems: Sequence[Problem], given: Mapping[str, Any], learn: list[str] | None, *, progress: bool
) -> tuple[Problem, learning.Fit]:
    """The first recording with its model settled, and the fit without labels to all of them."""
    first, signals = problems[0], [problem.signals for problem in problems]
    name, tracker = first.choices["measurement"], first.tracker
    if name == AUTO:
        name, tracker, fitted = choose_model(problems, given, progress=progress)
    elif tracker.method.offers("calibration"):
        fitted = learning.calibrate(
            tracker, signals, given, learn=learn, overlap=first.overlap, progress=progress
        )
    else:
        fitted = learning.fit(tracker, Params().replace(given), signals, learn=learn, progress=progress)
    settled = first._replace(tracker=tracker, choices=first.choices | {"measurement": name})
    return settled, dataclasses.replace(fitted, params=recording(fitted.params, name))


def describe(values: Mapping[str, Any]) -> str:
    phrases = [key if np.ndim(value) else f"{key} {value:.3g}" for key, value in values.items()]
    return ", ".join(phrases) or "nothing"
