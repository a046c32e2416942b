"""What follows from a result: its forecast, trajectories from its posterior, and the parts of its flows."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from simtrack_jax.api import resuming
from simtrack_jax.api.problem import build_problem
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.data import Dataset, Result
from simtrack_jax.data.axes import time_index
from simtrack_jax.data.flow_parts import FlowParts
from simtrack_jax.data.result import PRIOR_TRIANGLES
from simtrack_jax.data.timeline import timeline_of
from simtrack_jax.data.trajectories import Trajectories
from simtrack_jax.errors import DataWarning, InputError, unknown_name
from simtrack_jax.io.read.networks import on_candidates
from simtrack_jax.io.read.signals import read_input
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, some
from simtrack_jax.options import MODEL, READING
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking import Tracker

_MOST_DRAWS = 1_000_000
_VALUES_AT_ONCE = 2**24  # draws × steps × simplices
_EVIDENCE_TOLERANCE = 1e-3  # of the summed size; machines differ in the digits of a step that has not settled
_THE_SAME_DATA = (
    "Give the data that was tracked, whole. A resumed run holds only a part: track it all in one."
)


@keeps_compiled_code
def forecast(result: Result, steps: int) -> Result:
    if result.params is None:
        raise InputError("A forecast needs the rates in result.params, and this result has none.")
    candidates, notes = _all_candidates(result), ["A forecast: no signal stands behind these steps."]
    params = result.params
    if result.settings.get("known_edges") is True:
        params = params.replace({"dynamics.edge_survival": 1.0})
        notes.append("Every link is taken as present, as it was in the run.")
    if not any(key.startswith("dynamics.") for key in result.learned):
        notes.append(
            "Its rates of birth and survival were given or are the defaults: the run did not fit them."
        )
    with jax.enable_x64():
        if result.settings.get("objects", {}).keys() & {"method", "measurement"} or not result.resume:
            notes.append(
                "It starts from the last step's values, and takes every simplex as one that changes."
            )
            tracker, state = Tracker(candidates := result.candidates), _last_step(result)
        else:
            measurement = (
                "curl" if result.measurement == "similarity" else result.measurement
            )  # the same state
            tracker = Tracker(candidates, method=result.method, measurement=measurement)
            state = resuming.resume(result, tracker, Notes(), smooth=False)[1]
        ahead = jax.device_get(tracker.forecast(params, state, steps))
    if result.threshold != Result.threshold:
        notes.append(f"It starts from relaxed indicators, which {result.method} does not calibrate.")
    future = Result(
        edges=ahead.edges,
        triangles=ahead.triangles,
        edge_nodes=candidates.edge_nodes,
        triangle_nodes=candidates.triangle_nodes,
        labels=result.labels,
        times=_times_after(time_index(result.times, result.timezone), steps),
        method=result.method,
        measurement=result.measurement,
        threshold=result.threshold,
        params=result.params,
        learned=result.learned,
        notes=tuple(notes),
        triangles_informed=result.triangles_informed,
    )
    return future.prune(result.triangle_floor) if result.triangle_floor else future


@keeps_compiled_code
def sample(
    result: Result, data: Any, edge_signals: Any, draws: int, seed: int, given: Mapping[str, Any]
) -> Trajectories:
    for name, value, least, most in (("draws", draws, 1, _MOST_DRAWS), ("seed", seed, 0, 2**63 - 1)):
        if not isinstance(value, int | np.integer) or not least <= value <= most:
            raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}.")
    if result.params is None or not result.settings:
        raise InputError("Sampling needs a result that track made. Otherwise use Tracker.sample.")
    candidates = _all_candidates(result)
    size = len(result.times) * (candidates.num_edges + candidates.num_triangles)
    kept = size if result.triangles_informed else result.edges.size
    require_memory(3.0 * draws * kept + 100.0 * size, f"{draws:,} trajectories", "Ask for fewer draws.")
    options = _model_options(result, given) | _reading_options(result) | {"candidates": candidates}
    with jax.enable_x64():
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # the result has them as notes
            problem = build_problem(data, edge_signals, options, result.params, Notes())
        _check_same_steps(result, problem.data)
        sampler, filtered = problem.tracker._sampler(result.params, problem.signals)
        if (evidence := result.log_evidence) is not None and not (
            np.abs(filtered.log_evidence - evidence).sum()
            <= _EVIDENCE_TOLERANCE * (1 + np.abs(evidence).sum())
        ):
            raise InputError(f"These signals do not give the result's log evidence. {_THE_SAME_DATA}")
        batch = min(draws, max(1, _VALUES_AT_ONCE // size))
        keys = jax.random.split(jax.random.key(seed), (-(-draws // batch), batch))
        used = slice(None if result.triangles_informed else 0)
        parts = [
            (np.asarray(one.edges), np.asarray(one.triangles)[..., used].copy())
            for one in map(jax.vmap(sampler), keys)
        ]
    edges, triangles = (np.concatenate(level)[:draws] for level in zip(*parts, strict=True))
    ever = np.flatnonzero(triangles.any(axis=(0, 1)))
    return Trajectories(
        edges=edges,
        triangles=triangles[..., ever],
        candidates=candidates.with_triangles(ever),
        labels=result.labels,
        times=time_index(result.times, result.timezone),
        caveat=None if result.triangles_informed else PRIOR_TRIANGLES,
    )


def flow_parts(result: Result, data: Any, edge_signals: Any, threshold: float | None) -> FlowParts:
    if edge_signals is None and getattr(data, "ndim", 0) == 3:
        data, edge_signals = None, data
    reading: Any = _reading_options(result)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the result has them as notes
        recording = read_input(data, edge_signals, reading, Notes(), candidates=result.candidates).data
        if recording.edge_signals is None:
            raise InputError("The data holds no flows. Give a table of (time, source, target, value).")
        _check_same_steps(result, recording)
        recording = on_candidates(recording, result.candidates, Notes())
    assert recording.edge_signals is not None
    return FlowParts(timeline_of(result, threshold), recording.edge_signals)


def _all_candidates(result: Result) -> Candidates:
    """With the triangles that the result left out for never reaching its floor."""
    if result.num_candidate_triangles == len(result.triangle_nodes):
        return result.candidates
    triangles = result.resume.get("triangle_nodes")
    return Candidates.from_edges(result.edge_nodes, num_nodes=len(result.labels), triangles=triangles)


def _last_step(result: Result) -> Any:
    edges = result.edges[-1]
    return Complex(
        edges, np.minimum(result.triangles[-1], edges[result.candidates.triangle_edges].min(axis=1))
    )


def _reading_options(result: Result) -> dict[str, Any]:
    return {name: value for name, value in result.settings.items() if name in READING}


def _model_options(result: Result, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the run. Of an object or an array it kept only the name, so the user gives it again."""
    names = [name for name in MODEL if name not in ("learn", "candidates")]
    if unknown := [name for name in given if name not in names]:
        raise unknown_name("option", unknown[0], names)
    options = {name: result.settings.get(name) for name in names}
    for name, value in options.items():
        unnamed = name in ("counts", "known_edges") and isinstance(value, str)
        if (unnamed or name in result.settings.get("objects", {})) and given.get(name) is None:
            raise InputError(
                f"The run was given {spelt(name)} ({value}), which a result does not keep. Give it again."
            )
    return options | {name: value for name, value in given.items() if value is not None}


