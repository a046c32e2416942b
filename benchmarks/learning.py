"""A laplace fit against the truth, from a poor start, scored on trials that it has not seen.

python -m benchmarks.learning
"""

import jax

import simtrack_jax as st
from benchmarks.table import header, row
from benchmarks.trials import QUICK_RATES, brier, draw, stack

_TRAINING = 8


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    candidates, true = st.Candidates.complete(9), st.Params(dynamics=QUICK_RATES)
    truths, sequences = zip(*draw(5, true, candidates=candidates, count=_TRAINING + 20), strict=True)
    poor = dict(zip(true.select("dynamics"), (0.3, 0.6, 0.3, 0.6), strict=True))
    start = true.replace(poor | dict.fromkeys(true.select("variance"), 1.0))
    tracker = st.Tracker(candidates, method="laplace")
    found = st.fit(tracker, start, sequences[:_TRAINING], truths[:_TRAINING])

    header("parameters", "held-out Brier score", *found.learned)
    for name, params in (("start", start), ("true", true), ("fitted", found.params)):
        run = stack([tracker.filter(params, signals) for signals in sequences[_TRAINING:]])
        values = (f"{params.to_dict()[key]:.3g}" for key in found.learned)
        row(name, f"{brier(run, stack(truths[_TRAINING:])):.4f}", *values)
    print(f"\n{len(found.losses)} iterations.", *found.notes)


if __name__ == "__main__":
    main()
