"""A smaller problem with about the same best parameters, so that a fit costs a few runs of the filter."""

from collections.abc import Sequence

import numpy as np

from simtrack_jax.model import Params, Signals
from simtrack_jax.tracking import Tracker, whole

# Budgets that hold a fit near ten runs of the filter, as benchmarks/speed.py measures.
_SMALL_WORK = 250_000  # candidates × steps
_LARGE_STEP = 25_000  # candidates, of which that is ten steps
_USUAL_STEPS, _FEWEST_STEPS = 60, 6  # in fewer, the filter's start passes for a high survival rate
_ENOUGH_EDGES = 20_000  # candidates × steps, which give a rate to within a tenth
_ENOUGH_SAMPLES = 200  # in a stretch, for the filter to have left its prior behind
_SECONDS_A_CANDIDATE = 2e-6
_STEP_WORK = 150  # candidates that cost as much as the fixed part of a step's gradient
_SHARE_OF_STEPS, _SHARE_OF_TRIANGLES = 1 / 50, 1 / 100
_STRETCHES = 3  # the start, the middle and the end
_FEW_TRIANGLES = 10_000
_LIKELY = 0.5  # expected steps as a 3-clique; such a triangle is kept however many there are


def some_steps(
    tracker: Tracker, sequences: Sequence[Signals], *, differentiated: bool = True
) -> tuple[list[Signals], list[str]]:
    """A few evenly spaced stretches of a long recording, and a note that says so."""
    candidates, total = tracker.candidates, sum(map(len, sequences))
    size = max(_work_a_step(tracker, sequences[0]), _STEP_WORK if differentiated else 10)
    samples = max(
        (one.shape[-1] for one in (sequences[0].nodes, sequences[0].edges) if one is not None), default=1
    )
    shortest = max(_FEWEST_STEPS, _ENOUGH_SAMPLES // samples)
    enough = max(shortest, _ENOUGH_EDGES // candidates.num_edges) if differentiated else _USUAL_STEPS
    wanted = max(min(enough, _USUAL_STEPS), _SMALL_WORK // size, int(_SHARE_OF_STEPS * total))
    if total <= 1.5 * wanted:
        return list(sequences), []
    length = min(
        max(wanted // _STRETCHES, shortest if wanted < _USUAL_STEPS else 0), max(map(len, sequences))
    )
    stretches = [
        sequence[first : first + length]
        for sequence in sequences
        for first in range(0, len(sequence) - length + 1, length)
    ]
    # Stretches with nothing but gaps would teach nothing.
    stretches = [stretch for stretch in stretches if _holds_samples(stretch)] or stretches
    places = np.unique(np.linspace(0, len(stretches) - 1, wanted // length).round().astype(int))
    note = f"The parameters were fitted on {len(places) * length:,} of the {total:,} steps, spread evenly."
    return [stretches[place] for place in places], [note]


def is_large(tracker: Tracker, signals: Signals) -> bool:
    """Whether even a few steps use up a fit's budget."""
    return _work_a_step(tracker, signals) > _LARGE_STEP


def likely_triangles(tracker: Tracker, params: Params, sequences: Sequence[Signals]) -> Tracker:
    """The tracker on the triangles that a first run finds filled or closed at some step.

    The others are empty whatever the rates, and add nothing to the evidence.
    """
    candidates = tracker.candidates
    informed = _informed(tracker, sequences)
    wanted = _triangles_to_keep(tracker) if informed else 0
    values = params.to_dict()
    one_each = any(
        one.level == "triangles" and np.ndim(values[key]) for key, one in tracker.parameters().items()
    )
    if one_each or candidates.num_triangles <= 2 * wanted:
        return tracker
    merit = np.zeros(candidates.num_triangles)
    for signals in sequences if informed else ():
        state = tracker.init(params)
        for step in range(len(signals)):
            track = tracker.filter(params, signals[step : step + 1], state=state)
            closed, state = np.asarray(track.edges)[0, candidates.triangle_edges].prod(axis=1), track.state
            merit += closed + 10 * np.asarray(track.triangles)[0]
    kept = (
        np.sort(np.argsort(-merit)[: max(wanted, (merit > _LIKELY).sum())]) if informed else np.zeros(0, int)
    )
    return _on_triangles(tracker, kept)


def _work_a_step(tracker: Tracker, signals: Signals) -> int:
    """In candidates."""
    candidates = tracker.candidates
    own = (
        0
        if whole.applies(tracker)
        else round(tracker.measurement.seconds_a_step(candidates, signals) / _SECONDS_A_CANDIDATE)
    )
    return candidates.num_edges + min(candidates.num_triangles, _triangles_to_keep(tracker)) + own


def _triangles_to_keep(tracker: Tracker) -> int:
    return max(_FEW_TRIANGLES, int(_SHARE_OF_TRIANGLES * tracker.candidates.num_triangles))


def _informed(tracker: Tracker, sequences: Sequence[Signals]) -> bool:
    return any(one.counts is not None or tracker.measurement.informs_triangles(one) for one in sequences)


def _on_triangles(tracker: Tracker, kept: np.ndarray) -> Tracker:
    return Tracker(
        tracker.candidates.with_triangles(kept),
        method=tracker.method,
        measurement=tracker.measurement,
        rates=tracker.rates,
    )


def _holds_samples(signals: Signals) -> bool:
    return any(field is not None and not np.isnan(field).all() for field in (signals.nodes, signals.edges))
