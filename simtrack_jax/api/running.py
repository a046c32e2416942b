"""The filter over a whole recording, a stretch of steps at a time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int
from tqdm import tqdm

from simtrack_jax.data.status import describe_statuses
from simtrack_jax.data.terms import kept_terms
from simtrack_jax.errors import ComputationError, InputError
from simtrack_jax.filters import Status
from simtrack_jax.memory import require_memory, return_freed_memory
from simtrack_jax.model import Params, Signals
from simtrack_jax.notes import Notes
from simtrack_jax.spelling import spelt
from simtrack_jax.tracking import State, Track, Tracker, whole
from simtrack_jax.tracking.scan import FIELDS

LARGE_RUN = 20_000_000  # steps × triangles
DEFAULT_FLOOR = 0.01  # under the lowest threshold that the report offers
_SECONDS_A_STRETCH = 1.0
_SECONDS_BEFORE_A_BAR = 1.0


def choose_floor(tracker: Tracker, steps: int, floor: float | None, *, smooth: bool) -> float:
    """The floor under which triangles are not kept, once it is clear that the estimates fit in memory."""
    edges, triangles = tracker.candidates.num_edges, tracker.candidates.num_triangles
    if floor is None:
        floor = DEFAULT_FLOOR if steps * triangles > LARGE_RUN else 0.0
    if not isinstance(floor, int | float | np.floating) or not 0 <= floor <= tracker.method.threshold:
        raise InputError(
            f"floor must lie between 0 and the threshold, {tracker.method.threshold}; got {floor!r}."
        )
    require_memory(
        8 * (4 if smooth else 2) * steps * (edges + triangles),
        f"Keeping {steps:,} steps of {edges + triangles:,} simplices",
        f"Use a longer {spelt('window')}, name the possible edges with {spelt('candidates')}, or track in "
        f"parts with {spelt('resume')}.",
    )
    return float(floor)


def run(
    tracker: Tracker,
    params: Params,
    signals: Signals,
    state: State,
    *,
    smooth: bool,
    floor: float,
    progress: bool,
    measured: whole.Measured | None = None,
) -> tuple[dict[str, Any], State]:
    """The estimates as NumPy fields of a `Result`, and the last state.

    Between stretches Python has control, so the bar moves and Ctrl-C takes effect.
    """
    return_freed_memory()
    steps, fields, terms = len(signals), {}, []
    stretch = steps if smooth else _stretch(tracker, signals)
    with tqdm(
        total=steps, desc="Tracking", unit="step", disable=not progress, delay=_SECONDS_BEFORE_A_BAR
    ) as bar:
        for start in range(0, steps, stretch):
            now = slice(start, start + stretch)
            if measured is None:
                track = (tracker.smooth if smooth else tracker.filter)(params, signals[now], state=state)
            else:
                track = whole.smooth(tracker._resident(), params, state, measured, resumed=False, steps=steps)
            state = track.state
            for name, values in arrays(track).items():
                if name not in fields:
                    fields[name] = np.empty((steps, *values.shape[1:]), values.dtype)
                fields[name][now] = values
            terms.append(of_terms(track, start))
            bar.update(len(track.status))
    fields |= terms[-1] | {
        name: np.concatenate([part[name] for part in terms]) for name in terms[-1].keys() - {"loadings"}
    }
    fields["triangle_nodes"] = np.asarray(tracker.candidates.triangle_nodes)
    if floor:
        kept = fields["triangles"].max(axis=0) >= floor
        fields["triangle_nodes"] = fields["triangle_nodes"][kept]
        fields |= {
            name: fields[name][:, kept]
            for name in ("triangles", "triangle_variance", "triangle_strengths")
            if name in fields
        }
    return fields, state


def arrays(track: Track) -> dict[str, Any]:
    """The fields that have a row for each step."""
    return {
        name: values for name in FIELDS if name != "terms" and (values := getattr(track, name)) is not None
    }


def of_terms(track: Track, first_step: int = 0) -> dict[str, Any]:
    """The fields of a `Result` that hold the terms, and the shared causes at the last step."""
    if track.terms is None:
        return {}
    (rows, values), loadings = kept_terms(track.terms, first_step), np.asarray(track.terms.loadings)[-1]
    return {
        "term_rows": rows,
        "term_values": values,
        "loadings": loadings[loadings.any(1)].T if loadings.any() else None,
    }


def check_status(status: Int[np.ndarray, " K"], times: pd.Index) -> None:
    """Warn of estimates that are approximate, and raise for any that is not an estimate at all."""
    for code, text in reversed(describe_statuses(status, times).items()):
        if code is not Status.NOT_CONVERGED:
            raise (ComputationError if code is Status.NOT_FINITE else InputError)(text)
        Notes().warn(text)  # a result lists its statuses by itself


def seconds_a_step(tracker: Tracker, signals: Signals) -> float:
    candidates = tracker.candidates
    return tracker.method.seconds_a_step(candidates) + tracker.measurement.seconds_a_step(candidates, signals)


def _stretch(tracker: Tracker, signals: Signals) -> int:
    """About a second of steps. A divisor of their number is best, since another length is compiled again."""
    seconds = seconds_a_step(tracker, signals)
    if seconds > _SECONDS_A_STRETCH / 4:
        return 1  # the program that the automatic fit has compiled for its first run
    steps, ideal = len(signals), math.ceil(_SECONDS_A_STRETCH / seconds)
    if steps <= 2 * ideal:
        return steps
    divisors = [length for length in range(1, 2 * ideal + 1) if steps % length == 0]
    return divisors[-1] if 1000 * divisors[-1] >= ideal else ideal
