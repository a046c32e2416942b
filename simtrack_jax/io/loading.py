"""Opening a data file, a result file or a study file."""

import dataclasses
import json
import warnings
from functools import partial
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.data.result import Result
from simtrack_jax.data.states import States
from simtrack_jax.data.study import Study
from simtrack_jax.errors import DataWarning, InputError
from simtrack_jax.io import changes, resume_file, states
from simtrack_jax.io.archive import read_archive
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.saving import RESUME_PREFIX
from simtrack_jax.io.studies import unpack_study
from simtrack_jax.model.params import Params
from simtrack_jax.model.params.migration import migrated

_KINDS: dict[str, type[Dataset] | type[Result]] = {"data": Dataset, "result": Result}
_SCALARS = {
    **dict.fromkeys(
        ["kind", "method", "measurement", "params", "settings", "standard_errors", "timezone"], ("U", "text")
    ),
    **dict.fromkeys(["threshold", "triangle_floor"], ("iuf", "number")),
    "num_candidate_triangles": ("iu", "whole number"),
    "triangles_informed": ("b", "boolean"),
}


def load(path: PathLike) -> Dataset | Result | Study | ChangeTest | States:
    """Read an `.npz` file of data, a result, a study, changes or states. Nothing in it is unpickled."""
    arrays = read_archive(path)
    try:
        kind = _decode("kind", arrays.pop("kind", np.asarray("data")))
        if kind == changes.KIND:
            return changes.unpack_change_test(arrays)
        if kind == states.KIND:
            return states.unpack_states(arrays)
        if kind not in (*_KINDS, "study"):
            raise InputError(f"its kind is {kind!r}, not 'data', 'result' or 'study'.")
        loaded = (
            unpack_study(arrays, partial(_unpack, "result")) if kind == "study" else _unpack(kind, arrays)
        )
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}{_unused(arrays, prefix=' ')}") from None
    if arrays:
        warnings.warn(f"{path}: {_unused(arrays)}", DataWarning, stacklevel=3)
    if isinstance(loaded, Result):
        loaded._set(resume=resume_file.rejoined(path, loaded.resume))
    return loaded


def _unpack(kind: str, arrays: dict[str, np.ndarray]) -> Any:
    """The dataset or result in `arrays`, out of which it takes those that it uses."""
    keys = [field.name for field in dataclasses.fields(_KINDS[kind]) if field.name != "resume"]
    fields = {key: _decode(key, arrays.pop(key)) for key in keys if key in arrays}
    if kind == "result":
        if missing := sorted({"edges", "triangles"} - set(fields)):
            raise InputError(f"a result file needs the key {missing[0]}.")
        saved = [key for key in arrays if key.startswith(RESUME_PREFIX)]
        fields["resume"] = {key.removeprefix(RESUME_PREFIX): arrays.pop(key) for key in saved}
    return _KINDS[kind](**fields)


def _decode(key: str, array: np.ndarray) -> Any:
    if key in ("learned", "notes"):
        return array.ravel()
    if key not in _SCALARS:
        return array
    kinds, expected = _SCALARS[key]
    if array.ndim or array.dtype.kind not in kinds:
        raise InputError(f"{key} must be one {expected} value; got shape {array.shape} of {array.dtype}.")
    if key not in ("params", "settings", "standard_errors"):
        return array.item()
    try:
        values = json.loads(array.item())
    except (RecursionError, ValueError) as error:
        raise InputError(f"{key} is not readable JSON: {error}.") from error
    if not isinstance(values, dict):
        raise InputError(f"{key} must be a JSON object.")
    return Params().replace(migrated(values)) if key == "params" else values


def _unused(arrays: dict[str, np.ndarray], prefix: str = "") -> str:
    known = {field.name for kind in _KINDS.values() for field in dataclasses.fields(kind)}
    keys = [key for key in arrays if not prefix or not (key in known or key.startswith(RESUME_PREFIX))]
    return (
        f"{prefix}These keys are not part of the format and were not used: {', '.join(keys[:20])}."
        if keys
        else ""
    )
