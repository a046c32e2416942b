"""The compiled step, and its scan over time."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from simtrack_jax.errors import InputError
from simtrack_jax.filters import Estimate, ForwardPass, Method, Status
from simtrack_jax.model import Measurement, Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking.screening import screen

FIELDS = tuple(field.name for field in dataclasses.fields(Estimate))
_SAVED = jax.checkpoint_policies.save_only_these_names("solution")
_MOST_BYTES_OF_LIKELIHOODS = 2**27  # small beside JAX itself; past it a smoother observes each step again


class State(NamedTuple):
    """All that a run carries from one step to the next.

    Attributes:
        belief: the method's own pytree.
        started: whether a step has been taken. The first one makes no transition.
        measurement: the measurement model's own pytree, or None.
        latent: what the method carries for that model, such as the belief filter's strengths.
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


class Components(Protocol):
    """What these functions need of a `Tracker`."""

    @property
    def candidates(self) -> Candidates: ...
    @property
    def method(self) -> Method: ...
    @property
    def measurement(self) -> Measurement: ...


@eqx.filter_jit
def start(tracker: Components, params: Params, known: Complex | None) -> State:
    candidates, method, measurement = tracker.candidates, tracker.method, tracker.measurement
    return State(
        method.init(candidates, params, known),
        jnp.zeros((), bool),
        measurement.initial_state(candidates, params),
        method._init_latent(candidates, params, measurement),
    )


@eqx.filter_jit
def advance(tracker: Components, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
    candidates, carried = tracker.candidates, state.measurement
    signals, transitions, faulty = screen(candidates, signals)
    transitions = jnp.where(state.started, transitions, 0)
    likelihood = _observe(tracker, params, signals, carried)
    (belief, latent), estimate = tracker.method._step_latent(
        candidates,
        params,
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


@eqx.filter_jit
def run(tracker: Components, params: Params, state: State, signals: Signals, keep: tuple[str, ...]) -> Track:
    def kept(_: State, estimate: Estimate) -> dict[str, Array | None]:
        return {name: getattr(estimate, name) if name in keep else None for name in FIELDS}

    state, fields = _scan(tracker, params, state, signals, kept)
    return Track(**fields, state=state)


@eqx.filter_jit
def smooth(tracker: Components, params: Params, state: State, signals: Signals) -> tuple[Track, PyTree]:
    """The smoothed track, and the method's statistics of the recording if it has any."""
    end, forward = _forward_pass(tracker, params, state, signals)
    smoothed, statistics = tracker.method._smooth_and_summarise(tracker.candidates, params, forward)
    return Track(**vars(smoothed), state=end), statistics


@eqx.filter_jit
def sampler(
    tracker: Components, params: Params, state: State, signals: Signals
) -> tuple[Callable[[PRNGKeyArray], Complex], Estimate]:
    """What draws trajectories from the posterior, and the filter's estimates."""
    _, forward = _forward_pass(tracker, params, state, signals)
    return tracker.method.sampler(tracker.candidates, params, forward), forward.estimates


def _forward_pass(
    tracker: Components, params: Params, state: State, signals: Signals
) -> tuple[State, ForwardPass]:
    end, (carried, estimates) = _scan(tracker, params, state, signals, lambda at, now: (at.measurement, now))
    signals, transitions, _ = jax.vmap(lambda now: screen(tracker.candidates, now))(signals)
    carried = tracker.measurement.smooth_states(params, signals, carried)
    likelihood = _by_step(lambda inputs: _observe(tracker, params, *inputs), (signals, carried))
    transitions = transitions.at[0].multiply(state.started)
    return end, ForwardPass(
        state.belief, state.latent, estimates, signals, transitions, likelihood, tracker.measurement
    )


def _scan(
    tracker: Components,
    params: Params,
    state: State,
    signals: Signals,
    output: Callable[[State, Estimate], PyTree],
) -> tuple[State, PyTree]:
    """Stack `output` of the state before each step and of its estimate."""

    def step(before: State, now: Signals) -> tuple[State, PyTree]:
        after, estimate = advance(tracker, params, before, now)
        return after, output(before, estimate)

    # A gradient then stores one state and one solution a step, and recomputes the rest.
    return jax.lax.scan(jax.checkpoint(step, prevent_cse=False, policy=_SAVED), state, signals)


def _observe(tracker: Components, params: Params, signals: Signals, carried: PyTree) -> Likelihood:
    state = {} if carried is None else {"state": carried}
    try:
        return tracker.measurement.observe(tracker.candidates, params, signals, **state)
    except KeyError as error:
        raise InputError(
            f"{type(tracker.measurement).__name__} looked up {error}, which is missing. If that is a "
            "parameter, declare it in the model's parameters(), or give it in params.extra."
        ) from error


def _by_step(observe: Callable[[PyTree], Likelihood], inputs: PyTree) -> Callable[[Array], Likelihood]:
    """Each step's likelihood by its index: computed once if they are small, and otherwise on demand."""

    def at(stacked: PyTree, step: Array | int) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[step], stacked)

    arrays, rest = eqx.partition(observe(at(inputs, 0)), eqx.is_array)
    steps = len(jax.tree.leaves(inputs)[0])
    if (
        steps * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(arrays))
        > _MOST_BYTES_OF_LIKELIHOODS
    ):
        return lambda step: observe(at(inputs, step))
    stacked = jax.lax.map(lambda now: eqx.filter(observe(now), eqx.is_array), inputs)
    return lambda step: eqx.combine(at(stacked, step), rest)
