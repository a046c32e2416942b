"""Writes docs/api.md from the source: python -m docs.reference"""

import dataclasses
import enum
import functools
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import simtrack_jax as st
from docs import declarations
from simtrack_jax import options

PAGE = Path(__file__).with_name("api.md")
_INTRODUCTION = """# API reference

`import simtrack_jax as st`. The names on this page are the public ones, and later releases keep them working.
`python -m docs.reference` writes the page from the source.

Shapes are in [jaxtyping's notation](https://docs.kidger.site/jaxtyping/): `Float[Array, "K E"]` is a JAX
array of K × E real numbers. `""` is a scalar, and `*K` stands for any leading axes, or none.

| axis | counts |
|---|---|
| K | steps |
| N, E, T | nodes, candidate edges and candidate triangles |
| D | E + T: the edges, and then the triangles |
| M, M0, M1 | samples a step: of any signal, of a node and of an edge |

Any other letter is a length that the arrays of one class or call share.
"""


def public_objects() -> dict[str, Any]:
    """Every public module, class, function and method, under its shortest name."""
    outer = dict(_contents("st", st, [st]))
    classes = [value for value in outer.values() if inspect.isclass(value)]
    found = {}
    for name, value in outer.items():
        found[name] = value
        if inspect.isclass(value):
            found |= {f"{name}.{key}": member for key, member in _members(value, classes)}
    return found


def signature(value: Any) -> inspect.Signature | None:
    """The parameters without their types, or None for what is not called."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, BaseException | int | enum.Enum)):
        return None
    parameters = inspect.signature(value).parameters.values()
    return inspect.Signature([_bare(parameter) for parameter in parameters if parameter.name != "self"])


def page() -> str:
    parts = [_INTRODUCTION]
    for name, value in public_objects().items():
        is_member = name.rpartition(".")[0].rpartition(".")[2][:1].isupper()
        depth = 2 if inspect.ismodule(value) else 4 if is_member else 3
        parts.append(f"{'#' * depth} `{name}`\n")
        if declared := declarations.declaration(name.rpartition(".")[2], value):
            parts.append(_code(declared))
        if text := _description(value):
            parts.append(text + "\n")
    parts.append("## Options\n\nThe keywords behind `**given` and `**reading`. Each may be left out.\n")
    groups = options.ModelOptions, options.RunOptions, options.ReadOptions, options.TrackOptions
    return "\n".join([*parts, *(_code(declarations.declaration(one.__name__, one)) for one in groups)])


def _code(text: str) -> str:
    return f"```python notest\n{text}\n```\n"


def _contents(prefix: str, module: ModuleType, seen: list[Any]) -> Iterator[tuple[str, Any]]:
    values = {f"{prefix}.{name}": getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    values = {name: value for name, value in values.items() if not any(value is other for other in seen)}
    seen.extend(values.values())
    yield prefix, module
    yield from ((name, value) for name, value in values.items() if not inspect.ismodule(value))
    for name, value in values.items():
        if inspect.ismodule(value):
            yield from _contents(name, value, seen)


def _members(kind: type, public: list[type]) -> Iterator[tuple[str, Any]]:
    """The methods and properties of a class, but for those that a public base describes."""
    bases = [base for base in kind.__mro__[1:] if base in public]
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        ours = owner.__module__.startswith(st.__name__) and not name.startswith("_")
        member = getattr(kind, name, None)
        described_anew = owner is kind and inspect.isroutine(member) and member.__doc__
        is_code = isinstance(member, property | functools.cached_property) or inspect.isroutine(member)
        if ours and is_code and (described_anew or not any(hasattr(base, name) for base in bases)):
            yield name, member


def _bare(parameter: inspect.Parameter) -> inspect.Parameter:
    return parameter.replace(annotation=inspect.Parameter.empty)


def _description(value: Any) -> str:
    """The docstring, with its `Args:` and `Attributes:` as lists."""
    text = inspect.cleandoc(value.__doc__ or "")
    if dataclasses.is_dataclass(value) and text.startswith(f"{value.__name__}("):
        return ""
    text = re.sub(r"^(Args|Attributes):\n", r"\1:\n\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\*{0,2}\w+(?:, \w+)*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {8}", "  ", text, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
