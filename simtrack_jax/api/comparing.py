"""`compare_models`: which model predicts hidden samples best."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Unpack

import jax
import pandas as pd

from simtrack_jax import learning
from simtrack_jax.api.model_names import AUTO
from simtrack_jax.api.problem import Problem, build_problem
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.errors import InputError
from simtrack_jax.learning import subsampling
from simtrack_jax.learning.comparison import NO_GRAPH, STATIC_GRAPH, Score, held_out_scores
from simtrack_jax.learning.prediction import SHORT_WINDOW
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.tracking import Tracker

_USUAL_MODELS = "curl", "strengths", "strengths-products", "strengths-lag", "strengths-lag-products"


class Trial(NamedTuple):
    """One model, fitted and scored. Its own score is `scores[""]`."""

    name: str
    lagged: bool
    scores: dict[str, Score]


@keeps_compiled_code
def compare_models(
    data: Any,
    *,
    models: Iterable[str] | None = None,
    candidates: Any = None,
    progress: bool = False,
    **reading: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Fit measurement models to node signals, and score each on samples that it was not shown.

    There is a row for each model, and for "no graph" and "one static graph". `score` is the mean log
    density of a hidden value, so higher is better. `gain` is over the static graph, with its
    `standard_error`.
    Compare only rows with the same `predicted_from`: the other nodes, or the sample before.

    Args:
        data: node signals in any form that `track` takes.
        models: names of measurement models. By default "curl", and "strengths" with and without a lag
            and products.
        candidates: the only edges to consider, as for `track`.
        progress: show the progress of the fits.
        **reading: `window`, `columns`, `exclude` and the other options of `io.read_signals`.
    """
    with jax.enable_x64():
        options = {**reading, "measurement": "curl", "candidates": candidates, "counts": False}
        problem = build_problem(data, None, options, None, Notes())
        if problem.signals.nodes is None or problem.signals.edges is not None:
            raise InputError("Models are compared on node signals alone. Leave out the edge signals.")
        usual = [
            name
            for name in _USUAL_MODELS
            if problem.signals.nodes.shape[-1] >= SHORT_WINDOW or "-" not in name
        ]
        names = usual if models is None else [models] if isinstance(models, str) else list(models)
        if not names or AUTO in names:
            raise InputError(
                'models must name measurement models, such as ["curl", "strengths"], and not "auto".'
            )
        trials = [_try(problem, name, progress=progress) for name in dict.fromkeys(names)]
    rows = []
    for lagged, source in enumerate(("the other nodes", "the sample before")):
        if group := [one for one in trials if one.lagged == lagged]:
            static = max((one.scores[STATIC_GRAPH] for one in group), key=lambda score: score.mean)
            scores = {one.name: one.scores[""] for one in group}
            suffix = ", with a lag" * lagged
            scores |= {STATIC_GRAPH + suffix: static, NO_GRAPH + suffix: group[0].scores[NO_GRAPH]}
            rows += [(name, source, score.mean, *score.over(static)) for name, score in scores.items()]
    return pd.DataFrame(
        rows, columns=["model", "predicted_from", "score", "gain", "standard_error"]
    ).set_index("model")


def _try(problem: Problem, name: str, *, progress: bool) -> Trial:
    tracker = Tracker(problem.tracker.candidates, measurement=name)
    fit = learning.calibrate(tracker, problem.signals, overlap=problem.overlap, progress=progress)
    some, _ = subsampling.some_steps(tracker, [problem.signals], differentiated=False)
    return Trial(
        name,
        getattr(tracker.measurement, "lag", 0) > 0,
        held_out_scores(tracker, fit.params, some, problem.overlap),
    )
