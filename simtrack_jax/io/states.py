"""The states of some recordings as a file: their arrays, and the recordings' names as JSON."""

import dataclasses
import json
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data.groups import as_name
from simtrack_jax.data.states import States
from simtrack_jax.errors import InputError
from simtrack_jax.io.archive import write_archive

KIND = "states"
_AS_JSON = ("timezone", "settings", "notes")
_BY_NAME = ("groups", "subjects", "covariates")
_ARRAYS = [field.name for field in dataclasses.fields(States) if field.name not in _AS_JSON + _BY_NAME]


def save_states(states: States, path: PathLike) -> None:
    design = {key: getattr(states, key) for key in _AS_JSON}
    design["recordings"] = [
        [name, *(getattr(states, key)[name] for key in _BY_NAME)] for name in states.groups
    ]
    write_archive(path, KIND, {key: getattr(states, key) for key in _ARRAYS} | {"design": json.dumps(design)})


def unpack_states(arrays: dict[str, np.ndarray]) -> States:
    """The states in `arrays`, out of which it takes those that it uses."""
    try:
        design = json.loads(arrays.pop("design").item())
        fields: dict[str, Any] = {key: arrays.pop(key) for key in _ARRAYS}
        fields |= {
            "timezone": design["timezone"],
            "settings": dict(design["settings"]),
            "notes": tuple(design["notes"]),
        }
        kinds: list[Any] = [as_name, as_name, dict]
        for at, (key, kind) in enumerate(zip(_BY_NAME, kinds, strict=True), 1):
            fields[key] = {as_name(row[0]): kind(row[at]) for row in design["recordings"]}
    except (IndexError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"this file of states is damaged ({error!r}). Write it again.") from error
    return States(**fields)
