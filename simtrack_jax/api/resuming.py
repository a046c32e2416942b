"""What a result keeps so that a later run can carry on from it."""

import datetime
import json
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from simtrack_jax.api.model_names import AUTO, MARK
from simtrack_jax.api.parameters import Choice
from simtrack_jax.api.problem import Problem, given_values
from simtrack_jax.data import Result
from simtrack_jax.errors import InputError
from simtrack_jax.io.loading import load
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.io.resume_file import KEPT_APART, SUFFIX, holds_readings
from simtrack_jax.notes import Notes, counted
from simtrack_jax.options import OPTIONS, Rule
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates
from simtrack_jax.tracking import State, Tracker


def to_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as JSON values. Of an object or a table only the name of its type is kept."""
    given = {name: value for name, value in options.items() if value is not None}
    recorded = {name: value for name, value in given.items() if OPTIONS[name].rule is not Rule.UNRECORDED}
    objects = {
        name: _fields(value)
        for name, value in recorded.items()
        if OPTIONS[name].by_name and OPTIONS[name].rule is Rule.HELD and not isinstance(value, str)
    }
    return {name: _plain(value, name) for name, value in recorded.items()} | {"objects": objects}


def to_arrays(problem: Problem, state: State, *, pruned: bool) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(leaf) for name, leaf in _by_name(state).items()}
    if pruned:
        arrays["triangle_nodes"] = np.asarray(problem.tracker.candidates.triangle_nodes)
    return arrays if problem.stream is None else arrays | problem.stream.to_arrays()


def open_earlier(resume: Any, notes: Notes) -> Result:
    earlier = load(resume) if is_path(resume) else resume
    if (
        not isinstance(earlier, Result)
        or earlier.params is None
        or not any(name.startswith("state.") for name in earlier.resume)
    ):
        raise InputError(f"{spelt('resume')} needs a result that track made, with the filter's state in it.")
    if KEPT_APART in earlier.resume:
        earlier = _with_readings_missing(earlier, notes)
    pruned = earlier.num_candidate_triangles > len(earlier.triangle_nodes)
    if pruned and "triangle_nodes" not in earlier.resume:  # by `prune`, after the run
        cliques = Candidates.from_edges(earlier.edge_nodes).triangle_nodes
        return earlier.replace(resume={**earlier.resume, "triangle_nodes": cliques})
    return earlier


def _with_readings_missing(earlier: Result, notes: Notes) -> Result:
    """The last samples keep their times, so that the windows stay those of one run."""
    arrays = dict(earlier.resume)
    for name, times in earlier.resume.items():
        if name.startswith("stream.") and name.endswith(".times"):
            shape = len(times), len(arrays["stream.channels"])
            arrays[name.removesuffix("times") + "values"] = np.full(shape, np.nan)
    notes.warn(
        f"The earlier result's last readings are kept in a file beside it, with {SUFFIX} after its name. "
        "That file is missing or is not this result's, which costs the "
        f"{counted(len(arrays.get('stream.times', ())), 'sample')} that waited for the next window, and no "
        "lag or difference reaches back into that run."
    )
    return earlier.replace(resume=arrays)


def inherit(earlier: Result, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a resumed run, by each one's `Rule`."""
    if options.get("measurement") == AUTO:  # it has chosen already
        options = {**options, "measurement": None}
    saved, merged = earlier.settings, dict(options)
    for name, option in OPTIONS.items():
        given = options.get(name)
        left_out = given is None and (option.rival is None or options.get(option.rival) is None)
        if option.rule is Rule.HELD:
            _check_held(name, given, saved)
        if option.rule is Rule.PER_STEP and left_out and isinstance(saved.get(name), str):
            raise InputError(
                f"The earlier run was given {spelt(name)}. Give it for the new steps, or as False."
            )
        if option.rule in (Rule.HELD, Rule.INHERITED, Rule.PER_STEP) and left_out:
            merged[name] = saved.get(name)
    held = given_values(earlier.params)
    for key, value in given_values(options.get("params")).items():
        was_a_start = "learn" in saved and key in earlier.learned
        if not was_a_start and key != MARK and not np.array_equal(value, held.get(key, np.nan)):
            raise InputError(
                f"A resumed run keeps the earlier {key} ({held.get(key)}). Leave out {spelt('params')}."
            )
    return merged


