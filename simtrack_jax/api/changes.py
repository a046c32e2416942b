"""`change_test`: read, compare the blocks, and label the dates."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from simtrack_jax.api.containers import ChangeTest
from simtrack_jax.api.trials import read_trials, views_of
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.signals import Reading
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.stats.changes import segmentation
from simtrack_jax.stats.confirming import left_out, stand_ins
from simtrack_jax.stats.samples import side_by_side

_MOST_RESAMPLES = 100_000


@keeps_compiled_code
def change_test(
    data: Any = None,
    edge_signals: Any = None,
    *,
    by: str | Sequence[str] | None = None,
    factors: int | str = "auto",
    alpha: float = 0.05,
    resamples: int = 999,
    seed: int = 0,
    **reading: Unpack[ReadOptions],
) -> ChangeTest:
    """Ask whether the relations between the signals ever changed, and find the dates at which they did.

    Its p-values rest on no model. Loudness, heavy tails, autocorrelation and overlapping windows raise no
    alarm. A triangle of node signals is named only if the model of terms finds it too.

    Args:
        data, edge_signals: node signals or flows in any form that `track` takes, or contacts from
            `io.read_contacts`. A tracked result will not do: its steps are not independent.
            A list or a mapping of recordings that share a clock, such as trials, is tested as one.
        by: the columns that tell such recordings apart in one table, as for `track_many`.
        factors: how many hidden causes the nodes share, or "auto". Their loudness is no change.
        alpha: the level of the test, and about the share of false ones among the dates and their simplices.
        resamples: the least p-value is 1 / (resamples + 1).
        seed: of the resamples.
        **reading: `window`, `difference` and the other options of `io.read_signals`. Give those of the
            tracked result, and the steps will be the same.
    """
    _check(alpha, resamples, seed)
    notes = Notes()
    trials = list(read_trials(data, edge_signals, reading, notes, by)[0].values())
    shortest = min(trials, key=lambda trial: len(trial.data.times))
    recording, seen = shortest.data, views_of([trial.data for trial in trials], side_by_side, factors)
    if len(trials) > 1:
        notes.append(
            f"The {len(trials):,} recordings were aligned at their starts, and cut to the shortest. "
            "Their mean response was taken out."
        )
    notes.extend(seen.notes)
    measures = " and ".join(dict.fromkeys(view.measure for view in seen.whole.features))
    notes.append(f"The test compared {len(seen.whole.bounds) - 1:,} blocks of time by their {measures}.")
    found = segmentation.segment(seen, len(recording.times), alpha=alpha, resamples=resamples, seed=int(seed))
    rows = [
        (change.step, [*nodes, -1][:3], measure, values)
        for change in found.changes
        for simplices, measure, before, after, q_values, *_ in change.shifts
        for nodes, *values in zip(simplices, before, after, q_values, strict=True)
    ]
    rows.sort(key=lambda row: (row[0], row[3][-1]))
    shift_nodes = np.array([row[1] for row in rows], int).reshape(-1, 3)
    shift_measures = np.array([row[2] for row in rows], str)
    false = stand_ins([trial.data.node_signals for trial in trials], shift_nodes, shift_measures)
    notes.extend(left_out(false))
    nodes = [
        (change.step, node) for change in found.changes for shifts in change.shifts for node in shifts.nodes
    ]
    return ChangeTest(
        p_value=found.p_value,
        alpha=float(alpha),
        labels=recording.labels,
        times=recording.times,
        timezone=recording.timezone,
        evidence=found.evidence,
        steps=np.array([change.step for change in found.changes], int),
        dates=_dates(shortest, np.array([change.samples for change in found.changes], int).reshape(-1, 3, 2)),
        p_values=np.array([change.p_value for change in found.changes], float),
        shift_steps=np.array([row[0] for row in rows], int)[~false],
        shift_nodes=shift_nodes[~false],
        shift_measures=shift_measures[~false],
        shift_values=np.array([row[3] for row in rows], float).reshape(-1, 3)[~false],
        step_nodes=np.array(nodes, int).reshape(-1, 2),
        notes=tuple(notes),
    )


def _dates(reading: Reading, samples: np.ndarray) -> np.ndarray:
    """The times of some (step, position in its window). Signals in steps have only the steps' times."""
    starts = reading.data.times[samples[..., 0]]
    if reading.clock is None:
        return starts
    return reading.clock[np.searchsorted(reading.clock, starts) + samples[..., 1]]


def _check(alpha: Any, resamples: Any, seed: Any) -> None:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha <= 0.5:
        raise InputError(f"alpha must be above 0 and at most 0.5, such as 0.05; got {alpha!r}.")
    if not isinstance(resamples, int | np.integer) or not 1 / alpha - 1 <= resamples <= _MOST_RESAMPLES:
        raise InputError(
            f"resamples must be a whole number up to {_MOST_RESAMPLES:,}, and at least "
            f"{1 / alpha - 1:,.0f} for a p-value to reach alpha; got {resamples!r}."
        )
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.")
