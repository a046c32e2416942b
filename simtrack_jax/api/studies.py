"""`track_many`: one fit for all the recordings, and one padded batch through the filter."""

import dataclasses
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Unpack

import jax
import numpy as np
from jaxtyping import Bool
from tqdm import tqdm

from simtrack_jax.api.aligning import build_problems
from simtrack_jax.api.checks import check_unit
from simtrack_jax.api.containers import Result, Study
from simtrack_jax.api.ledger import Ledger
from simtrack_jax.api.one_call import as_result, is_smoothed, with_defaults
from simtrack_jax.api.parameters import choose_params, measured
from simtrack_jax.api.problem import Problem
from simtrack_jax.api.recordings import list_recordings
from simtrack_jax.api.running import arrays, choose_floor, of_terms, seconds_a_step
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.data.groups import Name
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.filters import Status
from simtrack_jax.model import Params, Signals
from simtrack_jax.notes import Notes
from simtrack_jax.options import OPTIONS, READING, TrackOptions
from simtrack_jax.spelling import spelt
from simtrack_jax.stats import relations
from simtrack_jax.tracking import Track, Tracker, batch, whole

_SECONDS_A_ROUND = 5.0  # between rounds Python has control, so the bar moves and Ctrl-C takes effect


@keeps_compiled_code
def track_many(
    recordings: Any,
    *,
    by: str | Sequence[str] | None = None,
    groups: Any = None,
    subjects: Any = None,
    **given: Unpack[TrackOptions],
) -> Study:
    """Track subjects or trials with one model, one window and one set of parameters.

    Recordings may differ in length. Their nodes are matched by label, and a node may be missing in some.
    A recording that cannot be used is named in a warning and in `failed`, and the others are kept.

    Args:
        recordings: a list or a mapping of anything that `track` takes, a (recording, time, node) array,
            or one table.
        by: the column or columns whose values tell a table's recordings apart.
        groups: a column's name, a label for each recording, or a mapping from the recordings' names.
        subjects: given as `groups` is. By default a column named like "subject", or else the first of
            several in `by`. Failing those, each recording is its own subject.
        **given: the options of `track`, but for `resume`.
    """
    if unknown := [name for name in given if name not in OPTIONS]:
        raise unknown_name("option", unknown[0], [*OPTIONS, "by", "groups", "subjects"])
    options, notes = with_defaults(given), Notes()
    if options["resume"] is not None:
        raise InputError(
            f"A study cannot be resumed. To track more recordings alike, give its {spelt('params')}."
        )
    options["smooth"] = is_smoothed(options)
    reading = {name: value for name, value in options.items() if name in READING}
    entries, failed = list_recordings(recordings, by, groups, subjects, reading, notes)
    ledger = Ledger(failed)
    with jax.enable_x64():
        problems = build_problems({name: one.source for name, one in entries.items()}, options, ledger, notes)
        results = _track(problems, options, ledger, notes)
    ledger.warn({name: result._statuses().values() for name, result in results.items()}, notes)
    return Study(
        results=results,
        groups={name: entries[name].group for name in results},
        subjects={name: entries[name].subject for name in results},
        observed={name: _observed(problems[name]) for name in results},
        covariates={name: entries[name].covariates for name in results},
        relations=_relations([problems[name] for name in results], next(iter(results.values()))),
        failed=ledger.failed,
        notes=tuple(dict.fromkeys(notes)),
    )


def _track(
    problems: Mapping[Name, Problem], options: dict[str, Any], ledger: Ledger, notes: Notes
) -> dict[Name, Result]:
    smooth, progress, first = options["smooth"], options["progress"], next(iter(problems.values()))
    steps = len(problems) * max(len(problem.signals) for problem in problems.values())
    floor = choose_floor(first.tracker, steps, options["floor"], smooth=smooth)
    padded = dict(zip(problems, _padded([problem.signals for problem in problems.values()]), strict=True))
    # The fit reads its starting values off the first recording, so that is the one with most readings.
    fullest = max(problems, key=lambda name: _observed(problems[name]).sum())
    alike = {
        name: problems[name]._replace(signals=padded[name]) for name in dict.fromkeys([fullest, *padded])
    }
    alike = {name: measured(one) if smooth else one for name, one in alike.items()}
    lead, shared = alike[fullest], Notes()
    fitted = choose_params(
        list(alike.values()), options["params"], options["learn"], shared, progress=progress
    )
    check_unit(lead.tracker, fitted.params, fitted.learned, lead.signals, shared)
    notes.extend(shared)

    def label(name: Name, track: Track) -> Result:
        problem = problems[name]._replace(tracker=lead.tracker, choices=lead.choices)
        track = jax.tree.map(lambda values: values[: len(problem.signals)].copy(), track)
        fields = arrays(track) | of_terms(track)
        if broken := sorted(set(fields["status"].tolist()) - {Status.OK, Status.NOT_CONVERGED}):
            raise InputError(Status(broken[0]).advice)
        fields["triangle_nodes"] = np.asarray(lead.tracker.candidates.triangle_nodes)
        result = as_result(
            problem, fitted, fields, [*ledger.notes[name], *shared], options | {"floor": floor}
        )
        return result.prune(floor) if floor else result

    runs = _run(
        lead.tracker, fitted.params, [alike[name] for name in padded], smooth=smooth, progress=progress
    )
    return ledger.each(label, dict(zip(padded, runs, strict=True)))


