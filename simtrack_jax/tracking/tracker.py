"""`Tracker`: candidates, a method and a measurement model, as pure functions of parameters and signals."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.filters import Belief, Estimate, Method, resolve_method
from simtrack_jax.model import Measurement, Params, Signals
from simtrack_jax.model.measurements import Similarity, resolve_measurement
from simtrack_jax.model.measurements.smoothness.fusion import Fusion
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking import scan, screening
from simtrack_jax.tracking.scan import State, Track
from simtrack_jax.tracking.smoother import smooth


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Tracker:
    """Tracks a complex on `candidates`. Its methods are compiled, and work under `jit`, `grad` and `vmap`.

    The belief filter works in the precision of the signals; the Gaussian filters need float64.

    Args:
        method: "belief", "rls", "cm", "ekf", "iekf", "laplace", or a `Method`.
        measurement: "curl", "similarity", "sem", "volterra", "sem-lag", "volterra-lag", or a `Measurement`.
        fusion: with "similarity", builds the edge signals from the node signals. See `Similarity`.
    """

    candidates: Candidates
    method: Method
    measurement: Measurement

    def __init__(
        self,
        candidates: Candidates,
        *,
        method: str | Method = "belief",
        measurement: str | Measurement = "curl",
        fusion: str | Fusion | None = None,
    ) -> None:
        if not isinstance(candidates, Candidates):
            raise InputError(
                f"Expected Candidates, got {type(candidates).__name__}. Try Candidates.complete(N)."
            )
        measurement = resolve_measurement(measurement)
        if fusion is not None:
            if not isinstance(measurement, Similarity):
                raise InputError(
                    'A fusion needs measurement="similarity". Fused signals have no direction, so their '
                    "curl would depend on how the nodes are numbered, and the other models do not read them."
                )
            measurement = Similarity(fusion=fusion)
        vars(self).update(candidates=candidates, method=resolve_method(method), measurement=measurement)
        self.method.check(candidates)

    def check(self, signals: Signals) -> None:
        """Raise an `InputError` if a sequence of `signals` does not suit this tracker. `filter` calls it."""
        screening.check(self.candidates, signals, sequence=True)
        self.measurement.check(signals)

    def init(self, params: Params, known: Complex | None = None) -> State:
        """The state before any data: from `params.initial`, or a complex `known` at the first step."""
        dtype = self._dtype(None)
        if known is not None:
            known = _cast(screening.check_known(self.candidates, known), dtype)
        return _init(self.method, self.candidates, _cast(_checked(params), dtype), known)

    def step(self, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
        """Predict and update with one step's `signals`. This is what `filter` scans."""
        screening.check(self.candidates, signals, sequence=False)
        self.measurement.check(jax.tree.map(lambda field: field[None], signals))
        return scan.advance(*self._arguments(params, state, signals))

    def filter(
        self,
        params: Params,
        signals: Signals,
        *,
        state: State | Complex | None = None,
        keep: Iterable[str] | None = None,
    ) -> Track:
        """The estimate at each step from the signals up to it.

        Args:
            state: an earlier run's `.state` to go on from, or a complex known to hold at the first step.
            keep: the fields of `Track` to store, such as ("edges",). The status is always kept.
        """
        self.check(signals)
        keep = scan.FIELDS if keep is None else (keep,) if isinstance(keep, str) else tuple(keep)
        for name in keep:
            if name not in (*scan.FIELDS, "state"):
                raise unknown_name("field to keep", name, scan.FIELDS)
        return scan.run(*self._arguments(params, state, signals), tuple(sorted({*keep, "status"})))

    def smooth(self, params: Params, signals: Signals, *, state: State | Complex | None = None) -> Track:
        """The estimate at each step from the whole recording. Its `.state` is the filter's."""
        if not isinstance(self.method, Belief):
            raise InputError('Only the belief filter can smooth. Use method="belief", or filter instead.')
        self.check(signals)
        return smooth(*self._arguments(params, state, signals))

    def _arguments(
        self, params: Params, state: State | Complex | None, signals: Signals
    ) -> tuple[scan.Parts, Params, State, Signals]:
        """Everything in one precision, so that new values never cause a new trace."""
        if not isinstance(state, State):
            state = self.init(params, state)
        else:
            fresh = _blank_state(self.method, self.candidates, _cast(_checked(params), self._dtype(None)))
            if jax.tree.map(jnp.shape, state) != jax.tree.map(jnp.shape, fresh):
                raise InputError("The state comes from another method or other candidates. Start afresh.")
        parts = self.candidates, self.method, self.measurement
        params, start, signals = _cast((params, state, signals), self._dtype(signals))
        return parts, params, start, signals

    def _dtype(self, signals: Signals | None) -> Any:
        widest = jax.dtypes.canonicalize_dtype(np.float64)
        if self.method.needs_float64 and widest != np.float64:
            raise InputError(
                f'{type(self.method).__name__} needs float64. Call jax.config.update("jax_enable_x64", True) '
                "first, or work inside `with jax.enable_x64():`."
            )
        samples = [] if signals is None else jax.tree.leaves((signals.nodes, signals.edges))
        single = samples and all(field.dtype == np.float32 for field in samples)
        return np.float32 if single and not self.method.needs_float64 else widest


@eqx.filter_jit
def _init(method: Method, candidates: Candidates, params: Params, known: Complex | None) -> State:
    return State(method.init(candidates, params, known), jnp.zeros((), bool))


def _blank_state(method: Method, candidates: Candidates, params: Params) -> State:
    return eqx.filter_eval_shape(_init, method, candidates, params, None)


def _checked(params: Params) -> Params:
    if not isinstance(params, Params):
        raise InputError(f"Expected Params, got {type(params).__name__}. Try Params().replace(mapping).")
    for key, value in params.to_dict().items():
        if np.ndim(value) and not key.startswith("extra."):
            raise InputError(
                f"{key} has shape {value.shape}. For several parameter sets use batch or jax.vmap."
            )
    return params


def _cast(tree: PyTree, dtype: Any) -> PyTree:
    def cast(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            leaf = np.asarray(leaf)
        stale = leaf.dtype != dtype or getattr(leaf, "weak_type", False)
        return leaf.astype(dtype) if leaf.dtype.kind == "f" and stale else leaf

    return jax.tree.map(cast, tree)
