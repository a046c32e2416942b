"""Which parameters are taken as given, and which are fitted."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simtrack_jax import learning
from simtrack_jax.api.model_names import marked
from simtrack_jax.api.problem import Problem, given_values
from simtrack_jax.filters import Status
from simtrack_jax.learning.em import fit_terms
from simtrack_jax.model import Params
from simtrack_jax.notes import Notes
from simtrack_jax.tracking import whole


class Choice(NamedTuple):
    """The parameters of a run, those among them that were fitted, and the fit's losses and errors."""

    params: Params
    learned: tuple[str, ...] = ()
    losses: Any = None
    standard_errors: Mapping[str, float] = {}


def choose_params(
    problems: Sequence[Problem],
    params: Any,
    learn: list[str] | None,
    notes: Notes,
    *,
    progress: bool,
) -> Choice:
    """The parameters that the recordings share. Their model is the first's."""
    given, tracker = given_values(params), problems[0].tracker
    automatic = tracker.method.offers("calibration") and not isinstance(params, Params)
    if not automatic and not learn:
        return Choice(marked(tracker.complete(Params().replace(given)), tracker.measurement))
    fitted = fit_to_signals(problems, given, learn, progress=progress)
    # The run sweeps longer than the fit, and reports its own unsettled steps.
    notes.extend(note for note in fitted.notes if Status.NOT_CONVERGED.advice not in note)
    return Choice(fitted.params, tuple(fitted.learned), fitted.losses, fitted.standard_errors)


def measured(problem: Problem) -> Problem:
    """With the statistics of its terms, if its model has any."""
    if problem.measured is not None or not whole.applies(problem.tracker):
        return problem
    return problem._replace(measured=whole.measure(problem.tracker._resident(), problem.signals))


def fit_to_signals(
    problems: Sequence[Problem], given: Mapping[str, Any], learn: list[str] | None, *, progress: bool
) -> learning.Fit:
    """The fit without labels to all the recordings."""
    first, signals = problems[0], [problem.signals for problem in problems]
    tracker = first.tracker
    if whole.applies(tracker):
        fitted = fit_terms(tracker, [measured(one).measured for one in problems], given, learn, first.overlap)  # type: ignore[misc]
    elif tracker.method.offers("calibration"):
        fitted = learning.calibrate(
            tracker, signals, given, learn=learn, overlap=first.overlap, progress=progress
        )
    else:
        fitted = learning.fit(tracker, Params().replace(given), signals, learn=learn, progress=progress)
    return dataclasses.replace(fitted, params=marked(fitted.params, tracker.measurement))


def describe(values: Mapping[str, Any]) -> str:
    phrases = [key if np.ndim(value) else f"{key} {value:.3g}" for key, value in values.items()]
    return ", ".join(phrases) or "nothing"