def _check_same_steps(result: Result, data: Dataset) -> None:
    unnamed = np.array_equal(data.labels, np.arange(len(result.labels)))
    if not unnamed and not np.array_equal(data.labels.astype(str), result.labels.astype(str)):
        raise InputError(f"The nodes ({some(data.labels)}) are not the result's ({some(result.labels)}).")
    numbered = np.array_equal(data.times, np.arange(len(result.times)))
    if not numbered and not np.array_equal(data.times, result.times):
        raise InputError(
            f"The data has {len(data.times):,} steps from {data.times[0]}, and the result "
            f"{len(result.times):,} from {result.times[0]}. {_THE_SAME_DATA}"
        )


def _times_after(times: pd.Index, steps: int) -> Any:
    """By the calendar's rule if the dates follow one, and otherwise at their usual spacing."""
    ahead = np.arange(1, steps + 1)
    if times.dtype.kind not in "iufmM" or len(times) < 2 or not times.is_monotonic_increasing:
        return [f"{times[-1]} + {step}" for step in ahead]
    with warnings.catch_warnings(action="ignore"):  # pandas is changing the type of a rule, and either serves
        rule = pd.infer_freq(times) if times.dtype.kind == "M" and len(times) > 2 else None
    try:
        if rule is not None:
            return pd.date_range(times[-1], periods=steps + 1, freq=rule)[1:]
        gaps = (times[1:] - times[:-1]).sort_values()
        return times[-1] + gaps[[(len(gaps) - 1) // 2] * steps] * ahead
    except (OverflowError, ValueError) as error:
        raise InputError(
            f"{steps:,} steps lead past the last date that can be held. Ask for fewer."
        ) from error
