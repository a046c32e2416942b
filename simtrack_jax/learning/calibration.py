"""The automatic fit: no labels, no starting values, and a test for any link at all."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.learning import losses, subsampling
from simtrack_jax.learning.descent import Stopping
from simtrack_jax.learning.em import fit_terms
from simtrack_jax.learning.fitting import as_recordings, fit, learnable
from simtrack_jax.learning.objective import Objective
from simtrack_jax.learning.outcome import AS_GOOD_AS_OFF, Fit, minimise, noting_undetermined
from simtrack_jax.learning.priors import LogPrior
from simtrack_jax.model import Domain, Measurement, Params, Signals
from simtrack_jax.model.params import read_values
from simtrack_jax.spelling import spelt
from simtrack_jax.tracking import Tracker, whole

_ITERATIONS = 120  # BFGS needs a few for each of a dozen parameters
_PATIENCE = 8  # long enough for the trust region to shrink fifty-fold
_NATS_TO_GAIN = 1.0  # among a dozen parameters, a fraction of a standard error each
_NATS_PER_CANDIDATE = 2e-5  # on a large problem, smaller gains change no probability
_RIPPLE_PER_CANDIDATE = 2e-4  # nats; the sweeps of a large step leave more than this in its evidence
_NATS_TO_BELIEVE = 10.0  # chance gives about half a nat for each free parameter
_ERROR_A_NODE = 0.04  # nats a step; white noise that is not there gains about half of this
_TRIAL_ITERATIONS = 15  # an extension that has gained nothing by then is given up
_AS_GOOD_AS_NEVER = 1e-5
_NULL_NOTES = (
    "The data holds no evidence of any link: an empty complex explains it as well as the best fit. "
    "The edges' starting and birth probabilities were set near zero.",
    "The data holds no evidence of any filled triangle: the edges alone explain it as well. "
    "The triangles' starting and birth probabilities were set near zero.",
)


def calibrate(
    tracker: Tracker,
    signals: Signals | Sequence[Signals],
    given: Mapping[str, Any] | None = None,
    *,
    learn: str | Iterable[str] | None = None,
    overlap: float = 1.0,
    standard_errors: bool | None = None,
    progress: bool = False,
) -> Fit:
    """Fit by the evidence whatever `given` leaves out, as `track` does.

    The starting values are read off the signals, so the result does not depend on their unit.
    A large problem is fitted on a part of its steps and triangles.

    Args:
        given: parameters to hold, nested or under dotted keys.
        learn: the keys or patterns to fit instead. Those in `given` start from there.
        overlap: the stride over the window, where windows share samples.
        standard_errors: whether to find them. By default they are left out for the model of terms.
    """
    if not tracker.method.offers("calibration"):
        raise InputError(
            f"{type(tracker.method).__name__} has no automatic fit. Use {spelt('method', 'belief')}, or fit."
        )
    if not 0 < overlap <= 1:
        raise InputError(f"overlap is the stride over the window, above 0 and at most 1; got {overlap}.")
    cleaned = [tracker.measurement.prepare(sequence) for sequence, _ in as_recordings(tracker, signals, None)]
    sequences, outages = [one for one, _ in cleaned], [note for _, said in cleaned for note in said]
    given = read_values(given or {})
    params, plan = tracker.complete(Params().replace(given)), tracker.method.calibration(tracker.candidates)
    if whole.applies(tracker):
        measured = [whole.measure(tracker, tracker._arguments(params, None, one)[2]) for one in sequences]
        found = fit_terms(tracker, measured, given, learn, overlap)
        # Only the rates get errors. `terms.silent` is the best of a few values, and has no curvature.
        rates = [key for key in found.learned if not key.startswith("terms.")]
        errors = (
            fit(tracker, found.params, sequences, learn=rates).standard_errors
            if standard_errors and rates
            else {}
        )
        return dataclasses.replace(found, notes=(*outages, *found.notes), standard_errors=errors)
    possible = learnable(tracker, params, sequences, supervised=False)
    if not any(one.counts is not None or tracker.measurement.informs_triangles(one) for one in sequences):
        plan = plan._replace(start=plan.start | (plan.uncoupled or {}))
        possible = params.select([*possible, *(plan.uncoupled or ())])
    keys = tuple(key for key in possible if key not in given) if learn is None else params.select(learn)
    if idle := [key for key in keys if key in params.select(plan.unused)]:
        raise InputError(f"{type(tracker.method).__name__} does not use {idle[0]}, so it cannot learn it.")
    if learn is not None and not keys:
        return Fit(params, np.zeros(0), (), True, ())

    sequences, notes = subsampling.some_steps(tracker, sequences)
    longest = max(sequences, key=len)
    start = {key: value for key, value in plan.start.items() if key in keys}
    declarations = tracker.parameters()
    for key, value in tracker.measurement.guess(tracker.candidates, longest).items():
        if key in declarations and declarations[key].sample_share:
            start[key] = value * overlap
        elif key in keys or key not in possible:
            start[key] = value
    params = params.replace(start | given)
    if not keys:
        return Fit(params, np.zeros(0), (), True, ())

    tracker = subsampling.likely_triangles(tracker, params, sequences)
    objective, found = _by_the_filter(tracker, params, keys, sequences, progress)
    if null := _null_model(objective, found, longest):
        found = null
    errors = {} if null or standard_errors is False else found.standard_errors
    notes = [*outages, *notes, *found.notes]
    return noting_undetermined(dataclasses.replace(found, notes=tuple(notes), standard_errors=errors))


def _by_the_filter(
    tracker: Tracker, params: Params, keys: tuple[str, ...], sequences: Sequence[Signals], progress: bool
) -> tuple[Objective, Fit]:
    """Descend on the filter's evidence, and then try the model's optional part.

    White noise trades against the coupling. Left free on clean signals, it doubles that or worse.
    """
    recordings = [(sequence, None) for sequence in sequences]
    large, prior = subsampling.is_large(tracker, sequences[0]), LogPrior.of(tracker.parameters())
    objective = Objective(tracker, recordings, losses.surprise, prior, keys, padded=not large)
    descend = _minimiser(objective, progress, _RIPPLE_PER_CANDIDATE if large else _NATS_PER_CANDIDATE)
    optional, start = tracker.measurement.extension(params, keys)
    if not (rest := [key for key in keys if key not in optional]):
        return objective, descend(params.replace(start or {}), keys, steps=_ITERATIONS)
    margin = _NATS_TO_BELIEVE / objective.steps + _ERROR_A_NODE * tracker.candidates.num_nodes
    values, bounds = params.to_dict(), {key: one.faint for key, one in tracker.parameters().items()}
    faint = {key: values[key] for key in rest if bounds.get(key) and np.all(values[key] < bounds[key])}
    if faint and (others := [key for key in rest if key not in faint]):
        settled = descend(params.replace(dict.fromkeys(faint, 0.0)), others, steps=_ITERATIONS)
        params = settled.params.replace(faint)
    plain = descend(params, rest, steps=_ITERATIONS)
    return objective, _extended(descend, tracker.measurement, plain, keys, margin)


def _minimiser(objective: Objective, progress: bool, nats: float = _NATS_PER_CANDIDATE) -> Callable[..., Fit]:
    """A descent that ends once it gains less than `nats` a step for each candidate edge."""
    tolerance = max(_NATS_TO_GAIN / objective.steps, nats * objective.tracker.candidates.num_edges)

    def descend(
        params: Params, keys: Sequence[str], *, steps: int, bar: float = np.inf, trial: int = 0
    ) -> Fit:
        stopping = Stopping(steps, tolerance, _PATIENCE, bar, trial)
        return minimise(objective, params, keys, stopping, progress=progress)

    return descend


def _extended(
    descend: Callable[..., Fit], measurement: Measurement, plain: Fit, keys: tuple[str, ...], margin: float
) -> Fit:
    """Go on with the model's optional part, and keep it only if it explains clearly more."""
    optional, start = measurement.extension(plain.params, keys)
    if not optional:
        return plain
    # Under white noise even a trace of loudness misjudges each step's scale, so such traces are held at 0.
    values, declared = plain.params.to_dict(), measurement.parameters()
    off = [
        key for key in keys if key in declared and key not in optional and not np.any(declared[key].default)
    ]
    off = [
        key
        for key in off
        if declared[key].domain is Domain.NON_NEGATIVE and np.all(values[key] < AS_GOOD_AS_OFF)
    ]
    params, bar = plain.params.replace((start or {}) | dict.fromkeys(off, 0.0)), plain.losses.min() - margin
    moving = [key for key in keys if key not in off]
    extended = descend(params, moving, steps=_ITERATIONS, bar=bar, trial=_TRIAL_ITERATIONS)
    # Signals that sum to zero reward any further descent, though the optional part ends at nothing.
    nothing = all(np.all(extended.params.to_dict()[key] < _AS_GOOD_AS_NEVER) for key in optional)
    if nothing or extended.losses.min() > bar:
        return dataclasses.replace(plain, learned=keys)
    return dataclasses.replace(extended, learned=keys, losses=np.concatenate([plain.losses, extended.losses]))


def _null_model(objective: Objective, found: Fit, signals: Signals) -> Fit | None:
    """The model without edges, or without triangles, if that explains the data as well as `found`."""
    fitted = objective.summed_loss(found.params)
    plain = objective.tracker.measurement.guess_empty(objective.tracker.candidates, signals)
    plan = objective.tracker.method.calibration(objective.tracker.candidates)
    for switches, values, note in zip((plan.empty, plan.hollow), plain, _NULL_NOTES, strict=True):
        if switches and set(switches) <= set(found.learned):
            values = {key: value for key, value in values.items() if key in found.learned}
            null = found.params.replace(values | switches)
            # Rates that are only near zero would explain one strong link for the price of its birth.
            never = {key: 0.0 for key, value in switches.items() if 0 < value < _AS_GOOD_AS_NEVER}
            if objective.summed_loss(null.replace(never)) < fitted + _NATS_TO_BELIEVE:
                return dataclasses.replace(found, params=null, converged=True, notes=(note,))
    return None
