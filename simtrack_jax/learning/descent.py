"""The Optax loop as a pure function: early stopping, and recovery from a step that fails."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters import Status
from simtrack_jax.learning.objective import Coordinates, Free, Objective, Point, unconstrain
from simtrack_jax.learning.trust_region import TRUST_REGION

Loop = Callable[[Callable[[Any], Any], Callable[[Any], Any], Any], Any]
"""`lax.while_loop`, or a loop in Python with the same arguments."""

FAILURES = (Status.NOT_FINITE, Status.GAP_TOO_LONG)
_MOST_FAILURES = 12  # each quarters the moves, which by then are under 1e-7 of their size
_MOST_FOR_A_HESSIAN = 200  # numbers; BFGS needs about as many iterations, and a fit has 200
_ADAM = optax.adam(0.05)


class Stopping(NamedTuple):
    """Stop after so many `steps`, or once `patience` iterations gain less than `tolerance` between them.

    Attributes:
        bar, trial_steps: give up if the loss is still above the bar after so many iterations.
    """

    steps: int
    tolerance: ArrayLike
    patience: ArrayLike
    bar: ArrayLike = np.inf
    trial_steps: ArrayLike = 0


class Descent(NamedTuple):
    """The state of a descent.

    Attributes:
        trial: the parameters to try next.
        losses: those of the `count` iterations that did not fail, and then infinity.
    """

    trial: Free
    best: Point
    optimizer: PyTree
    losses: Float[Array, " I"]
    count: Int[Array, ""]  # type: ignore[assignment]
    failures: Int[Array, ""]
    converged: Bool[Array, ""]
    running: Bool[Array, ""]


def descend(
    objective: Objective,
    coordinates: Coordinates,
    optimizer: optax.GradientTransformation | None,
    stopping: Stopping,
    loop: Loop,
) -> Descent:
    """Under `lax.while_loop` this is one program. Under a Python loop each piece is compiled apart."""
    free = unconstrain(coordinates)
    optimizer = optimizer or (TRUST_REGION if free.size <= _MOST_FOR_A_HESSIAN else _ADAM)
    limits = Stopping(*map(_as_array, stopping))  # as arrays, new values compile nothing

    def iterate(state: Descent) -> Descent:
        return _revise(state, objective(coordinates, state.trial), coordinates, optimizer, limits)

    return loop(
        lambda state: state.running, iterate, _begin(free, coordinates, optimizer, _room(stopping.steps))
    )


def _as_array(value: ArrayLike) -> Any:
    return value if isinstance(value, jax.Array) else np.asarray(value, float)


def _room(steps: int) -> int:
    """A length for the losses that the stages of a fit have in common."""
    return max(int(steps), 200)


@lean_jit
def _begin(
    free: Free, coordinates: Coordinates, optimizer: optax.GradientTransformation, room: int
) -> Descent:
    flat, none, never = jnp.zeros_like(free), jnp.int32(0), jnp.full((), jnp.inf, float)
    best = Point(free, never, flat, flat, jnp.zeros(len(Status), bool))
    return Descent(
        free,
        best,
        optimizer.init(coordinates.by_key(free)),
        jnp.full(room, never),
        none,
        none,
        none > 0,
        none == 0,
    )


@lean_jit
def _revise(
    state: Descent,
    point: Point,
    coordinates: Coordinates,
    optimizer: optax.GradientTransformation,
    limits: Any,
) -> Descent:
    finite = jnp.isfinite(point.loss + jnp.abs(point.gradient).sum())
    sound = finite & ~point.statuses[np.array(FAILURES)].any()
    # A failure at the start is kept too, since its statuses say why.
    best = _choose((sound & (point.loss < state.best.loss)) | (state.count == 0), point, state.best)
    losses = state.losses.at[state.count].set(
        jnp.where(sound, point.loss, jnp.inf).astype(state.losses.dtype)
    )
    count, failures = state.count + sound, state.failures + ~sound

    earlier = jnp.where(jnp.arange(len(losses)) < count - limits.patience, losses, jnp.inf).min()
    converged = sound & (earlier - best.loss <= limits.tolerance)
    hopeless = (
        (count == 0)
        | (failures == _MOST_FAILURES)
        | ((best.loss > limits.bar) & (count >= limits.trial_steps))
    )
    running = ~converged & ~hopeless & (count + failures < limits.steps)

    point, memory = _choose(
        sound, (point, state.optimizer), (best, optimizer.init(coordinates.by_key(best.free)))
    )
    update = optax.with_extra_args_support(optimizer).update
    moves, memory = update(
        coordinates.by_key(point.gradient), memory, coordinates.by_key(point.free), value=point.loss
    )
    trial = point.free + coordinates.as_vector(moves) * 0.25**failures
    after = Descent(trial, best, memory, losses, count, failures, converged, running)
    return jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), after, state)


def _choose(condition: Bool[Array, ""], first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
