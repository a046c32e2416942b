"""`surrogate_test`: read, and compare with surrogates."""

from typing import Any, Unpack

import jax
import numpy as np

from simtrack_jax.api.problem import build_problem
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.errors import InputError
from simtrack_jax.model import Params
from simtrack_jax.model.measurements import Measurement, Terms
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.spelling import spelt
from simtrack_jax.stats.samples import unroll
from simtrack_jax.stats.surrogates import SurrogateTest, check_surrogate_test, compare_with_surrogates
from simtrack_jax.stats.triangles import largest_scores

# Rare and lasting triangles. Values fitted to the signals would favour them over their surrogates.
_TRIANGLE_PRIOR = {"initial.fill": 0.1, "dynamics.triangle_birth": 0.02, "dynamics.triangle_survival": 0.9}


@keeps_compiled_code
def surrogate_test(
    data: Any,
    *,
    measurement: str | Measurement = "auto",
    candidates: Any = None,
    surrogates: int = 99,
    seed: int = 0,
    progress: bool = False,
    **reading: Unpack[ReadOptions],
) -> SurrogateTest:
    """Ask whether node signals hold more triangles than chance. A small `.p_value` says that they do.

    The clearest product of two nodes in a third's equation is set against that of surrogates, which keep
    the links, tails and loudness of the signals and lose their three-way structure.

    Args:
        data: node signals in any form that `track` takes.
        measurement: "auto" looks at the same sample and one sample later, "volterra" at the first, and
            "volterra-lag" at the second. A model given as an object tracks the signals and each surrogate.
        candidates: the only edges to consider, as for `track`.
        surrogates: how many to draw. The least p-value is 1 / (surrogates + 1).
        seed: of the surrogates.
        progress: has no effect.
        **reading: `window`, `columns`, `exclude` and the other options of `io.read_signals`.
    """
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.")
    model = "terms" if measurement == "auto" else measurement
    options = {**reading, "measurement": model, "candidates": candidates, "counts": False}
    with jax.enable_x64():
        problem = build_problem(data, None, options, None, Notes())
        tracker, signals = problem.tracker, problem.signals
        check_surrogate_test(tracker, signals, surrogates)
        if isinstance(measurement, str) and isinstance(tracker.measurement, Terms):
            lags = tracker.measurement.lags[:2]  # those at which it has products
            run = unroll(np.asarray(problem.data.node_signals))
            triangles = np.asarray(tracker.candidates.triangle_nodes)
            observed, drawn = largest_scores(run, triangles, lags, surrogates, int(seed))
            return SurrogateTest(
                observed=observed, surrogates=drawn, unsettled=0.0, statistic="largest score of a product"
            )
        if problem.stream is not None and problem.stream.overlap < 1:
            raise InputError(
                "Overlapping windows repeat a fluke, which surrogates of each window would not. Leave out "
                f"{spelt('stride')}."
            )
        params = Params().replace(_TRIANGLE_PRIOR)
        return compare_with_surrogates(jax.random.key(seed), tracker, params, signals, surrogates=surrogates)