def _relations(problems: Sequence[Problem], result: Result) -> relations.Relations:
    nodes, flows = (
        [signals for problem in problems if (signals := getattr(problem.data, field)) is not None]
        for field in ("node_signals", "edge_signals")
    )
    candidates = problems[0].tracker.candidates
    return relations.measure(nodes, flows, candidates, with_products=result.triangles_informed and not flows)


def _padded(sequences: Sequence[Signals]) -> list[Signals]:
    """All of one shape, by missing values at the end of each axis. Those tell a filter nothing."""
    if any(one.elapsed is not None for one in sequences):
        sequences = [
            one.replace(elapsed=np.ones(len(one))) if one.elapsed is None else one for one in sequences
        ]
    fields: list[dict[str, Any]] = [{} for _ in sequences]
    for name in (name for name, field in vars(sequences[0]).items() if field is not None):
        arrays = [np.asarray(getattr(one, name)) for one in sequences]
        shape, dtype = (
            np.max([array.shape for array in arrays], 0),
            np.result_type(*{a.dtype for a in arrays}),
        )
        for own, array in zip(fields, arrays, strict=True):
            own[name] = np.full(shape, np.nan, dtype)
            own[name][tuple(map(slice, array.shape))] = array
    return [Signals(**own) for own in fields]


def _run(
    tracker: Tracker, params: Params, problems: list[Problem], *, smooth: bool, progress: bool
) -> Iterator[Track]:
    """Each recording's estimates. Every round has the same shape, so the filter is compiled once."""
    sequences = [problem.signals for problem in problems]
    if whole.applies(tracker):  # its programs are compiled already, and each fills the device
        for one in tqdm(problems, desc="Tracking", unit="recording", disable=not progress, delay=1):
            if one.measured is None:
                yield jax.device_get(_filtered(tracker, params, one.signals))
            else:
                track = whole.smooth(
                    tracker._resident(),
                    params,
                    tracker.init(params),
                    one.measured,
                    resumed=False,
                    steps=len(one.signals),
                )
                yield jax.device_get(_estimates(track))
        return
    seconds = len(sequences) * len(sequences[0]) * seconds_a_step(tracker, sequences[0])
    size = max(math.ceil(len(sequences) / math.ceil(seconds / _SECONDS_A_ROUND)), jax.device_count())
    function = jax.tree_util.Partial(_smoothed if smooth else _filtered, tracker, params)
    with tqdm(total=len(sequences), desc="Tracking", unit="recording", disable=not progress, delay=1) as bar:
        for start in range(0, len(sequences), size):
            some = sequences[start : start + size]
            stacked = jax.tree.map(lambda *fields: np.stack(fields), *some, *some[:1] * (size - len(some)))
            fields = jax.device_get(batch(function, stacked))
            yield from (jax.tree.map(operator.itemgetter(at), fields) for at in range(len(some)))
            bar.update(len(some))


def _filtered(tracker: Tracker, params: Params, signals: Signals) -> Track:
    return _estimates(tracker.filter(params, signals))


def _smoothed(tracker: Tracker, params: Params, signals: Signals) -> Track:
    return _estimates(tracker.smooth(params, signals))


def _estimates(track: Track) -> Track:
    """Without the last state, which has run on through the padding."""
    return dataclasses.replace(track, state=None)  # type: ignore[arg-type]


def _observed(problem: Problem) -> Bool[np.ndarray, "K E"]:
    """Where an edge has a reading of its own, or both of its nodes have."""
    signals, ends = problem.signals, np.asarray(problem.tracker.candidates.edge_nodes)
    observed = np.zeros((len(signals), len(ends)), bool)
    if signals.nodes is not None:
        observed |= np.asarray((~np.isnan(signals.nodes)).any(2))[:, ends].all(2)
    if signals.edges is not None:
        observed |= (~np.isnan(signals.edges)).any(2)
    return observed
