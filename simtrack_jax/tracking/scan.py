"""The compiled step, and its scan over time."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import at_once
from simtrack_jax.errors import InputError
from simtrack_jax.filters import Estimate, ForwardPass, Method, Status
from simtrack_jax.filters.protocol import TermEstimate, over_steps
from simtrack_jax.linalg import full_precision
from simtrack_jax.model import Measurement, Parameter, Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.model.params.sections import Dynamics
from simtrack_jax.model.params.tree import outside_domains
from simtrack_jax.model.rates import Rates, dynamics_of_move, params_by_step, with_dynamics
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking.screening import screen

FIELDS = tuple(field.name for field in dataclasses.fields(Estimate))
_SAVED = jax.checkpoint_policies.save_only_these_names("solution")
_MOST_BYTES_OF_LIKELIHOODS = 2**27  # small beside JAX itself; past it a smoother observes each step again
_MOST_BYTES_AHEAD = 2**21  # a run that small is bound by the number of its kernels, and not by their size


class State(NamedTuple):
    """All that a run carries from one step to the next.

    Attributes:
        belief: the method's own pytree.
        started: whether a step has been taken. The first one makes no transition.
        measurement: the measurement model's own pytree, or None.
        latent: what the method carries for that model, such as which edges are steady.
    """

    belief: PyTree
    started: Bool[Array, ""]
    measurement: PyTree = None
    latent: PyTree = None


class Track(eqx.Module):
    """Each field of `Estimate` stacked over time, or None if it was not kept, and the last `state`."""

    edges: Float[Array, "K E"]
    triangles: Float[Array, "K T"]
    status: Int[Array, " K"]
    iterations: Int[Array, " K"]
    log_evidence: Float[Array, " K"]
    edge_variance: Float[Array, "K E"] | None
    triangle_variance: Float[Array, "K T"] | None
    state: State
    edge_strengths: Float[Array, "K E"] | None = None
    triangle_strengths: Float[Array, "K T"] | None = None
    terms: TermEstimate | None = None


class Components(Protocol):
    """What these functions need of a `Tracker`."""

    @property
    def candidates(self) -> Candidates: ...
    @property
    def method(self) -> Method: ...
    @property
    def measurement(self) -> Measurement: ...
    @property
    def rates(self) -> Rates | None: ...
    def parameters(self) -> dict[str, Parameter]: ...


@lean_jit
def start(tracker: Components, params: Params, known: Complex | None) -> State:
    candidates, method, measurement = tracker.candidates, tracker.method, tracker.measurement
    return State(
        method.init(candidates, params, known),
        jnp.zeros((), bool),
        measurement.initial_state(candidates, params),
        method._init_latent(candidates, params, measurement),
    )


class _Observed(NamedTuple):
    """One step's screened signals and their likelihood, and the move's `dynamics` if the rates vary."""

    signals: Signals
    transitions: Int[Array, ""]
    faulty: Bool[Array, ""]
    likelihood: Likelihood
    dynamics: Dynamics | None
    faulty_rates: Bool[Array, ""]


def advance(tracker: Components, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
    with full_precision():
        state, estimate = _update(tracker, params, state, _look(tracker, params, signals, state.measurement))
    return state, dataclasses.replace(estimate, status=flag_parameters(tracker, params, estimate.status))


def flag_parameters(tracker: Components, params: Params, status: Any) -> Int[Array, "*K"]:
    return jnp.where(outside_domains(params, tracker.parameters()), Status.BAD_INPUT.value, status)


def _look(tracker: Components, params: Params, signals: Signals, carried: PyTree) -> _Observed:
    signals, transitions, faulty = screen(tracker.candidates, signals)
    move = dynamics_of_move(tracker.candidates, params, tracker.rates, signals.inputs)
    return _Observed(signals, transitions, faulty, _observe(tracker, params, signals, carried), *move)


def _update(tracker: Components, params: Params, state: State, now: _Observed) -> tuple[State, Estimate]:
    signals, likelihood, candidates, carried = (
        now.signals,
        now.likelihood,
        tracker.candidates,
        state.measurement,
    )
    transitions = jnp.where(state.started, now.transitions, 0)
    faulty = now.faulty | (now.faulty_rates & (transitions > 0))
    (belief, latent), estimate = tracker.method._step_latent(
        candidates,
        with_dynamics(params, now.dynamics),
        tracker.measurement,
        (state.belief, state.latent),
        likelihood,
        signals,
        transitions,
    )
    if carried is not None:
        posterior = Complex(estimate.edges, estimate.triangles)
        carried = tracker.measurement.next_state(candidates, params, signals, carried, posterior)

    finite = jnp.isfinite(estimate.edges.sum() + estimate.triangles.sum())
    after = jax.tree.map(
        lambda new, old: jnp.where(finite, new, old), State(belief, state.started, carried, latent), state
    )
    status = jnp.where(
        finite, jnp.where(faulty, Status.BAD_INPUT.value, estimate.status), Status.NOT_FINITE.value
    )
    estimate = dataclasses.replace(
        estimate,
        status=status.astype(jnp.int32),
        iterations=jnp.asarray(estimate.iterations, jnp.int32),
        log_evidence=jnp.asarray(estimate.log_evidence, estimate.edges.dtype),
    )
    return after._replace(started=jnp.ones((), bool)), estimate


def run(tracker: Components, params: Params, state: State, signals: Signals, keep: frozenset[str]) -> Track:
    return _forward(tracker, params, state, signals, keep, False)[0]


def smooth(tracker: Components, params: Params, state: State, signals: Signals) -> Track:
    end, smoothed, _ = _both_ways("smooth", tracker, params, state, signals)
    return Track(**vars(smoothed), state=end)


def sampler(
    tracker: Components, params: Params, state: State, signals: Signals
) -> tuple[Callable[[PRNGKeyArray], Complex], Estimate]:
    """What draws trajectories from the posterior, and the filter's estimates."""
    return _both_ways("sampler", tracker, params, state, signals)[1:]


