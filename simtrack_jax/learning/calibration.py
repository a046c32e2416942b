"""The automatic fit of the belief filter: no labels, no starting values, and a test for any link at all."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.filters import Belief
from simtrack_jax.learning import losses, thinning
from simtrack_jax.learning.descent import Fit, descend
from simtrack_jax.learning.fitting import NATS_TO_GAIN, as_recordings, learnable
from simtrack_jax.learning.objective import Objective
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.outages import without_outages
from simtrack_jax.model.params import read_values
from simtrack_jax.tracking import Tracker

_ITERATIONS = 120
_PATIENCE = 8
_NATS_PER_CANDIDATE = 2e-5  # on a large problem, smaller gains change no probability
_NATS_TO_BELIEVE = 10.0  # chance gives about half a nat for each free parameter
_ERROR_A_NODE = 0.04  # nats a step; white noise that is not there gains about half of this
_TRIAL_NOISE, _TRIAL_ITERATIONS = 0.2, 15
_NEVER = 1e-6
_START = {"dynamics.edge_survival": 0.9, "dynamics.triangle_survival": 0.9, "initial.fill": 0.3}
_START_DEGREE = 5
_GAUSSIAN_ONLY = ("barrier.", "variance.smoothness")
_NULLS = (
    (
        ("initial.edge", "dynamics.edge_birth"),
        "The data holds no evidence of any link: an empty complex explains it as well as the best fit. "
        "The edges' starting and birth probabilities were set near zero.",
    ),
    (
        ("initial.fill", "dynamics.triangle_birth"),
        "The data holds no evidence of any filled triangle: the edges alone explain it as well. "
        "The triangles' starting and birth probabilities were set near zero.",
    ),
)


def calibrate(
    tracker: Tracker,
    signals: Signals | Sequence[Signals],
    given: Mapping[str, Any] | None = None,
    *,
    learn: str | Iterable[str] | None = None,
    overlap: float = 1.0,
    progress: bool = False,
) -> Fit:
    """Fit by the evidence whatever `given` leaves out, as `track` does.

    The starting values are read off the signals, so the result does not depend on their unit.
    A large problem is fitted on a part of its steps and triangles.

    Args:
        given: parameters to hold, nested or under dotted keys.
        learn: the keys or patterns to fit instead. Those in `given` start from there.
        overlap: the stride over the window, where windows share samples.
    """
    if not isinstance(tracker.method, Belief):
        raise InputError('Only the belief filter can be calibrated. Use method="belief", or fit.')
    if not 0 < overlap <= 1:
        raise InputError(f"overlap is the stride over the window, above 0 and at most 1; got {overlap}.")
    cleaned = [without_outages(sequence) for sequence, _ in as_recordings(tracker, signals, None)]
    sequences, outages = [one for one, _ in cleaned], [note for _, said in cleaned for note in said]
    given = read_values(given or {})
    params = Params().replace(given)
    possible = learnable(tracker, params, sequences, supervised=False)
    keys = tuple(key for key in possible if key not in given) if learn is None else params.select(learn)
    if idle := [key for key in keys if key.startswith(_GAUSSIAN_ONLY)]:
        raise InputError(f"The belief filter does not use {idle[0]}, so it cannot learn it.")
    if learn is not None and not keys:
        return Fit(params, np.zeros(0), (), True, ())

    sequences, notes = thinning.some_steps(tracker, sequences)
    longest = max(sequences, key=len)
    density = min(0.35, _START_DEGREE * tracker.candidates.num_nodes / (2 * tracker.candidates.num_edges))
    start = _START | {"initial.edge": density, "dynamics.edge_birth": density / 5}
    start = {key: value for key, value in start.items() if key in keys}
    for key, value in tracker.measurement.guess(tracker.candidates, longest).items():
        if key.endswith(".independence"):
            start[key] = value * overlap
        elif key in keys or key not in possible:
            start[key] = value
    params = params.replace(start | given)
    if not keys:
        return Fit(params, np.zeros(0), (), True, ())

    tracker = thinning.likely_triangles(tracker, params, sequences)
    objective = Objective(
        tracker, [(sequence, None) for sequence in sequences], losses.surprise, losses.weak_prior
    )
    tolerance = max(NATS_TO_GAIN / objective.steps, _NATS_PER_CANDIDATE * tracker.candidates.num_edges)
    minimise = functools.partial(
        descend, objective, tolerance=tolerance, patience=_PATIENCE, progress=progress
    )
    margin = _NATS_TO_BELIEVE / objective.steps + _ERROR_A_NODE * tracker.candidates.num_nodes
    found = _unless_chance(objective, _with_noise_if_needed(minimise, params, keys, margin), longest)
    return dataclasses.replace(found, notes=(*outages, *notes, *found.notes))


def _with_noise_if_needed(
    minimise: Callable[..., Fit], params: Params, keys: tuple[str, ...], margin: float
) -> Fit:
    """Fit without white noise, then with it, and keep the noise only if it explains clearly more.

    Noise and a weaker coupling differ little, so one descent would stay near whichever it started from.
    """
    noises = [key for key in keys if key.endswith(".noise") and params.to_dict()[key] == 0]
    rest = [key for key in keys if key not in noises]
    if not noises or not rest:
        return minimise(params.replace(dict.fromkeys(noises, _TRIAL_NOISE)), keys, steps=_ITERATIONS)
    clean = minimise(params, rest, steps=_ITERATIONS)
    values, sections = clean.params.to_dict(), tuple(key.removesuffix("noise") for key in noises)
    stronger = {key: 2 * values[key] for key in rest if key.startswith(sections) and key.endswith("coupling")}
    start = clean.params.replace(stronger | dict.fromkeys(noises, _TRIAL_NOISE))
    bar = clean.losses.min() - margin
    noisy = minimise(start, keys, steps=_ITERATIONS, must_reach=(bar, _TRIAL_ITERATIONS))
    if noisy.losses.min() > bar:
        return dataclasses.replace(clean, learned=keys)
    return dataclasses.replace(noisy, losses=np.concatenate([clean.losses, noisy.losses]))


def _unless_chance(objective: Objective, found: Fit, signals: Signals) -> Fit:
    """`found`, or the model without edges, or without triangles, if that explains the data as well."""
    objective = dataclasses.replace(objective, penalty=None)

    def surprise(params: Params) -> float:
        return objective.steps * objective(params, {})[0]

    fitted = surprise(found.params)
    plain = objective.tracker.measurement.guess_empty(objective.tracker.candidates, signals)
    for (switches, note), values in zip(_NULLS, plain, strict=True):
        if set(switches) <= set(found.learned):
            values = {key: value for key, value in values.items() if key in found.learned}
            null = found.params.replace(values | dict.fromkeys(switches, _NEVER))
            if surprise(null) < fitted + _NATS_TO_BELIEVE:
                return dataclasses.replace(found, params=null, converged=True, notes=(note,))
    return found