def resume(earlier: Result, tracker: Tracker, notes: Notes, *, smooth: bool) -> tuple[Choice, State]:
    """The earlier run's parameters and last state."""
    assert earlier.params is not None
    fresh = tracker.init(earlier.params)
    blanks, stored = _by_name(fresh), _named_as_in_version_2(earlier.resume, fresh)
    if KEPT_APART in stored:
        stored |= {name: blank for name, blank in blanks.items() if holds_readings(name)}
    if "state.latent.rates" in blanks.keys() - stored.keys():
        # Versions 1 and 2 carried other things for these models, so the run remembers no earlier steps.
        stored |= {
            name: blank
            for name, blank in blanks.items()
            if name.startswith(("state.latent", "state.measurement"))
        }
    if "state.latent.0" in stored and "state.latent" in blanks:  # version 2's kinds of edges
        stored["state.latent"] = stored["state.latent.0"].reshape(2, 2, -1)
    if any(
        name not in stored or (stored[name].shape, stored[name].dtype.kind) != (blank.shape, blank.dtype.kind)
        for name, blank in blanks.items()
    ):
        raise InputError(
            "The earlier result's state does not fit its method and candidates. Track from the start."
        )
    notes.append("This run carries on from an earlier one, with its parameters.")
    if smooth:
        notes.append(
            "Smoothing reaches back to this run's first step, and leaves the earlier result as it was."
        )
    state = jax.tree.unflatten(jax.tree.structure(fresh), [stored[name] for name in blanks])
    return Choice(earlier.params, earlier.learned, None, earlier.standard_errors), state


def _by_name(state: State) -> dict[str, Any]:
    """Each array under its path, such as "state.belief.edges"."""
    paths = jax.tree.leaves_with_path(state)
    return {f"state.{jax.tree_util.keystr(path, simple=True, separator='.')}": leaf for path, leaf in paths}


def _named_as_in_version_2(stored: Mapping[str, np.ndarray], fresh: State) -> dict[str, np.ndarray]:
    """Version 1 numbered the method's arrays and then `started`, and had no other state to keep."""
    if "state.0" not in stored:
        return dict(stored)
    names = enumerate(_by_name(State(fresh.belief, fresh.started)))
    numbered = {name: stored[f"state.{at}"] for at, name in names if f"state.{at}" in stored}
    return _by_name(fresh._replace(belief=None)) | numbered


def _check_held(name: str, given: Any, saved: Mapping[str, Any]) -> None:
    fields = saved.get("objects", {}).get(name)
    if given is None:
        if fields is not None:
            raise InputError(f"The earlier run had a {name} of your own, {saved[name]}. Give it again.")
        return
    before = saved.get(name, OPTIONS[name].implied(saved))
    if _plain(given, name) != before:
        raise InputError(f"A resumed run keeps the earlier {name} ({before}). Leave out {spelt(name)}.")
    if changed := {
        key: value
        for key, value in (fields or {}).items()
        if json.loads(json.dumps(getattr(given, key, None))) != value
    }:
        raise InputError(f"The earlier run's {name} had {changed}. Give it the same settings.")


def _fields(value: Any) -> dict[str, Any]:
    """The plain settings of a method or a measurement model."""
    fields = vars(value) if isinstance(value, eqx.Module) else {}
    return {
        key: field
        for key, field in fields.items()
        if isinstance(field, int | float | str | None) or key == "lags"
    }


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, datetime.timedelta | np.timedelta64) or is_path(value):
        return str(value)
    if isinstance(value, bool | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if not OPTIONS[name].by_name:
        return [_plain(item, name) for item in value] if np.iterable(value) else str(value)
    return getattr(value, "__name__", type(value).__name__)
