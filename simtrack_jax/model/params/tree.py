"""`Params`: every number of the model, as one pytree."""

import dataclasses
import fnmatch
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import equinox as eqx
import numpy as np
import tomli_w

from simtrack_jax.atomic import PathLike, replacing
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.model.params.domains import Domain, as_leaf
from simtrack_jax.model.params.sections import Barrier, Dynamics, EdgeSignal, Initial, NodeSignal, Variance
from simtrack_jax.model.params.structural import Structural

FORMAT_VERSION = 1
_MAX_FILE_BYTES = 50_000_000
_SECTIONS: dict[str, Any] = {
    "dynamics": Dynamics,
    "initial": Initial,
    "variance": Variance,
    "barrier": Barrier,
    "node_signal": NodeSignal,
    "edge_signal": EdgeSignal,
    "structural": Structural,
}
_DOMAINS: dict[str, Domain] = {
    f"{name}.{field.name}": field.metadata["domain"]
    for name, section in _SECTIONS.items()
    for field in dataclasses.fields(section)
}


class Params(eqx.Module):
    """The model's parameters, with the same tree as the TOML file.

    `Params()` holds the defaults, and `Params(dynamics={"edge_birth": 0.1})` changes some of them.
    `extra` maps names to the unconstrained parameters of a user's own method or measurement.
    """

    dynamics: Dynamics
    initial: Initial
    variance: Variance
    barrier: Barrier
    node_signal: NodeSignal
    edge_signal: EdgeSignal
    structural: Structural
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


def domain_of(key: str) -> Domain:
    if key.startswith("extra."):
        return Domain.REAL
    if key not in _DOMAINS:
        raise unknown_name("parameter", key, _DOMAINS)
    return _DOMAINS[key]


def flatten(values: Mapping[str, Any]) -> dict[str, Any]:
    """Checked values under dotted keys, from a nested or dotted mapping."""
    flat = {}
    for key, value in _dotted(values).items():
        domain = domain_of(key)
        try:
            flat[key] = as_leaf(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        domain.check(key, flat[key])
    return flat


def read_values(source: PathLike | Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that a TOML file or a mapping states, and no others, under dotted keys."""
    document = dict(source) if isinstance(source, Mapping) else _read_toml(Path(source))
    version = document.pop("format_version", FORMAT_VERSION)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"The parameters have format version {version!r}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade simtrack_jax to read a newer file."
        )
    values = flatten(document)
    for key, value in values.items():
        if value.ndim and key in _DOMAINS:
            raise InputError(f"The parameter {key} must be one number; got {value}.")
    return values


def write_values(values: Mapping[str, Any], path: PathLike) -> None:
    """Write these parameters, and no others, as TOML."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for key, value in flatten(values).items():
        section, name = key.split(".", 1)
        if value.ndim and section != "extra":
            raise InputError(f"{key} has shape {value.shape}: this is a batch. Save one set at a time.")
        document.setdefault(section, {})[name] = np.asarray(value).tolist()
    with replacing(path) as scratch:
        scratch.write_text(tomli_w.dumps(document), encoding="utf-8")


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
