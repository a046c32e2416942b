"""A result's terms and shared causes for a page."""

from typing import Any

import numpy as np
from jaxtyping import Float

from simtrack_jax.data import Result
from simtrack_jax.io.report.encoding import as_text, grades_of
from simtrack_jax.io.report.page import finite

_BYTES_A_ROW = 11  # its step, its grade, and three strengths
_BYTES_TO_NAME_A_TERM = 20


def describe_terms(
    result: Result, stops: Float[np.ndarray, " stops"], room: int
) -> tuple[dict[str, Any] | None, list[str]]:
    """The terms that fit in `room` bytes, the clearest first, and a note if that is not all of them.

    Each term's rows lie together, in the order of their steps. Strengths are in thousandths.
    """
    if result.term_rows is None or result.term_values is None:
        return None, []
    grades = grades_of(result.term_values[:, 0], stops)
    kept = (grades > 0) & np.isfinite(result.term_values).all(axis=1)
    rows, values, grades = result.term_rows[kept], result.term_values[kept], grades[kept]
    names, owners, counts = np.unique(rows[:, 1:], axis=0, return_inverse=True, return_counts=True)
    owners, peaks = owners.ravel(), np.zeros(len(names), np.uint8)
    np.maximum.at(peaks, owners, grades)
    weights = np.bincount(owners, values[:, 0] * np.abs(values[:, 1]), len(names))
    order = np.lexsort([-weights, -peaks.astype(int)])
    shown = order[np.cumsum(_BYTES_TO_NAME_A_TERM + _BYTES_A_ROW * counts[order]) <= room]
    picked = np.lexsort([rows[:, 0], np.argsort(order)[owners]])[: counts[shown].sum()]
    described = {
        "names": names[shown].tolist(),
        "counts": counts[shown].tolist(),
        "steps": as_text(rows[picked, 0].astype("<i4")),
        "grades": as_text(grades[picked]),
        "strengths": as_text(np.round(1000 * values[picked, 1:].astype(float)).astype("<i2")),
        "areAll": len(shown) == len(names),
    }
    note = f"The page has room for the likeliest {len(shown):,} of {len(names):,} terms. See result.terms()."
    return described, [] if described["areAll"] else [note]


def describe_causes(result: Result) -> list[list[float | None]]:
    """For each shared cause, every node's correlation with it."""
    return [[finite(value) for value in cause] for cause in result.factors.to_numpy().T]
