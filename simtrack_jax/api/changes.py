"""`change_test`: read, compare the blocks, and label the dates."""

from typing import Any, Unpack

import jax
import numpy as np

from simtrack_jax.data import ChangeTest, Dataset
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.learning.changes import segmentation, views
from simtrack_jax.options import ReadOptions

_MOST_RESAMPLES = 100_000


def change_test(
    data: Any = None,
    edge_signals: Any = None,
    *,
    alpha: float = 0.05,
    resamples: int = 999,
    seed: int = 0,
    **reading: Unpack[ReadOptions],
) -> ChangeTest:
    """Ask whether the relations between the signals ever changed, and find the dates at which they did.

    It fits no model. Loudness, heavy tails, autocorrelation and overlapping windows raise no alarm.

    Args:
        data, edge_signals: node signals or flows in any form that `track` takes, or contacts from
            `io.read_contacts`. A tracked result will not do: its steps are not independent.
        alpha: about the probability of any false date, and the false discovery rate of a date's simplices.
        resamples: the least p-value is 1 / (resamples + 1).
        seed: of the resamples.
        **reading: `window`, `difference` and the other options of `io.read_signals`. Give those of the
            tracked result, and the steps will be the same.
    """
    _check(alpha, resamples, seed)
    notes = Notes()
    with jax.enable_x64():
        recording = read_input(data, edge_signals, reading, notes).data
    seen = _views(recording)
    for doubt in seen.doubts:
        notes.warn(doubt)
    blocks, steps = len(seen.bounds) - 1, len(recording.times)
    measures = " and ".join(dict.fromkeys(view.measure for view in seen.features))
    notes.append(
        f"The test compared the {measures} in {blocks:,} blocks, each of about {steps / blocks:.2g} step(s)."
    )
    found = segmentation.segment(seen.features, alpha=alpha, resamples=resamples, seed=int(seed))

    step_of = np.minimum(np.floor(seen.bounds[:-1] + 0.5).astype(int), steps - 1)
    dates, rows = [0, *found.changes, blocks], []
    for around in zip(dates, dates[1:], dates[2:], strict=False):
        for view in seen.features:
            simplices, measure, *values = segmentation.attribute(view, *around, alpha)
            corners = np.pad(simplices, [(0, 0), (0, 3 - simplices.shape[1])], constant_values=-1)
            rows += [
                (step_of[around[1]], nodes, measure, row)
                for nodes, *row in zip(corners, *values, strict=True)
            ]
    rows.sort(key=lambda row: (row[0], row[3][2]))
    evidence = np.full(steps, np.nan)
    np.fmax.at(evidence, step_of, found.evidence)
    return ChangeTest(
        p_value=found.p_value,
        alpha=float(alpha),
        labels=recording.labels,
        times=recording.times,
        timezone=recording.timezone,
        evidence=evidence,
        steps=step_of[dates[1:-1]],
        p_values=np.array([*found.changes.values()], float),
        shift_steps=np.array([row[0] for row in rows], int),
        shift_nodes=np.array([row[1] for row in rows], int).reshape(-1, 3),
        shift_measures=np.array([row[2] for row in rows], str),
        shift_values=np.array([row[3] for row in rows], float).reshape(-1, 3),
        notes=tuple(notes),
    )


def _views(data: Dataset) -> views.Views:
    if data.node_signals is not None or data.edge_signals is not None:
        network = None if data.edge_signals is None else data.candidates
        return views.of_signals(data.node_signals, data.edge_signals, network)
    if data.true_edges is None:
        raise InputError("The data holds neither signals nor contacts, so there is nothing to test.")
    return views.of_contacts(data.true_edges, data.true_triangles, data.candidates)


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
