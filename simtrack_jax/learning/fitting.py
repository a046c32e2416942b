"""`fit` and `optimise`: choosing what to learn and by which loss."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.filters import Status
from simtrack_jax.learning import curvature, losses
from simtrack_jax.learning.descent import Stopping, descend
from simtrack_jax.learning.objective import Objective, Penalty, constrain
from simtrack_jax.learning.outcome import Fit, minimise, noting_undetermined
from simtrack_jax.learning.priors import LogPrior
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.dynamics import as_sequence
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import Tracker

_NATS_TO_GAIN = 0.2  # under the half nat of moving one parameter by its standard error
_BRIER_TO_GAIN = 1e-5  # past the last digit that a score is quoted to


class Optimum(NamedTuple):
    """The outcome of `optimise`. Under `vmap`, every field has the trials on its first axis.

    Attributes:
        params, loss: the best seen.
        converged: whether the loss had stopped falling, and no probe round `params` found it clearly lower.
        status: a `Status`. NOT_FINITE if the first loss or gradient was not finite, so that `params` are
            still the starting ones; NOT_CONVERGED if the loss had not settled; and otherwise the worst
            status of the filter's steps under `params`.
        iterations: the gradients that the descent took, without those of the probes.
        standard_errors: if asked for, by dotted key. One is infinite where the data says next to nothing.
    """

    params: Params
    loss: Float[Array, ""]
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    iterations: Int[Array, ""]
    standard_errors: dict[str, Float[Array, ""]]


def fit(
    tracker: Tracker,
    params: Params,
    signals: Signals | Sequence[Signals],
    truth: Complex | Sequence[Complex] | None = None,
    *,
    learn: str | Iterable[str] | None = None,
    freeze: str | Iterable[str] = (),
    loss: losses.Loss | None = None,
    penalty: Penalty | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 200,
    tolerance: float | None = None,
    patience: int = 10,
    progress: bool = False,
) -> Fit:
    """Learn parameters by gradient through the filter, starting from `params`.

    With a truth this finds the best tracker, whose rates need not be the true ones.

    Args:
        signals, truth: one sequence, or lists of them, of any lengths.
        learn, freeze: dotted keys or patterns such as "dynamics.*". By default the fit learns what the
            method and the measurement can learn from such signals, and all of `params.extra`.
        loss: of `(track, truth)`. By default `losses.brier` with a truth, and `losses.surprise` without.
        penalty: of `(params, steps)`, added to the loss summed over the steps. By default
            the declared priors under `losses.surprise`, and otherwise none.
        optimizer: any Optax one that needs no line search. By default L-BFGS in a trust region, or
            Adam for more than 200 numbers.
        steps: the most iterations.
        tolerance, patience: the fit ends once `patience` iterations lower the loss by less than `tolerance`,
            unless a probe round its parameters lowers it by ten times as much.
    """
    objective, params, notes = objective_of(tracker, params, signals, truth, learn, freeze, loss, penalty)
    stopping = _stopping(objective, steps, tolerance, patience)
    found = minimise(objective, params, objective.keys, stopping, optimizer=optimizer, progress=progress)
    return noting_undetermined(dataclasses.replace(found, notes=(*notes, *found.notes)))


def optimise(
    tracker: Tracker,
    params: Params,
    signals: Signals | Sequence[Signals],
    truth: Complex | Sequence[Complex] | None = None,
    *,
    learn: str | Iterable[str] | None = None,
    freeze: str | Iterable[str] = (),
    loss: losses.Loss | None = None,
    penalty: Penalty | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 200,
    tolerance: float | None = None,
    patience: int = 10,
    standard_errors: bool = False,
) -> Optimum:
    """`fit` as a pure function, for `jit`, `vmap` and `batch`. A trial that fails says so in its status.

    The arguments are those of `fit`. Traced signals cannot be looked at, so by default it learns what
    signals without gaps would tell.

    Args:
        standard_errors: also give these. The loss must be the evidence.
    """
    objective, params, _ = objective_of(tracker, params, signals, truth, learn, freeze, loss, penalty)
    stopping = _stopping(objective, steps, tolerance, patience)
    if standard_errors and objective.loss is not losses.surprise:
        raise InputError("Standard errors come from the evidence. Leave out the truth and the loss.")
    coordinates = objective.coordinates(params, objective.keys)
    end = descend(objective, coordinates, optimizer, stopping, jax.lax.while_loop)
    wanted, length = dict.fromkeys(objective.keys, True), np.asarray(float(objective.steps))
    errors = curvature.standard_errors(end.check.survey, coordinates, end.best.free, length, wanted)
    errors = errors if standard_errors else {}
    worst = jnp.where(end.best.statuses, jnp.arange(len(Status)), 0).max()
    status = jnp.maximum(
        worst,
        jnp.select([end.count == 0, ~end.converged], [Status.NOT_FINITE.value, Status.NOT_CONVERGED.value]),
    )
    found = constrain(coordinates, end.best.free)
    return Optimum(
        found, end.best.loss, end.converged, status.astype(jnp.int32), end.count + end.failures, errors
    )


def _stopping(objective: Objective, steps: int, tolerance: float | None, patience: int) -> Stopping:
    if not all(isinstance(count, int | np.integer) and count >= 1 for count in (steps, patience)):
        raise InputError(f"steps and patience must be whole numbers, at least 1; got {steps} and {patience}.")
    if tolerance is None:
        tolerance = _NATS_TO_GAIN / objective.steps if objective.loss is losses.surprise else _BRIER_TO_GAIN
    return Stopping(steps, tolerance, patience)


def objective_of(
    tracker: Tracker,
    params: Params,
    signals: Signals | Sequence[Signals],
    truth: Complex | Sequence[Complex] | None,
    learn: str | Iterable[str] | None,
    freeze: str | Iterable[str],
    loss: losses.Loss | None,
    penalty: Penalty | None,
) -> tuple[Objective, Params, list[str]]:
    """The arguments of a fit, checked and with their defaults, and notes on what is left alone."""
    recordings, params = as_recordings(tracker, signals, truth), tracker.complete(params)
    loss = loss or (losses.surprise if truth is None else losses.brier)
    by_evidence = loss is losses.surprise
    sequences = [jax.tree.map(_visible, sequence) for sequence, _ in recordings]
    keys = params.select(learnable(tracker, params, sequences, not by_evidence) if learn is None else learn)
    held = tracker.method.beyond_evidence(sequences) if by_evidence else {}
    frozen, notes = (
        {*params.select(freeze), *held},
        [f"{key} was left alone: {why}." for key, why in held.items()],
    )
    if not (keys := tuple(key for key in keys if key not in frozen)):
        raise InputError(
            " ".join(["There is nothing to learn. Name a parameter in learn, or freeze fewer.", *notes])
        )
    if by_evidence:
        penalty = penalty or LogPrior.of(tracker.parameters())
    return Objective(tracker, recordings, loss, penalty, keys), params, notes


def _visible(values: Array) -> Array | np.ndarray:
    return np.broadcast_to(0.0, values.shape) if isinstance(values, jax.core.Tracer) else values


def learnable(
    tracker: Tracker, params: Params, sequences: Sequence[Signals], supervised: bool
) -> tuple[str, ...]:
    """The keys that some sequence has something to say about."""
    method, measurement = tracker.method, tracker.measurement
    about_triangles = {key for key, one in tracker.parameters().items() if one.level == "triangles"}
    keys = {f"extra.{name}" for name in params.extra}
    for signals in sequences:
        own = set(params.select(method.learnable(signals, supervised=supervised)))
        if method.offers("calibration"):
            own.update(params.select(measurement.learnable(signals)))
            if not (supervised or signals.counts is not None or measurement.informs_triangles(signals)):
                own -= about_triangles
        keys |= own
    return params.select(keys if tracker.candidates.num_triangles else keys - about_triangles)


def as_recordings(
    tracker: Tracker, signals: Signals | Sequence[Signals], truth: Complex | Sequence[Complex] | None
) -> list[tuple[Signals, Complex | None]]:
    sequences: list = list(signals) if isinstance(signals, list | tuple) else [signals]
    truths: list = (
        [None] * len(sequences) if truth is None else [truth] if isinstance(truth, Complex) else list(truth)
    )
    if not sequences or len(truths) != len(sequences):
        raise InputError(
            f"Give at least one sequence, each with its truth; got {len(sequences)} and {len(truths)}."
        )
    recordings = []
    for sequence, known in zip(sequences, truths, strict=True):
        tracker.check(sequence)
        if known is not None:
            known = as_sequence(tracker.candidates, known)
            if len(known.edges) != len(sequence):
                raise InputError(
                    f"The signals have {len(sequence)} steps and their truth {len(known.edges)}."
                )
        recordings.append((sequence, known))
    return recordings
