"""`measurement="auto"` and `compare_models`: which model predicts hidden samples best."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Unpack

import jax
import numpy as np
import pandas as pd

from simtrack_jax import learning
from simtrack_jax.api.model_names import AUTO, name_of
from simtrack_jax.api.problem import Problem, build_problem
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.errors import InputError
from simtrack_jax.learning import structure, subsampling
from simtrack_jax.learning.comparison import NO_GRAPH, STATIC_GRAPH, WITHOUT_PRODUCTS, Score, held_out_scores
from simtrack_jax.model.measurements.smoothness.guess import lacks_common_mode
from simtrack_jax.model.measurements.strengths.window import SHORT_WINDOW
from simtrack_jax.notes import Notes
from simtrack_jax.options import ReadOptions
from simtrack_jax.tracking import Tracker

_FEW_NODES = 3  # among so few, curl cannot tell links from its common mode
_MOST_NODES = 400  # for curl, whose fit inverts an N × N matrix at every sweep
_SURE, _CHANCE_SHARE = 0.99, 0.02  # of the links that are so sure, a hundredth may be wrong
# Standard errors. Triangles and change are findings, and curl is confidently wrong where its one positive
# strength does not hold, so each must be clearly ahead.
_CLEARLY = 2.0
_SLIGHT_GAIN = 0.01  # nats a value; still networks with an autocorrelation of 0.8 gain up to 0.006


class Trial(NamedTuple):
    """One model, fitted and scored. Its own score is `scores[""]`."""

    name: str
    tracker: Tracker
    fit: learning.Fit
    scores: dict[str, Score]


def choose_model(
    problems: Sequence[Problem], given: Mapping[str, Any], *, progress: bool
) -> tuple[str, Tracker, learning.Fit]:
    """The name, the tracker and the fit of the model to use. The fit's notes say why."""
    tracker, nodes = problems[0].tracker, _longest(problems)

    def attempt(name: str) -> Trial:
        return _try(problems, name, given, progress=progress)

    gains, reasons = structure.lag_gains(nodes), []
    if gains:
        reasons.append(
            f"the other nodes' previous sample adds {gains[0]:.3f} nats a value to a node's own past, "
            f"and their same sample only {gains[1]:.3f} more"
        )
    best = None
    if structure.shows_products(tracker.candidates, nodes, int(bool(gains))):
        trial = attempt(name_of(strengths=True, lag=bool(gains), products=True))
        if trial.scores[""].beats(trial.scores[WITHOUT_PRODUCTS], _CLEARLY):
            best = trial
            reasons.append(f"products of nodes add {_gain(trial.scores[''], trial.scores[WITHOUT_PRODUCTS])}")
    best = best or attempt(name_of(strengths=True, lag=bool(gains)))
    scores = best.scores
    may_be_smooth = best.name == "strengths" and _FEW_NODES < tracker.candidates.num_nodes <= _MOST_NODES
    if may_be_smooth and (negative := _negative_links(best, problems)):
        reasons.append(f"curl cannot describe its {negative} negative link{'s' * (negative > 1)}")
    elif may_be_smooth:
        smooth = attempt("curl")
        reasons.append(
            f"a strength for each link, over curl's one strength, gains "
            f"{_gain(scores[''], smooth.scores[''])}"
        )
        best = smooth if smooth.scores[""].beats(scores[""], _CLEARLY) else best
    reasons = reasons or ["neither a lag nor products help"]
    notes = [
        f"Chose the model {best.name!r} by held-out prediction: {'; '.join(reasons)}. "
        f"It gains {_gain(best.scores[''], scores[NO_GRAPH])} over no graph."
    ]
    static = max(scores[STATIC_GRAPH], best.scores[STATIC_GRAPH], key=lambda score: score.mean)
    notes.append(_against_a_static_graph(best.scores[""], static))
    return best.name, best.tracker, dataclasses.replace(best.fit, notes=(*notes, *best.fit.notes))


def _against_a_static_graph(own: Score, static: Score) -> str:
    if not own.beats(static, _CLEARLY):
        return (
            f"No model predicts clearly better than one static graph (a gain of {_gain(own, static)}), "
            "so the data gives little sign that the network changes."
        )
    doubt = " Autocorrelation alone can give so little: the test for change tells whether it changed."
    return f"It gains {_gain(own, static)} over a graph that never changes." + doubt * (
        own.mean - static.mean < _SLIGHT_GAIN
    )


