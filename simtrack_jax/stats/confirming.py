"""Whether a product that was scored alone still stands beside all the other terms.

A node that follows a × b also goes with a × c wherever c resembles b. Alone, both products score, and only a
regression on all the terms tells the triangle from its stand-in.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from simtrack_jax.learning.em import fit_terms
from simtrack_jax.model import Signals
from simtrack_jax.notes import counted
from simtrack_jax.stats.products import known_mean
from simtrack_jax.stats.samples import unroll
from simtrack_jax.topology import Candidates
from simtrack_jax.tracking import Tracker, whole

_SHORTEST_WINDOW = 20


def stand_ins(
    recordings: Sequence[Float[np.ndarray, "K N M"] | None],
    nodes: Int[np.ndarray, "F 3"],
    measures: Shaped[np.ndarray, " F"],
) -> Bool[np.ndarray, " F"]:
    """Marks the products whose triangle the model of terms finds at no step. An edge's third node is −1."""
    products = (nodes[:, 2] >= 0) & np.char.endswith(measures, "strength")
    if not products.any():
        return products
    runs = [unroll(one) for one in recordings if one is not None]
    parts = [_in_windows(run.values, max(runs[0].window, _SHORTEST_WINDOW)) for run in runs]
    # No node's past reaches back into another recording.
    elapsed = np.concatenate([1.0 + (np.arange(len(part)) == 0) for part in parts])
    with jax.enable_x64():
        tracker = Tracker(Candidates.complete(parts[0].shape[1]), measurement="terms")._resident()
        signals = Signals(np.concatenate(parts), elapsed=elapsed if len(parts) > 1 else None)
        # Measuring the terms takes most of the time, so the fit and the smoother share it, as in `track`.
        measured = whole.measure(tracker, tracker.measurement.prepare(signals)[0])
        params = fit_terms(tracker, [measured], given={}, learn=None, overlap=1.0).params
        state = tracker.init(params)
        track = whole.smooth(tracker, params, state, measured, resumed=False, steps=len(signals))
    triangles = np.asarray(tracker.candidates.triangle_nodes)[np.asarray(track.triangles).max(axis=0) >= 0.5]
    return products & ~(np.sort(nodes)[:, None] == triangles[None]).all(axis=2).any(axis=1)


def left_out(marked: Bool[np.ndarray, " F"]) -> list[str]:
    """The note on the stand-ins, if there are any."""
    note = f"Not listed as triangles, since other terms explain them: {counted(marked.sum(), 'product')}."
    return [note] if marked.any() else []


def _in_windows(values: Float[np.ndarray, "n N"], length: int) -> Float[np.ndarray, "K N M"]:
    """At one level and size, which may differ between recordings."""
    values = values - known_mean(values)
    values = values / np.fmax(np.sqrt(known_mean(values**2)), 1e-300)
    rows = np.pad(values, ((0, -len(values) % length), (0, 0)), constant_values=np.nan)
    return rows.reshape(-1, length, values.shape[1]).swapaxes(1, 2)
