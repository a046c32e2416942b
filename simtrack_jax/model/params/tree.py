"""`Params`: every number of the model, as one pytree."""

import dataclasses
import fnmatch
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import tomli_w
from jaxtyping import Array, Bool

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.model.params.declarations import Domain, Parameter, as_leaf, as_value
from simtrack_jax.model.params.migration import migrated
from simtrack_jax.model.params.sections import (
    Barrier,
    Dynamics,
    EdgeSignal,
    Initial,
    NodeSignal,
    Persistence,
    Structural,
    Variance,
    with_implied,
)
from simtrack_jax.model.params.terms import TermPrior

FORMAT_VERSION = 3
_MAX_FILE_BYTES = 200_000_000  # three rates for each triple of 250 nodes
_SECTIONS: dict[str, Any] = {
    "dynamics": Dynamics,
    "initial": Initial,
    "variance": Variance,
    "barrier": Barrier,
    "node_signal": NodeSignal,
    "edge_signal": EdgeSignal,
    "structural": Structural,
    "terms": TermPrior,
    "persistence": Persistence,
}
_DECLARED: dict[str, Parameter] = {
    f"{name}.{field.name}": field.metadata["parameter"]
    for name, section in _SECTIONS.items()
    for field in dataclasses.fields(section)
}


class Params(eqx.Module):
    """The model's parameters, with the same tree as the TOML file.

    `Params()` holds the defaults, and `Params(dynamics={"edge_birth": 0.1})` changes some of them.
    A rate in `dynamics` or `initial` is one number, or one for each candidate of its level.
    `extra` maps names to a user's own parameters: numbers, arrays, or pytrees such as an Equinox network.
    """

    dynamics: Dynamics
    initial: Initial
    variance: Variance
    barrier: Barrier
    node_signal: NodeSignal
    edge_signal: EdgeSignal
    structural: Structural
    terms: TermPrior
    persistence: Persistence
    extra: dict[str, Any]

    def __init__(self, **sections: Any) -> None:
        values = flatten(sections)
        for name, section in _SECTIONS.items():
            setattr(self, name, section(**_under(name, values)))
        self.extra = _under("extra", values)

    def replace(self, values: Mapping[str, Any]) -> Self:
        """A copy with `values`, which may be nested or have dotted keys such as "dynamics.edge_birth"."""
        return type(self)(**{**self.to_dict(), **flatten(values)})

    def to_dict(self) -> dict[str, Any]:
        """Every parameter under its dotted key."""
        return _dotted({field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    def select(self, patterns: str | Iterable[str]) -> tuple[str, ...]:
        """The dotted keys that match any of `patterns`, such as "dynamics.*" or a section's name."""
        keys, chosen = list(self.to_dict()), set()
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            matches = fnmatch.filter(keys, pattern) or fnmatch.filter(keys, f"{pattern}.*")
            if not matches:
                raise unknown_name("parameter", pattern, keys)
            chosen.update(matches)
        return tuple(key for key in keys if key in chosen)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file. What it leaves out keeps its default."""
        return cls(**read_values(path))

    def save(self, path: PathLike) -> None:
        """Write every parameter as TOML."""
        write_values(self.to_dict(), path)


def declared(*sections: str) -> dict[str, Parameter]:
    """The declarations of the parameters in these sections, or in all, by dotted key."""
    return {key: one for key, one in _DECLARED.items() if not sections or key.partition(".")[0] in sections}


def with_defaults(params: Params, declarations: Mapping[str, Parameter]) -> Params:
    """`params` with the declared parameters that it lacks, once those that it has are in their domains."""
    values = params.to_dict()
    missing = {key: one.default for key, one in declarations.items() if key not in values}
    if strays := [key for key in missing if not key.startswith("extra.")]:
        raise InputError(f'Declare a parameter of your own as "extra.{strays[0]}", not as "{strays[0]}".')
    for key in declarations.keys() - _DECLARED.keys():
        declarations[key].domain.check(key, values[key] if key in values else as_value(missing[key]))
    # Not `replace`, which would refuse a built-in value that finite differences have moved past its bound.
    extra = params.extra | _under("extra", flatten(missing))
    return eqx.tree_at(lambda tree: tree.extra, params, extra) if missing else params


def outside_domains(params: Params, declarations: Mapping[str, Parameter]) -> Bool[Array, ""]:
    """Whether any declared parameter is impossible. This is the check that traced values get."""
    values, outside = params.to_dict(), jnp.zeros((), bool)
    for domain in Domain:
        leaves = jax.tree.leaves([values[key] for key, one in declarations.items() if one.domain is domain])
        if leaves:
            outside |= ~domain.holds(jnp.concatenate(list(map(jnp.ravel, leaves)))).all()
    return outside


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Checked values under dotted keys, from a nested or dotted mapping."""
    flat = {}
    for key, value in _dotted(values).items():
        if key not in _DECLARED and not key.startswith("extra."):
            raise unknown_name("parameter", key, _DECLARED)
        try:
            flat[key] = as_leaf(value) if key in _DECLARED else as_value(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        (_DECLARED[key].domain if key in _DECLARED else Domain.REAL).check(key, flat[key])
    return flat


def read_values(source: PathLike | Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that a TOML file or a mapping states or implies, and no others, under dotted keys."""
    document = dict(source) if isinstance(source, Mapping) else _read_toml(Path(source))
    version = document.pop("format_version", FORMAT_VERSION if isinstance(source, Mapping) else 1)
    if isinstance(version, str):
        raise InputError(
            f"format_version is the text {version!r}. Write it, and every number, without quotes."
        )
    if type(version) is not int or version < 1:
        raise InputError(f"format_version must be a whole number from 1; got {version!r}.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The parameters have format version {version!r}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade simtrack_jax to read a newer file."
        )
    values = flatten(document if version == FORMAT_VERSION else migrated(_dotted(document)))
    for key, value in values.items():
        if not eqx.is_array(value):
            raise InputError(
                f"The parameter {key} must be a number or an array here. For a pytree use a Tracker and fit."
            )
        if _is_batch(key, value):
            each = ", or a list with one for each simplex" * _DECLARED[key].per_simplex
            each += ", or a list with one for each family of terms" * _DECLARED[key].per_family
            raise InputError(f"The parameter {key} must be one number{each}; got {value}.")
    return with_implied(values)


def stated_version(path: PathLike) -> Any:
    """A file that states none was valid under version 1."""
    return _read_toml(Path(path)).get("format_version", 1)


def write_values(values: Mapping[str, Any], path: PathLike) -> None:
    """Write these parameters, and no others, as TOML."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for key, value in flatten(values).items():
        section, name = key.split(".", 1)
        if not eqx.is_array(value):
            raise InputError(
                f"{key} is a pytree, and a parameter file holds only numbers and arrays. "
                "Save these parameters with equinox.tree_serialise_leaves."
            )
        if _is_batch(key, value):
            raise InputError(f"{key} has shape {value.shape}: this is a batch. Save one set at a time.")
        document.setdefault(section, {})[name] = np.asarray(value).tolist()
    with replacing(path) as scratch:
        scratch.write_text(tomli_w.dumps(document), encoding="utf-8")


def _is_batch(key: str, value: np.ndarray) -> bool:
    return key in _DECLARED and value.ndim > (_DECLARED[key].per_simplex or _DECLARED[key].per_family)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError(f"{path} is over {_MAX_FILE_BYTES:,} bytes, too large for a parameter file.")
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the parameters in {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a TOML parameter file in UTF-8: {error}.") from error


def _dotted(sections: Mapping[str, Any]) -> dict[str, Any]:
    flat = {}
    for name, section in sections.items():
        if str(name).startswith("extra."):  # a value, even if it is a mapping or a module
            flat[name] = section
            continue
        if dataclasses.is_dataclass(section):
            section = {field.name: getattr(section, field.name) for field in dataclasses.fields(section)}
        if isinstance(section, Mapping):
            flat.update({f"{name}.{key}": value for key, value in section.items()})
        else:
            flat[str(name)] = section
    return flat


def _under(section: str, values: Mapping[str, Any]) -> dict[str, Any]:
    prefix = f"{section}."
    return {key.removeprefix(prefix): value for key, value in values.items() if key.startswith(prefix)}
