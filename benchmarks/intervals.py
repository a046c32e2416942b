"""How often a fitted parameter, give or take 1.96 standard errors, covers the true one.

python -m benchmarks.intervals
"""

import jax
import numpy as np

import simtrack_jax as st
from benchmarks.table import header, row
from benchmarks.trials import QUICK_RATES

_NODES, _STEPS, _SAMPLES, _TRIALS = 6, 40, 20, 200
_SHOWN = ("dynamics", "node_signal.coupling", "edge_signal.coupling")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    candidates, true = st.Candidates.complete(_NODES), st.Params(dynamics=QUICK_RATES)
    start = st.Params(node_signal={"coupling": 5.0}, edge_signal={"coupling": 5.0})
    learn = (*_SHOWN, "initial", "*.scale")

    def trial(key: jax.Array) -> st.learning.Optimum:
        _, signals = st.simulate(key, candidates, true, steps=_STEPS, features=_SAMPLES)
        uncounted = signals.replace(counts=None)
        return st.learning.optimise(
            st.Tracker(candidates), start, uncounted, learn=learn, standard_errors=True
        )

    found = jax.device_get(st.batch(trial, jax.random.split(jax.random.key(0), _TRIALS), chunk=40))
    header("parameter", "true", "mean fit", "spread of the fits", "median error", "determined", "covered")
    for key in true.select(_SHOWN):
        values, errors, right = found.params.to_dict()[key], found.standard_errors[key], true.to_dict()[key]
        known = np.isfinite(errors)
        covered = np.mean(abs(values - right)[known] <= 1.96 * errors[known])
        row(key, float(right), values.mean(), values.std(), np.median(errors), known.sum(), f"{covered:.0%}")
    converged, iterations = found.converged.sum(), found.iterations.mean()
    print(f"\n{converged} of {_TRIALS} fits converged, in {iterations:.0f} iterations on average.")


if __name__ == "__main__":
    main()
