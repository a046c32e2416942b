"""Signatures and fields with their types and shapes, as the source writes them.

At run time a shape would be lost in a union that differs between versions of Python and JAX.
"""

import ast
import copy
import dataclasses
import enum
import functools
import inspect
import re
import sys
import textwrap
from typing import Any

_PACKAGE = "simtrack_jax"
_WIDTH = 100


def declaration(name: str, value: Any) -> str:
    """A function's signature, a property's type, or a class's fields and constructor. Else nothing."""
    if inspect.isclass(value):
        return _class(name, value)
    function = getattr(value, "fget", None) or getattr(value, "func", None)
    if function is not None:
        return f"{name}: {_type(_definition(function).returns, function.__module__)}"
    return _function(name, value) if inspect.isroutine(value) else ""


def _function(name: str, function: Any, indent: str = "") -> str:
    function = inspect.unwrap(function)
    node, defaults = _definition(function), inspect.signature(function).parameters
    arguments = node.args
    listed = [
        ("", one) for one in (*arguments.posonlyargs, *arguments.args) if one.arg not in ("self", "cls")
    ]
    listed += [("*", arguments.vararg)] * bool(arguments.vararg or arguments.kwonlyargs)
    listed += [("", one) for one in arguments.kwonlyargs] + [("**", arguments.kwarg)] * bool(arguments.kwarg)
    words = []
    for stars, one in listed:
        words.append(
            stars if one is None else f"{stars}{one.arg}: {_type(one.annotation, function.__module__)}"
        )
        if one is not None and one.arg in defaults:
            words[-1] += _default(defaults[one.arg].default)
    returns = f" -> {_type(node.returns, function.__module__)}"
    if len(line := f"{indent}def {name}({', '.join(words)}){returns}") <= _WIDTH:
        return line
    return textwrap.indent(
        "\n".join([f"def {name}(", *(f"    {word}," for word in words), f"){returns}"]), indent
    )


def _class(name: str, kind: type) -> str:
    node = _definition(kind)
    if kind.__base__.__name__ == kind.__name__:  # the same class in a lower layer, which has the fields
        return _class(name, kind.__base__)
    bases = ", ".join(map(ast.unparse, node.bases))
    if bases.startswith("_"):
        bases = next(base.__name__ for base in kind.__mro__[1:] if not base.__name__.startswith("_"))
    header = f"class {name}({bases})" if bases else f"class {name}"
    if issubclass(kind, enum.Enum):
        return "\n    ".join([f"{header}:", *(member.name for member in kind)])
    defaults = getattr(kind, "_field_defaults", {})
    if dataclasses.is_dataclass(kind):
        defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    fields: dict[str, str] = {}
    for base in (base for base in reversed(kind.__mro__) if base.__module__.startswith(_PACKAGE)):
        for line in _definition(base).body:
            if isinstance(line, ast.AnnAssign) and not (key := ast.unparse(line.target)).startswith("_"):
                written = _type(line.annotation, base.__module__)
                if not written.startswith("ClassVar"):
                    fields[key] = f"    {key}: {written}{_default(defaults.get(key, dataclasses.MISSING))}"
                elif base is kind:
                    fields[key] = f"    {key}: {written}{_default(getattr(kind, key))}"
    lines = list(fields.values())
    if any(getattr(line, "name", None) == "__init__" for line in node.body):
        lines.append(_function("__init__", vars(kind)["__init__"], "    "))
    return "\n".join([header + ":" * bool(lines), *lines])


def _default(value: Any) -> str:
    if value is inspect.Parameter.empty or value is dataclasses.MISSING:
        return ""
    text = str(value) if isinstance(value, enum.Enum) else getattr(value, "__name__", None) or repr(value)
    return f" = {text if len(text) < 40 and ' at 0x' not in text else '...'}".replace("'", '"')


def _type(annotation: ast.expr | None, module: str) -> str:
    if annotation is None:
        return "Any"
    text = ast.unparse(_Aliases(module).visit(copy.deepcopy(annotation)))
    return re.sub(r"' ?([^']*)'", r'"\1"', text)


class _Aliases(ast.NodeTransformer):
    """Writes out the package's own aliases, which a reader cannot look up, and its quoted types."""

    def __init__(self, module: str) -> None:
        self.module = module

    def visit_Name(self, node: ast.Name) -> Any:
        for line in _tree(self.module).body if node.id[0].isupper() else ():
            if isinstance(line, ast.Assign) and ast.unparse(line.targets[0]) == node.id:
                return node if isinstance(line.value, ast.Call) else self.visit(copy.deepcopy(line.value))
            ours = isinstance(line, ast.ImportFrom) and (line.module or "").startswith(_PACKAGE)
            if ours and any(alias.name == node.id for alias in line.names):
                return _Aliases(line.module).visit(node)
        return node

    def visit_Constant(self, node: ast.Constant) -> Any:
        return self.visit(ast.parse(node.value, mode="eval").body) if isinstance(node.value, str) else node

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        outer = ast.unparse(node.value)
        if outer == "Annotated":
            return self.visit(node.slice.elts[0])
        return (
            node
            if outer in ("Bool", "Float", "Int", "Key", "Literal", "Real", "Shaped")
            else self.generic_visit(node)
        )


@functools.cache
def _tree(module: str) -> ast.Module:
    return ast.parse(inspect.getsource(sys.modules[module]))


def _definition(value: Any) -> Any:
    """The node of a class, or of a function or method. Of overloads, the last."""
    node: Any = _tree(value.__module__)
    for name in value.__qualname__.split("."):
        node = [line for line in node.body if getattr(line, "name", None) == name][-1]
    return node
