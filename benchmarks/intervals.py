"""How often a fitted parameter, give or take 1.96 standard errors, covers the true one.

Also the errors of `st.learning.information` at each fit, beside the spread of the fits.

python -m benchmarks.intervals
"""

import jax
import numpy as np

import simtrack_jax as st
from benchmarks.table import header, row
from benchmarks.trials import QUICK_RATES, uncounted

_NODES, _STEPS, _SAMPLES, _TRIALS = 6, 40, 20, 200
_SHOWN = ("dynamics", "node_signal.coupling", "edge_signal.coupling")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    candidates, true = st.Candidates.complete(_NODES), st.Params(dynamics=QUICK_RATES)
    start = st.Params(node_signal={"coupling": 5.0}, edge_signal={"coupling": 5.0})
    learn = (*_SHOWN, "initial", "*.scale")

    tracker = st.Tracker(candidates)

    def trial(key: jax.Array) -> tuple[st.learning.Optimum, dict[str, jax.Array]]:
        signals = uncounted(st.simulate(key, candidates, true, steps=_STEPS, features=_SAMPLES)[1])
        found = st.learning.optimise(tracker, start, signals, learn=learn, standard_errors=True)
        return found, st.learning.information(tracker, found.params, signals, learn=learn).standard_errors

    found, informed = jax.device_get(st.batch(trial, jax.random.split(jax.random.key(0), _TRIALS)))
    header(
        *("parameter", "true", "mean fit", "determined", "covered"),
        *("determined by `information`", "spread of those fits", "their errors' root mean square", "median"),
    )
    for key in true.select(_SHOWN):
        values, errors, right = found.params.to_dict()[key], found.standard_errors[key], true.to_dict()[key]
        known, kept = np.isfinite(errors), np.isfinite(informed[key])
        covered = np.mean(abs(values - right)[known] <= 1.96 * errors[known])
        own = informed[key][kept]
        spreads = values[kept].std(), np.sqrt(np.mean(own**2)), np.median(own)
        row(key, float(right), values.mean(), known.sum(), f"{covered:.0%}", kept.sum(), *spreads)
    converged, iterations = found.converged.sum(), found.iterations.mean()
    print(f"\n{converged} of {_TRIALS} fits converged, in {iterations:.0f} iterations on average.")


if __name__ == "__main__":
    main()
