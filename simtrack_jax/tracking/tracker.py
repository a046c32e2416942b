"""`Tracker`: candidates, a method and a measurement model, as pure functions of parameters and signals."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from simtrack_jax.compiling import is_outermost, lean_jit
from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.filters import Estimate, Method, Status, resolve_method
from simtrack_jax.forking import refuse_fork
from simtrack_jax.memory import require_device_memory
from simtrack_jax.model import Measurement, Parameter, Params, Signals
from simtrack_jax.model.dynamics import check_shapes
from simtrack_jax.model.measurements import resolve_measurement
from simtrack_jax.model.measurements.smoothness.fusion import Fusion
from simtrack_jax.model.params.tree import declared, with_defaults
from simtrack_jax.model.rates import Rates, resolve_rates, unless_impossible
from simtrack_jax.model.signals import as_inputs
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking import forecasting, scan, screening, whole
from simtrack_jax.tracking.scan import State, Track

_COMPONENTS = "candidates", "method", "measurement", "rates"
_SUSPECT = Status.BAD_INPUT, Status.NOT_FINITE


# Not an equinox Module: that hashes by value, and `jax.jit(tracker.filter)` could not hash the candidates.
@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Tracker:
    """Tracks a complex on `candidates`. Its methods are compiled, and work under `jit`, `grad` and `vmap`.

    It is a pytree, so it can be an argument of a transformed function too.
    The belief filter works in the precision of the signals; the Gaussian filters need float64.

    Args:
        method: "belief", "rls", "cm", "ekf", "iekf", "laplace", or a `Method`.
        measurement: a name in docs/measurements.md, such as "curl" or "terms", or a `Measurement`.
        fusion: with "similarity", builds the edge signals from the node signals. See `Similarity`.
        rates: a function of the parameters and of `signals.inputs[k]`. It gives the rates of the move into
            step k, as in `{"dynamics.edge_birth": rate}`, and those that it leaves out stay as they are.
    """

    candidates: Candidates
    method: Method
    measurement: Measurement
    rates: Rates | None

    def __init__(
        self,
        candidates: Candidates,
        *,
        method: str | Method = "belief",
        measurement: str | Measurement = "curl",
        fusion: str | Fusion | None = None,
        rates: Rates | None = None,
    ) -> None:
        if not isinstance(candidates, Candidates):
            raise InputError(
                f"Expected Candidates, got {type(candidates).__name__}. Try Candidates.complete(N)."
            )
        measurement = resolve_measurement(measurement, fusion)
        components = candidates, resolve_method(method), measurement, resolve_rates(rates)
        vars(self).update(zip(_COMPONENTS, components, strict=True))
        self.method.check(candidates)

    def parameters(self) -> dict[str, Parameter]:
        """The declaration of every built-in parameter and of its components' own, by dotted key."""
        return {**declared(), **self.method.parameters(), **self.measurement.parameters()}

    def complete(self, params: Params) -> Params:
        """`params`, checked, with the defaults of the components' own parameters that it lacks."""
        refuse_fork()
        if not isinstance(params, Params):
            raise InputError(f"Expected Params, got {type(params).__name__}. Try Params().replace(mapping).")
        declarations = self.parameters()
        params = with_defaults(params, declarations)
        check_shapes(self.candidates, params, declarations)
        return params

    def check(self, signals: Signals) -> None:
        """Raise an `InputError` if a sequence of `signals` does not suit this tracker. `filter` calls it."""
        refuse_fork()
        screening.check(self.candidates, signals, sequence=True)
        self.measurement.check(signals)

    def init(self, params: Params, known: Complex | None = None) -> State:
        """The state before any data: from `params.initial`, or a complex `known` at the first step."""
        dtype = self._dtype(None)
        if known is not None:
            known = _cast(screening.check_known(self.candidates, known), dtype)
        return scan.start(self._resident(), _cast(self.complete(params), dtype), known)

    def step(self, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
        """Predict and update with one step's `signals`. This is what `filter` scans."""
        refuse_fork()
        after, estimate = _step(
            self._resident(), params, state if isinstance(state, State) else self.init(params, state), signals
        )
        # Shapes were checked as the step was traced, so only a value can still be wrong. These name it.
        if not isinstance(estimate.status, jax.core.Tracer) and int(estimate.status) in _SUSPECT:
            self.complete(params)
            screening.check(self.candidates, signals, sequence=False)
        return after, estimate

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
        return scan.run(
            self._resident(), *self._arguments(params, state, signals), frozenset({*keep, "status"})
        )

    def smooth(self, params: Params, signals: Signals, *, state: State | Complex | None = None) -> Track:
        """The estimate at each step from the whole recording. Its `.state` is the filter's."""
        require_smoother(self.method)
        self.check(signals)
        tracker, resumed = self._resident(), isinstance(state, State)
        params, state, signals = self._arguments(params, state, signals)
        if not whole.applies(self):
            return scan.smooth(tracker, params, state, signals)
        measured = whole.measure(tracker, signals, state.measurement if resumed else None)
        return whole.smooth(tracker, params, state, measured, resumed=resumed, steps=len(signals))

    def sample(
        self, key: PRNGKeyArray, params: Params, signals: Signals, *, state: State | Complex | None = None
    ) -> Complex:
        """One trajectory from the posterior, as (K, E) and (K, T) booleans that form a complex at each step.

        Under `jax.vmap` over keys the smoother runs once for all of them.
        """
        return self._sampler(params, signals, state)[0](key)

    def forecast(
        self, params: Params, state: State | Complex, steps: int = 1, *, inputs: Any = None
    ) -> Complex:
        """The probabilities at each of the next `steps`, as (steps, E) and (steps, T).

        Args:
            state: a run's `.state`, or the complex that holds now, as booleans or probabilities.
            inputs: those of the steps to come, for the tracker's rates.
        """
        if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
            raise InputError(f"steps must be a whole number, at least 1; got {steps!r}.")
        if (inputs := as_inputs(inputs)) is not None and inputs.shape[:1] != (steps,):
            raise InputError(f"steps is {steps}, and inputs needs a row for each; got shape {inputs.shape}.")
        size = self.candidates.num_edges + self.candidates.num_triangles
        require_device_memory(32.0 * steps * size, f"A forecast of {steps:,} steps", "Ask for fewer.")
        if isinstance(state, State):
            params, state, _ = self._arguments(params, state, Signals())
        else:
            now = screening.check_known(self.candidates, state)
            params, state = _cast((self.complete(params), now), self._dtype(None))
        inputs = _cast(inputs, self._dtype(None))
        return unless_impossible(*forecasting.forecast(self._resident(), params, state, int(steps), inputs))

    def _resident(self) -> "Tracker":
        """The tracker for an eager call, whose candidates are sent to the device once."""
        device = jax.config.jax_default_device  # type: ignore[attr-defined]
        placed = device is not None or not jax.sharding.get_abstract_mesh().empty
        if placed or not is_outermost():
            return self
        if "_on_device" not in vars(self):
            vars(self)["_on_device"] = jax.device_put(self.candidates)
        return self._with(candidates=vars(self)["_on_device"])

    def _with(self, **components: Any) -> "Tracker":
        """A copy with other components, which are not checked again."""
        return _unflatten(None, (components.get(name, getattr(self, name)) for name in _COMPONENTS))

    def _sampler(
        self, params: Params, signals: Signals, state: State | Complex | None = None
    ) -> tuple[Callable[[PRNGKeyArray], Complex], Estimate | Track]:
        if not self.method.offers("sampler"):
            raise InputError(
                f"{type(self.method).__name__} has no posterior over trajectories to draw from. Only the "
                f"belief filter has one built in: choose {spelt('method', 'belief')}."
            )
        if whole.applies(self):
            track = self.smooth(params, signals, state=state)
            params, signals = _cast((self.complete(params), signals), self._dtype(signals))
            return whole.sampler(self._resident(), params, signals, track), track
        self.check(signals)
        return scan.sampler(self._resident(), *self._arguments(params, state, signals))

    def _arguments(
        self, params: Params, state: State | Complex | None, signals: Signals
    ) -> tuple[Params, State, Signals]:
        """Everything in one precision, so that new values never cause a new trace."""
        params = self.complete(params)
        if not isinstance(state, State):
            state = self.init(params, state)
        else:
            fresh = eqx.filter_eval_shape(scan.start, self, _cast(params, self._dtype(None)), None)
            if jax.tree.map(jnp.shape, state) != jax.tree.map(jnp.shape, fresh):
                raise InputError(
                    "The state comes from another method, model or other candidates. Start afresh."
                )
        return _cast((params, state, signals), self._dtype(signals))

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


@lean_jit
def _step(tracker: Tracker, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
    """The checks are inside, so that a loop in Python pays for them once."""
    screening.check(tracker.candidates, signals, sequence=False)
    tracker.measurement.check(jax.tree.map(lambda field: field[None], signals))
    return scan.advance(tracker, *tracker._arguments(params, state, signals))


def _flatten(tracker: Tracker) -> tuple[list[tuple[Any, Any]], None]:
    return [(jax.tree_util.GetAttrKey(name), getattr(tracker, name)) for name in _COMPONENTS], None


def _unflatten(_: None, components: Iterable[Any]) -> Tracker:
    tracker = object.__new__(Tracker)  # JAX passes placeholders, which would fail the checks
    vars(tracker).update(zip(_COMPONENTS, components, strict=True))
    return tracker


jax.tree_util.register_pytree_with_keys(Tracker, _flatten, _unflatten)


def require_smoother(method: Method) -> None:
    if not method.offers("smooth"):
        raise InputError(
            f"{type(method).__name__} has no smoother. Only the belief filter has one built in: choose "
            f"{spelt('method', 'belief')}, or leave out {spelt('smooth', True)}."
        )


def _cast(tree: PyTree, dtype: Any) -> PyTree:
    def cast(leaf: Any) -> Any:
        if not isinstance(leaf, jax.Array):
            leaf = np.asarray(leaf)
        stale = leaf.dtype != dtype or getattr(leaf, "weak_type", False)
        return leaf.astype(dtype) if leaf.dtype.kind == "f" and stale else leaf

    return jax.tree.map(cast, tree)
