"""What a filter observes."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Shaped

from simtrack_jax.errors import InputError


class Signals(eqx.Module):
    """Observations with time on the first axis. Any field may be None, and NaN means missing.

    `signals[k]` is one step, and `signals[a:b]` a stretch of them.

    Attributes:
        nodes: M0 samples a node and step.
        edges: M1 samples a candidate edge and step, signed along the edge's direction.
        counts: the numbers of edges and of triangles.
        elapsed: the number of transitions before each step; 1 if None. A run that starts afresh
            makes no transition before its first step, whatever is given there.
        known_edges: 1 for present, 0 for absent, NaN for unknown. An (E,) array holds at every step.
        inputs: what else is known at each step, in any shape, for a `Tracker`'s rates or a `Measurement`.
    """

    nodes: Float[Array, "*K N M0"] | None
    edges: Float[Array, "*K E M1"] | None
    counts: Float[Array, "*K 2"] | None
    elapsed: Float[Array, "*K"] | None
    known_edges: Float[Array, "*K E"] | None
    inputs: Shaped[Array, "..."] | None

    def __init__(
        self,
        nodes: Any = None,
        edges: Any = None,
        *,
        counts: Any = None,
        elapsed: Any = None,
        known_edges: Any = None,
        inputs: Any = None,
    ) -> None:
        self.nodes = as_real("nodes", nodes)
        self.edges = as_real("edges", edges)
        self.counts = as_real("counts", counts)
        self.elapsed = as_real("elapsed", elapsed)
        known = as_real("known_edges", known_edges)
        samples = self.edges if self.nodes is None else self.nodes
        if known is not None and known.ndim == 1 and samples is not None:
            broadcast = np.broadcast_to if isinstance(known, np.ndarray) else jnp.broadcast_to
            known = broadcast(known, (*samples.shape[:-2], len(known)))
        self.known_edges = known
        self.inputs = as_inputs(inputs)

    def __getitem__(self, steps: Any) -> Self:
        return jax.tree.map(lambda field: field[steps], self)

    def __len__(self) -> int:
        return max((len(field) for field in jax.tree.leaves(self)), default=0)

    def __iter__(self) -> Any:
        return (self[step] for step in range(len(self)))  # JAX arrays never raise IndexError

    def replace(self, **fields: Any) -> Self:
        """A copy with some fields changed: `signals.replace(counts=None)` drops the counts."""
        return type(self)(**{**vars(self), **fields})


def as_inputs(values: Any) -> Any:
    """As `as_real`, but integers stay integers, so that a condition's number can index an array."""
    real = as_real("inputs", values)
    if real is None or np.ma.is_masked(values):
        return real
    values = values if isinstance(values, jax.Array) else np.asarray(values)
    return values if values.dtype.kind in "iu" else real


def as_real(name: str, values: Any) -> Any:
    """A floating-point array with NaN for masked entries. NumPy input stays on the host."""
    if values is None:
        return None
    if not isinstance(values, jax.Array):
        try:
            values = np.ma.asarray(values)
            values = values.astype(np.float64) if values.dtype == object else values
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a rectangular array of numbers: {error}") from error
    if not any(jnp.issubdtype(values.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise InputError(f"{name} must hold real numbers; got {values.dtype}.")
    if values.dtype not in (np.float32, np.float64):
        values = values.astype(float)
    return values if isinstance(values, jax.Array) else np.asarray(values.filled(np.nan))
