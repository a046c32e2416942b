"""Input on which a filter would give a confident answer that means nothing."""

from collections.abc import Collection

import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.filters.gaussian import GaussianFilter
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.model import Params, Signals
from simtrack_jax.tracking import Tracker

_TOLERATED_FACTOR = 8


def check_evidence(tracker: Tracker, signals: Signals, notes: Notes) -> None:
    if isinstance(tracker.method, GaussianFilter) and tracker.measurement.needs_counts:
        if signals.counts is None or np.isnan(signals.counts).all():
            raise InputError(
                "Without counts, a Gaussian filter collapses to the empty complex under this measurement "
                "model. Give counts= or density=, or use method='belief', which needs neither."
            )
        missing = np.isnan(signals.counts).mean(axis=0)[: 1 + bool(tracker.candidates.num_triangles)]
        for level, share in zip(("edges", "triangles"), missing, strict=False):
            if share > 0.5:
                notes.warn(
                    f"Most steps have no count of {level}, and a Gaussian filter drifts to none without one. "
                    "Give more counts, or use method='belief'."
                )
    if all(np.isnan(level).all() for level in (signals.nodes, signals.edges) if level is not None):
        notes.warn("Every signal is missing, so the estimate is only a prediction.")


def check_unit(
    tracker: Tracker, params: Params, learned: Collection[str], signals: Signals, notes: Notes
) -> None:
    """Warn if a parameter that carries the signals' unit was held far from their size."""
    scales = [key for key in tracker.measurement.learnable(signals) if key.endswith("_signal.scale")]
    held = {key: (key, params.to_dict()[key]) for key in scales}
    if isinstance(tracker.method, GaussianFilter):
        # The smoothness cost is a square, so its variance goes as the fourth power of the unit.
        suited = (params.variance.smoothness / Params().variance.smoothness) ** 0.25
        held = dict.fromkeys(scales, ("variance.smoothness", suited))
    if held := {key: pair for key, pair in held.items() if pair[0] not in learned}:
        sizes = tracker.measurement.guess(tracker.candidates, signals)
        for key, (name, suited) in held.items():
            if key in sizes and not 1 / _TOLERATED_FACTOR < sizes[key] / suited < _TOLERATED_FACTOR:
                return notes.warn(
                    f"The {key.partition('_')[0]} signals have a scale near {sizes[key]:.2g}, but {name} "
                    f"suits {suited:.2g}, so the estimate is likely wrong. Rescale the signals, set that "
                    "parameter, or let method='belief' fit it."
                )
    return None
