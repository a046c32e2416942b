"""Checks of the signals: errors where the values can be seen, and a flag where they are traced."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from simtrack_jax.errors import InputError
from simtrack_jax.model import Signals
from simtrack_jax.model.signals import as_real
from simtrack_jax.topology import Candidates, Complex

MAX_ELAPSED = 2**30  # fits an int32

_REQUIREMENTS = {
    "nodes": "Signals must be finite",
    "edges": "Signals must be finite",
    "counts": "Counts must lie between 0 and the numbers of candidates, {E:,} edges and {T:,} triangles, "
    "with no more triangles than that many edges can form",
    "elapsed": f"It must be a whole number of transitions from 0 to {MAX_ELAPSED:,}",
    "known_edges": "A known edge must be 1 or 0",
    "inputs": "Inputs must be finite",
}


def check(candidates: Candidates, signals: Signals, *, sequence: bool) -> None:
    """Raise an `InputError` for a wrong shape, or for an impossible value that is not traced."""
    if not isinstance(signals, Signals):
        raise InputError(f"Expected Signals, got {type(signals).__name__}. Wrap it: Signals(nodes, edges).")
    given = {name: field for name, field in vars(signals).items() if field is not None}
    if not given:
        raise InputError("The signals are empty. Give node signals, edge signals or counts.")
    _check_shapes(candidates, given, sequence)
    for name, field in given.items():
        if isinstance(field, jax.core.Tracer):
            continue
        # An accelerator looks at its own samples, and sends back one flag. The other fields are small.
        on_host = isinstance(field, np.ndarray) or next(iter(field.devices())).platform == "cpu"
        xp, values = (np, np.asarray(field)) if on_host or name not in ("nodes", "edges") else (jnp, field)
        with np.errstate(invalid="ignore"), jax.ensure_compile_time_eval():
            wrong = _impossible(xp, candidates, name, values)
            found = bool(wrong.any())
        if found:
            values = np.asarray(values)
            place = tuple(np.argwhere(wrong)[0].tolist())
            shown = values[place[:-1]].tolist() if name == "counts" else values[place]
            requirement = _REQUIREMENTS[name].format(E=candidates.num_edges, T=candidates.num_triangles)
            raise InputError(
                f"{name}{list(place)} is {shown}. {requirement}. Correct it, or use NaN for missing."
            )


def screen(candidates: Candidates, now: Signals) -> tuple[Signals, Int[Array, ""], Bool[Array, ""]]:
    """One step with its impossible values missing, its transitions, and whether there were any such."""
    fields, faulty = {}, jnp.zeros((), bool)
    for name, values in vars(now).items():
        if values is not None:
            wrong = _impossible(jnp, candidates, name, values)
            fields[name] = jnp.where(wrong, jnp.nan, values) if values.dtype.kind == "f" else values
            faulty |= wrong.any()
    elapsed = fields.get("elapsed", 1)
    return Signals(**fields), jnp.where(jnp.isnan(elapsed), 1, elapsed).astype(jnp.int32), faulty


def _impossible(xp: ModuleType, candidates: Candidates, name: str, values: Any) -> Any:
    if name == "counts":
        edges, triangles = values[..., 0], values[..., 1]
        # An expected count need not be whole, so each is rounded in its favour.
        crowded = xp.floor(triangles) > _most_triangles(xp, xp.ceil(xp.maximum(edges, 0))) * (1 + 1e-6)
        too_many = xp.stack(
            [edges > candidates.num_edges, (triangles > candidates.num_triangles) | crowded], -1
        )
        return (values < 0) | too_many
    if name == "elapsed":
        return (values < 0) | (values > MAX_ELAPSED) | (xp.floor(values) < values)
    if name == "known_edges":
        return ~xp.isnan(values) & (values != 0) & (values != 1)
    return xp.isinf(values)


def _most_triangles(xp: ModuleType, edges: Any) -> Any:
    """Kruskal–Katona: the best use of so many edges is a clique, and one more node joined to part of it."""
    clique = xp.floor((1 + xp.sqrt(1 + 8 * edges)) / 2)
    spare = edges - clique * (clique - 1) / 2
    return clique * (clique - 1) * (clique - 2) / 6 + spare * (spare - 1) / 2


def _check_shapes(candidates: Candidates, given: dict[str, Any], sequence: bool) -> None:
    edges = ("edges", candidates.num_edges)
    layouts: dict[str, list[tuple[str, int | None]]] = {
        "nodes": [("nodes", candidates.num_nodes), ("samples", None)],
        "edges": [edges, ("samples", None)],
        "counts": [("levels", 2)],
        "elapsed": [],
        "known_edges": [edges],
        "inputs": [("values", None)] * (np.ndim(given.get("inputs", 0)) - sequence),
    }
    steps = None
    for name, field in given.items():
        axes = [("steps", steps)] * sequence + layouts[name]
        fits = field.ndim == len(axes) and all(
            found > 0 and size in (None, found) for (_, size), found in zip(axes, field.shape, strict=True)
        )
        if not fits:
            expected = ", ".join(axis if size is None else f"{size} {axis}" for axis, size in axes)
            hint = "Check the order of the axes, and that none is empty."
            if field.ndim == len(axes) - 1 and name in ("nodes", "edges"):
                hint = "For one sample a step, add an axis: values[..., None]."
            elif field.ndim == len(axes) + 1:
                hint = (
                    "For several trials use batch or jax.vmap." if sequence else "Give one step: signals[k]."
                )
            raise InputError(f"{name} must have shape ({expected}); got {field.shape}. {hint}")
        steps = len(field) if sequence else None


def check_known(candidates: Candidates, known: Complex) -> Complex:
    """A complex to start from, as real numbers. Probabilities are allowed."""
    if not isinstance(known, tuple) or len(known) != 2:
        raise InputError(
            f"Start from a run's .state or Complex(edges, triangles); got {type(known).__name__}."
        )
    edges, triangles = (as_real("The known complex", level) for level in known)
    expected = (candidates.num_edges,), (candidates.num_triangles,)
    if (edges.shape, triangles.shape) != expected:
        raise InputError(
            f"The known complex must have shapes {expected}; got {edges.shape, triangles.shape}."
        )
    if not any(isinstance(level, jax.core.Tracer) for level in (edges, triangles, candidates.triangle_edges)):
        on_edges, on_triangles = np.asarray(edges), np.asarray(triangles)
        bound = on_edges[candidates.triangle_edges].min(axis=1)
        if not (
            ((on_edges >= 0) & (on_edges <= 1)).all()
            and ((on_triangles >= 0) & (on_triangles <= bound)).all()
        ):
            raise InputError("The known complex must lie between 0 and 1, with no triangle above its edges.")
    return Complex(edges, triangles)
