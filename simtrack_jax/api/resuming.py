"""What a result keeps so that a later run can carry on from it."""

import datetime
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from simtrack_jax.api.parameters import Choice
from simtrack_jax.api.problem import Problem, given_values
from simtrack_jax.data import Result
from simtrack_jax.errors import InputError
from simtrack_jax.io import load
from simtrack_jax.io.read.notes import Notes
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.topology import Candidates
from simtrack_jax.tracking import State, Tracker

_HELD = ("method", "measurement", "fusion", "learn", "window", "stride", "standardise", "time_unit")
_INHERITED = ("columns", "exclude", "time", "layout", "header", "missing", "decimal", "time_format", "labels")
_CALLABLE = ("method", "measurement", "fusion")


def to_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as JSON values. Of an object or a table only the name of its type is kept."""
    settings = {name: _plain(value, name) for name, value in options.items() if value is not None}
    objects = [name for name in _CALLABLE if not isinstance(options[name], str | None)]
    return settings | {"objects": {name: _fields(options[name]) for name in objects}}


def to_arrays(problem: Problem, state: State, *, pruned: bool) -> dict[str, np.ndarray]:
    arrays = {f"state.{place}": np.asarray(leaf) for place, leaf in enumerate(jax.tree.leaves(state))}
    if pruned:
        arrays["triangle_nodes"] = np.asarray(problem.tracker.candidates.triangle_nodes)
    return arrays if problem.stream is None else arrays | problem.stream.to_arrays()


def open_earlier(resume: Any) -> Result:
    earlier = load(resume) if is_path(resume) else resume
    if not isinstance(earlier, Result) or earlier.params is None or "state.0" not in earlier.resume:
        raise InputError("resume= needs a result that track made, with the filter's state in it.")
    pruned = earlier.num_candidate_triangles > len(earlier.triangle_nodes)
    if pruned and "triangle_nodes" not in earlier.resume:  # by `prune`, after the run
        cliques = Candidates.from_edges(earlier.edge_nodes).triangle_nodes
        return earlier.replace(resume={**earlier.resume, "triangle_nodes": cliques})
    return earlier


def inherit(earlier: Result, options: Mapping[str, Any], params: Any) -> dict[str, Any]:
    """The options of a resumed run. Those that shaped the earlier one may be repeated, but not changed."""
    saved, merged = {"standardise": True, **earlier.settings}, dict(options)
    saved.setdefault("stride", saved.get("window"))
    for name in _HELD:
        if options.get(name) is None:
            if name in saved.get("objects", ()):
                raise InputError(f"The earlier run had a {name} of your own, {saved[name]}. Give it again.")
            merged[name] = earlier.settings.get(name)
        elif _plain(options[name], name) != saved.get(name):
            raise InputError(
                f"A resumed run keeps the earlier {name} ({saved.get(name)}). Leave out {name}=."
            )
        elif name in saved.get("objects", ()):
            fields, now = saved["objects"][name], _fields(options[name])
            if changed := {key: value for key, value in fields.items() if now.get(key) != value}:
                raise InputError(f"The earlier run's {name} had {changed}. Give it the same settings.")
    merged |= {name: saved.get(name) for name in _INHERITED if options.get(name) is None}
    for name in ("known_edges", "counts"):  # arrays and files describe the earlier steps alone
        replaced = options[name] is not None or (name == "counts" and options["density"] is not None)
        if isinstance(saved.get(name), str) and not replaced:
            raise InputError(f"The earlier run was given {name}=. Give it for the new steps, or as False.")
    if options["known_edges"] is None and isinstance(saved.get("known_edges"), bool):
        merged["known_edges"] = saved["known_edges"]
    if options["counts"] is None and options["density"] is None:
        merged |= {"counts": False if saved.get("counts") is False else None, "density": saved.get("density")}
    held = given_values(earlier.params)
    for key, value in given_values(params).items():
        was_a_start = "learn" in saved and key in earlier.learned
        if not was_a_start and not np.array_equal(value, held.get(key, np.nan)):
            raise InputError(f"A resumed run keeps the earlier {key} ({held.get(key)}). Leave out params=.")
    return merged


def resume(earlier: Result, tracker: Tracker, notes: Notes, *, smooth: bool) -> tuple[Choice, State]:
    """The earlier run's parameters and last state."""
    assert earlier.params is not None
    blanks, structure = jax.tree.flatten(jax.eval_shape(tracker.init, earlier.params))
    leaves = [earlier.resume.get(f"state.{place}", np.array("absent")) for place in range(len(blanks))]
    if any(
        (leaf.shape, leaf.dtype.kind) != (blank.shape, blank.dtype.kind)
        for leaf, blank in zip(leaves, blanks, strict=True)
    ):
        raise InputError(
            "The earlier result's state does not fit its method and candidates. Track from the start."
        )
    notes.append("This run carries on from an earlier one, with its parameters.")
    if smooth:
        notes.append(
            "Smoothing reaches back to this run's first step, and leaves the earlier result as it was."
        )
    return Choice(earlier.params, earlier.learned), jax.tree.unflatten(structure, leaves)


def _fields(value: Any) -> dict[str, Any]:
    """The plain settings of a method or a measurement model."""
    fields = vars(value) if isinstance(value, eqx.Module) else {}
    return {key: field for key, field in fields.items() if isinstance(field, int | float | str | None)}


def _plain(value: Any, name: str) -> Any:
    if isinstance(value, datetime.timedelta | np.timedelta64) or is_path(value):
        return str(value)
    if isinstance(value, bool | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if name not in (*_CALLABLE, "candidates", "known_edges", "counts"):
        return [_plain(item, name) for item in value] if np.iterable(value) else str(value)
    return getattr(value, "__name__", type(value).__name__)
