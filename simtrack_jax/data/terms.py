"""The terms that a result keeps: one row for each step and term that is not clearly absent."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.filters.protocol import TermEstimate

LEAST_PROBABILITY = 0.05
_NORMAL_95 = 1.96

Rows = Int[np.ndarray, "R 5"]
"""The step, the target, the first source, the second or −1, and the lag."""

Values = Float[np.ndarray, "R 4"]
"""The probability, the strength if present, and the ends of its 95 % interval."""


def kept_terms(terms: TermEstimate, first_step: int = 0) -> tuple[Rows, Values]:
    probability, mean, variance = map(np.asarray, terms[1:4])
    kept = probability >= LEAST_PROBABILITY
    index = [np.broadcast_to(np.asarray(column), kept.shape)[kept] for column in terms.which[:4]]
    rows = np.column_stack([first_step + np.nonzero(kept)[0], *index]).astype(np.int32)
    ends = mean[kept, None] + _NORMAL_95 * np.sqrt(variance[kept, None]) * np.array([0, -1, 1])
    order = np.lexsort(rows.T[::-1])
    return rows[order], np.column_stack([probability[kept], np.tanh(ends)])[order]


def check_terms(rows: Rows, values: Values, steps: int, nodes: int) -> None:
    fits = rows.shape[1:] == (5,) and values.shape == (len(rows), 4) and rows.dtype.kind == "i"
    if not fits or (rows < [0, 0, 0, -1, 0]).any() or (rows[:, :4] >= [steps, nodes, nodes, nodes]).any():
        raise InputError("term_rows and term_values do not describe terms among these steps and nodes.")


def as_table(rows: Rows, values: Values, labels: np.ndarray, times: pd.Index) -> pd.DataFrame:
    steps, targets, first, second, lags = rows.T
    names = labels.tolist()
    sources = [(names[a],) if b < 0 else (names[a], names[b]) for a, b in zip(first, second, strict=True)]
    columns = {
        "step": steps,
        "time": times[steps],
        "target": labels[targets],
        "sources": sources,
        "lag": lags,
    }
    return pd.DataFrame(
        columns | dict(zip(("probability", "strength", "low", "high"), values.T, strict=True))
    )
