"""Steps in which the signals are stuck, as when an outage is filled with zeros."""

import numpy as np
from jaxtyping import Float

from simtrack_jax.model.signals import Signals

_FEWEST_VALUES = 4  # fewer can be equal by chance, if they are rounded


def without_outages(signals: Signals) -> tuple[Signals, list[str]]:
    """The signals with such steps marked as missing, and a sentence for each level that had any.

    They would pass for perfectly smooth signals, whose evidence for a full complex has no bound.
    """
    notes = []
    for name in ("nodes", "edges"):
        if (level := getattr(signals, name)) is None:
            continue
        # Steady flows still have a curl, where steady nodes only repeat one sample.
        stuck = np.array(
            [_flat(step.reshape(1, -1)) or (name == "nodes" and _flat(step)) for step in np.asarray(level)]
        )
        if stuck.any():
            signals = signals.replace(**{name: np.where(stuck[:, None, None], np.nan, level)})
            notes.append(
                f"The {name[:-1]} signals are constant in {stuck.sum():,} of {len(stuck):,} steps, first in "
                f"step {stuck.argmax()}. That says nothing about links, so there they count as missing."
            )
    return signals, notes


def _flat(rows: Float[np.ndarray, "D M"]) -> bool:
    varied = np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1)
    return not varied.any() and bool(((~np.isnan(rows)).sum(axis=1) >= _FEWEST_VALUES).any())
