"""A test for change as a file: its arrays, and its tables as CSV."""

import dataclasses
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.errors import InputError
from simtrack_jax.io.archive import write_archive

KIND = "changes"
_SCALARS = {"p_value": "f", "alpha": "f", "timezone": "U"}


def save_change_test(test: ChangeTest, path: PathLike) -> None:
    write_archive(path, KIND, vars(test) | {"notes": np.array(test.notes, str)})


def unpack_change_test(arrays: dict[str, np.ndarray]) -> ChangeTest:
    """The test in `arrays`, out of which it takes those that it uses."""
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(ChangeTest):
        if field.name in arrays:
            fields[field.name] = arrays.pop(field.name)
        elif field.default is field.default_factory:  # it has neither
            raise InputError(f"a file of changes needs the key {field.name}.")
    for name in _SCALARS.keys() & fields.keys():
        if fields[name].ndim or fields[name].dtype.kind != _SCALARS[name]:
            raise InputError(
                f"{name} must be one value; got shape {fields[name].shape} of {fields[name].dtype}."
            )
        fields[name] = fields[name].item()
    fields["notes"] = np.ravel(fields.get("notes", ()))
    return ChangeTest(**fields)
