"""`track`: read, fit, filter and label."""

import inspect
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import jax
import numpy as np

from simtrack_jax.api import many_nodes, resuming
from simtrack_jax.api.checks import check_length, check_unit, describe_levels
from simtrack_jax.api.containers import Result
from simtrack_jax.api.parameters import Choice, choose_params, measured
from simtrack_jax.api.problem import Problem, build_problem
from simtrack_jax.api.running import DEFAULT_FLOOR, check_status, choose_floor, run
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.data.axes import time_index
from simtrack_jax.errors import InputError
from simtrack_jax.filters import resolve_method
from simtrack_jax.notes import Notes
from simtrack_jax.options import MODEL, RUN, TrackOptions
from simtrack_jax.tracking.tracker import require_smoother


@keeps_compiled_code
def track(data: Any = None, edge_signals: Any = None, **given: Unpack[TrackOptions]) -> Result:
    """Track the edges and triangles behind some signals. Float64 is turned on for this call alone.

    Args:
        data: a table of signals as a file, a DataFrame or a (time, node) array; or signals already in
            steps, as a (K, N, M) array, `Signals`, a `Dataset` or a data file.
        edge_signals: a (K, E, M) array, or a table of flows.
        method: "belief" (the default), "rls", "cm", "ekf", "iekf", "laplace", or a `Method`.
        measurement: a name or a `Measurement`. The default is "curl" with edge signals, "similarity"
            with a fusion, and "terms" with node signals alone.
            Fitted parameters bring their own model, and those of the smoothness model mean "curl".
        fusion: a name or a function that builds edge signals from node signals.
        lags: the longest lag at which a node may follow another: 5 samples, or 0 for the same sample alone.
        factors: the most hidden causes that all the nodes may share. 0 looks for none.
        params: `Params`, a TOML file or a mapping. The belief filter fits what a file or a mapping
            leaves out, and the other methods take the defaults for it.
        learn: the parameters to fit instead, such as "dynamics.*".
        candidates: the only edges to consider: `Candidates`, pairs of labels, an edge list as a file
            or DataFrame, or a NetworkX graph.
        known_edges: True if every candidate edge is present, as is assumed of a table of flows alone;
            False if none is known; an (E,) or (K, E) array of 1, 0 and NaN; or a dataset whose true
            edges to take.
        counts: the numbers of edges and triangles: a (2,) or (K, 2) array, or a dataset whose counts to
            take. By default those of `data`, if it has any; False leaves them out.
        density: instead of counts, the shares of the candidate edges and triangles that are present.
            With only the first, d, the second is `initial.fill`·d³.
        smooth: estimate each step from the whole recording, which is the default where the method can.
            False uses only the past of each step.
        resume: an earlier result to carry on from, with its parameters, scaling, windows and leftover
            samples. The new result holds the new steps.
        floor: leave out the triangles that never reach this value: 0, or 0.01 in a very large run.
        progress: show progress bars; by default, when standard error is a terminal.
        **reading: `window`, `stride`, `columns`, `exclude` and the other options of `io.read_signals`.
    """
    notes = Notes()
    options = with_defaults(given)
    params, learn, resume, progress = (options[name] for name in ("params", "learn", "resume", "progress"))
    earlier = None if resume is None else resuming.open_earlier(resume, notes)
    if earlier is not None:
        options = resuming.inherit(earlier, options)
    smooth = options["smooth"] = is_smoothed(options)

    with jax.enable_x64():
        stated = {name: value for name, value in options.items() if name not in RUN}
        start = params if earlier is None else earlier.params
        problem = build_problem(data, edge_signals, stated, start, notes, earlier, options["floor"])
        tracker, signals = problem.tracker, problem.signals
        floor = choose_floor(tracker, len(signals), options["floor"], smooth=smooth)
        if earlier is None:
            problem = measured(problem) if smooth else problem
            fitted = choose_params([problem], params, learn, notes, progress=progress)
            check_unit(tracker, fitted.params, fitted.learned, signals, notes)
            state = tracker.init(fitted.params)
        else:
            fitted, state = resuming.resume(earlier, tracker, notes, smooth=smooth)
        fields, state = run(
            tracker,
            fitted.params,
            signals,
            state,
            smooth=smooth,
            floor=floor,
            progress=progress,
            measured=problem.measured,
        )
        if problem.triangles_to_follow:
            floor = DEFAULT_FLOOR if options["floor"] is None else floor
            tracker = many_nodes.with_likely_triangles(tracker, fields["edges"], floor, notes)
            problem = problem._replace(tracker=tracker)
            if tracker.candidates.num_triangles:
                floor = choose_floor(tracker, len(signals), floor, smooth=smooth)
                fields, state = run(
                    tracker,
                    fitted.params,
                    signals,
                    tracker.init(fitted.params),
                    smooth=smooth,
                    floor=floor,
                    progress=progress,
                )
        if problem.measured is not None:
            describe_levels(signals, notes)
            check_length(problem.measured.statistics, fields["edges"], tracker.method.threshold, notes)
        saved = resuming.to_arrays(problem, state, pruned=floor > 0)
    check_status(fields["status"], time_index(problem.data.times, problem.data.timezone))
    return as_result(problem, fitted, fields | {"resume": saved}, notes, options | {"floor": floor})


def is_smoothed(options: Mapping[str, Any]) -> bool:
    method = resolve_method(options["method"] or "belief")
    if options["smooth"]:
        require_smoother(method)
    return method.offers("smooth") if options["smooth"] is None else bool(options["smooth"])


def as_result(
    problem: Problem, fitted: Choice, fields: dict[str, Any], notes: Iterable[str], options: dict[str, Any]
) -> Result:
    """A run's `fields`, with its labels and all that describes it."""
    tracker, settings = problem.tracker, resuming.to_settings(options | problem.choices)
    return Result(
        **fields,
        edge_nodes=np.asarray(tracker.candidates.edge_nodes),
        labels=problem.data.labels,
        times=problem.data.times,
        timezone=problem.data.timezone,
        method=settings["method"],
        measurement=settings["measurement"],
        threshold=tracker.method.threshold,
        params=fitted.params,
        learned=fitted.learned,
        losses=fitted.losses,
        standard_errors=fitted.standard_errors,
        notes=tuple(notes),
        triangles_informed=tracker.measurement.informs_triangles(problem.signals),
        triangle_floor=options["floor"],
        num_candidate_triangles=tracker.candidates.num_triangles,
        settings=settings,
    )


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every model and run option, and the reading options that were given."""
    options = {name: option.default for name, option in (MODEL | RUN).items()} | dict(given)
    if options["progress"] is None:
        options["progress"] = bool(sys.stderr and sys.stderr.isatty())
    return options | {"learn": _as_keys(options["learn"])}


def _as_keys(learn: Any) -> list[str] | None:
    if not isinstance(learn, Iterable | None):
        raise InputError(f'learn must name parameters, such as "dynamics.*"; got {learn!r}.')
    return learn if learn is None else [learn] if isinstance(learn, str) else list(learn)


def _spelt_out(signature: inspect.Signature) -> inspect.Signature:
    """`signature` with each model and run option as a keyword, for `help` and for completion."""
    *inputs, rest = signature.parameters.values()
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, option in (MODEL | RUN).items()
    ]
    return signature.replace(parameters=[*inputs, *keywords, inspect.Parameter("reading", rest.kind)])


track.__signature__ = _spelt_out(inspect.signature(track))  # type: ignore[attr-defined]