def _both_ways(
    ability: str, tracker: Components, params: Params, state: State, signals: Signals
) -> tuple[State, Any, Estimate]:
    """The filter's last state, what the method's `ability` makes of its pass, and its estimates."""
    track, carried = _forward(
        tracker, params, state, signals, frozenset(FIELDS), state.measurement is not None
    )
    estimates = Estimate(**{name: getattr(track, name) for name in FIELDS})
    return track.state, _backward(ability, tracker, params, state, signals, estimates, carried), estimates


@lean_jit
def _forward(
    tracker: Components,
    params: Params,
    state: State,
    signals: Signals,
    keep: frozenset[str],
    with_states: bool,
) -> tuple[Track, PyTree]:
    """The filter's track and, if asked for, the measurement model's state before each step."""

    def step(before: State, now: PyTree) -> tuple[State, PyTree]:
        seen = _look(tracker, params, now, before.measurement) if shared is None else eqx.combine(now, shared)
        after, estimate = _update(tracker, params, before, seen)
        fields = {name: getattr(estimate, name) if name in keep else None for name in FIELDS}
        return after, (fields, before.measurement if with_states else None)

    with full_precision():
        inputs, shared = signals, None
        if (
            state.measurement is None and _bytes(signals) <= _MOST_BYTES_AHEAD
        ):  # nothing waits for the step before
            ahead = at_once(lambda now: _look(tracker, params, now, None), signals)
            inputs, shared = ahead if _bytes(ahead[0]) <= _MOST_BYTES_AHEAD else (inputs, shared)
        # A gradient then stores one state and one solution a step, and recomputes the rest.
        end, (fields, carried) = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False, policy=_SAVED), state, inputs
        )
    fields["status"] = flag_parameters(tracker, params, fields["status"])
    return Track(**fields, state=end), carried


@lean_jit
def _backward(
    ability: str,
    tracker: Components,
    params: Params,
    state: State,
    signals: Signals,
    estimates: Estimate,
    carried: PyTree,
) -> Any:
    with full_precision():
        signals, transitions, _ = jax.vmap(lambda now: screen(tracker.candidates, now))(signals)
        likelihood = _by_step(tracker, params, signals, carried)
        params_into = params_by_step(tracker.candidates, params, tracker.rates, signals.inputs)
        transitions = transitions.at[0].multiply(state.started)
        forward = ForwardPass(
            state.belief,
            state.latent,
            estimates,
            signals,
            transitions,
            likelihood,
            tracker.measurement,
            params_into,
        )
        return getattr(tracker.method, ability)(tracker.candidates, params, forward)


def _bytes(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def _observe(tracker: Components, params: Params, signals: Signals, carried: PyTree) -> Likelihood:
    state = {} if carried is None else {"state": carried}
    try:
        return tracker.measurement.observe(tracker.candidates, params, signals, **state)
    except KeyError as error:
        raise InputError(
            f"{type(tracker.measurement).__name__} looked up {error}, which is missing. If that is a "
            "parameter, declare it in the model's parameters(), or give it in params.extra."
        ) from error


def _by_step(
    tracker: Components, params: Params, signals: Signals, carried: PyTree
) -> Callable[[Array], Likelihood]:
    """Each step's likelihood by its index: computed once if they are small, and otherwise on demand."""

    def at(stacked: PyTree, step: Array | int) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[step], stacked)

    inputs = signals, carried
    # Traced once, for its size and for its use.
    observe = eqx.filter_jit(lambda now: _observe(tracker, params, *now))
    arrays, rest = eqx.partition(observe(at(inputs, 0)), eqx.is_array)
    if len(signals) * _bytes(arrays) > _MOST_BYTES_OF_LIKELIHOODS:
        return lambda step: observe(at(inputs, step))
    stacked = over_steps(
        tracker.candidates, signals, lambda now: eqx.filter(observe(now), eqx.is_array), inputs
    )
    return lambda step: eqx.combine(at(stacked, step), rest)