def _negative_links(trial: Trial, problems: Sequence[Problem]) -> int:
    """The number of sure negative links if they rule curl out, and otherwise 0. This spares curl's fit.

    Curl's partial correlations are positive, unless the mean over nodes was taken out of the signals.
    """
    some, _ = subsampling.some_steps(trial.tracker, [one.signals for one in problems], differentiated=False)
    signals = max(some, key=len)
    if lacks_common_mode(np.asarray(signals.nodes)):
        return 0
    track = subsampling.without_idle_triangles(trial.tracker, some).smooth(trial.fit.params, signals)
    sure = np.asarray(track.edges) > _SURE
    negative = int((sure & (np.asarray(track.edge_strengths) < -1 / signals.nodes.shape[1])).any(0).sum())  # type: ignore[union-attr]
    return negative if negative > _CHANCE_SHARE * sure.any(0).sum() else 0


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
        models: names of measurement models. By default "curl", "strengths" and "strengths-lag", the last
            two also with products if the data hints at any.
        candidates: the only edges to consider, as for `track`.
        progress: show the progress of the fits.
        **reading: `window`, `columns`, `exclude` and the other options of `io.read_signals`.
    """
    with jax.enable_x64():
        options = {**reading, "measurement": "curl", "candidates": candidates, "counts": False}
        problem = build_problem(data, None, options, None, Notes())
        if problem.signals.nodes is None or problem.signals.edges is not None:
            raise InputError("Models are compared on node signals alone. Leave out the edge signals.")
        names = (
            _usual_models(problem)
            if models is None
            else [models]
            if isinstance(models, str)
            else list(models)
        )
        if not names or AUTO in names:
            raise InputError(
                'models must name measurement models, such as ["curl", "strengths"], and not "auto".'
            )
        trials = [_try([problem], name, {}, progress=progress) for name in dict.fromkeys(names)]
    rows = []
    for lagged, source in enumerate(("the other nodes", "the sample before")):
        if group := [one for one in trials if bool(getattr(one.tracker.measurement, "lag", 0)) == lagged]:
            static = max((one.scores[STATIC_GRAPH] for one in group), key=lambda score: score.mean)
            scores = {one.name: one.scores[""] for one in group}
            suffix = ", with a lag" * lagged
            scores |= {STATIC_GRAPH + suffix: static, NO_GRAPH + suffix: group[0].scores[NO_GRAPH]}
            rows += [(name, source, score.mean, *score.over(static)) for name, score in scores.items()]
    return pd.DataFrame(
        rows, columns=["model", "predicted_from", "score", "gain", "standard_error"]
    ).set_index("model")


def _usual_models(problem: Problem) -> list[str]:
    nodes, names = _longest([problem]), ["curl"]
    for lag in range(1 + (nodes.shape[-1] > SHORT_WINDOW)):
        names.append(name_of(strengths=True, lag=bool(lag)))
        if structure.shows_products(problem.tracker.candidates, nodes, lag):
            names.append(name_of(strengths=True, lag=bool(lag), products=True))
    return names


def _try(problems: Sequence[Problem], name: str, given: Mapping[str, Any], *, progress: bool) -> Trial:
    first, sequences = problems[0], [problem.signals for problem in problems]
    tracker = Tracker(first.tracker.candidates, method=first.tracker.method, measurement=name)
    fit = learning.calibrate(tracker, sequences, given, overlap=first.overlap, progress=progress)
    some, _ = subsampling.some_steps(tracker, sequences, differentiated=False)
    scores = held_out_scores(
        subsampling.without_idle_triangles(tracker, some), fit.params, some, first.overlap
    )
    return Trial(name, tracker, fit, scores)


def _longest(problems: Sequence[Problem]) -> np.ndarray:
    return np.asarray(max((problem.signals for problem in problems), key=len).nodes)


def _gain(score: Score, other: Score) -> str:
    return "{:.3f} ± {:.3f}".format(*score.over(other))
