"""The Optax loop as a pure function: it recovers from a step that fails, and checks where it stops.

A descent also stalls in a ripple, against a wall, or with too short a step. So once the loss has stopped
falling, it probes both ways along each parameter, and then along Newton's step from those probes. It goes on
from the lowest if that is clearly lower, and only otherwise has it converged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters import Status
from simtrack_jax.learning.curvature import NATS_AT_A_PROBE, Survey, axes_by_key
from simtrack_jax.learning.losses import surprise
from simtrack_jax.learning.objective import Coordinates, Free, Objective, Point, unconstrain
from simtrack_jax.learning.trust_region import TRUST_REGION

Loop = Callable[[Callable[[Any], Any], Callable[[Any], Any], Any], Any]
"""`lax.while_loop`, or a loop in Python with the same arguments."""

_MOST_FAILURES = 12  # each quarters the moves, which by then are under 1e-7 of their size
_MOST_FOR_A_HESSIAN = 200  # numbers; BFGS needs about as many iterations, and a fit has 200
_ADAM = optax.adam(0.05)
_MOST_RESTARTS = 3  # a loss that needs more is too rough for its lowest point to mean much
_NEWTON_SHARES = np.array([1, 0.25])
_CLEARLY = 10  # tolerances: two nats of evidence, which its ripples seldom reach


class Stopping(NamedTuple):
    """Stop after so many `steps`, or once `patience` iterations gain less than `tolerance` between them.

    Attributes:
        bar, trial_steps: give up if the loss is still above the bar after so many iterations.
        rise: what a probe should add to the loss. `descend` sets it for the evidence.
    """

    steps: int
    tolerance: ArrayLike
    patience: ArrayLike
    bar: ArrayLike = np.inf
    trial_steps: ArrayLike = 0
    rise: ArrayLike = np.inf


class Check(NamedTuple):
    """The probes round the best point.

    Attributes:
        survey: its turn is −1 while the optimiser has its own.
        lowest, loss: the best of them.
        refutations: how many earlier checks found a lower loss.
    """

    survey: Survey
    lowest: Free
    loss: Float[Array, ""]
    refutations: Int[Array, ""]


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
    check: Check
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
    if objective.loss is surprise:
        stopping = stopping._replace(rise=NATS_AT_A_PROBE / objective.steps)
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
    memory, losses = optimizer.init(coordinates.by_key(free)), jnp.full(room, never)
    check = Check(Survey.blank(len(coordinates.domains), free.dtype, -1), free, never, none)
    return Descent(free, best, memory, losses, none, none, check, none > 0, none == 0)


@lean_jit
def _revise(
    state: Descent,
    point: Point,
    coordinates: Coordinates,
    optimizer: optax.GradientTransformation,
    limits: Any,
) -> Descent:
    """Both phases share one loop, so that the objective is compiled once."""
    after = _choose(
        state.check.survey.turn < 0,
        _moved(state, point, coordinates, optimizer, limits),
        _probed(state, point, coordinates, optimizer, limits),
    )
    return jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), after, state)


def _moved(
    state: Descent,
    point: Point,
    coordinates: Coordinates,
    optimizer: optax.GradientTransformation,
    limits: Any,
) -> Descent:
    sound = point.sound
    # A failure at the start is kept too, since its statuses say why.
    best = _choose((sound & (point.loss < state.best.loss)) | (state.count == 0), point, state.best)
    losses = state.losses.at[state.count].set(
        jnp.where(sound, point.loss, jnp.inf).astype(state.losses.dtype)
    )
    count, failures = state.count + sound, state.failures + ~sound

    earlier = jnp.where(jnp.arange(len(losses)) < count - limits.patience, losses, jnp.inf).min()
    stalled = sound & (earlier - best.loss <= limits.tolerance)
    over = stalled | (count + failures >= limits.steps)
    behind = (best.loss > limits.bar) & (over | (count >= limits.trial_steps))
    hopeless = (count == 0) | (failures == _MOST_FAILURES) | behind

    point, memory = _choose(
        sound, (point, state.optimizer), (best, optimizer.init(coordinates.by_key(best.free)))
    )
    update = optax.with_extra_args_support(optimizer).update
    moves, memory = update(
        coordinates.by_key(point.gradient), memory, coordinates.by_key(point.free), value=point.loss
    )
    survey = Survey.blank(len(coordinates.domains), point.free.dtype, jnp.where(over, 0, -1))
    trial = jnp.where(
        over,
        best.free + survey.move(axes_by_key(coordinates, best.gradient)),
        point.free + coordinates.as_vector(moves) * 0.25**failures,
    )
    check = Check(survey, best.free, best.loss, state.check.refutations)
    return Descent(trial, best, memory, losses, count, failures, check, stalled & ~hopeless, ~hopeless)


def _probed(
    state: Descent,
    point: Point,
    coordinates: Coordinates,
    optimizer: optax.GradientTransformation,
    limits: Any,
) -> Descent:
    best, (survey, *lowest, refutations) = state.best, state.check
    axes = axes_by_key(coordinates, best.gradient)
    survey = survey.entered(axes, point, (point.loss - best.loss) / limits.rise)
    lowest, loss = _choose(point.sound & (point.loss < lowest[1]), [point.free, point.loss], lowest)
    beyond = survey.turn - 2 * len(axes)  # from 0, the turns along Newton's step
    share = jnp.asarray(_NEWTON_SHARES, axes.dtype)[beyond]
    move = jnp.where(beyond < 0, survey.move(axes), share * survey.newton_step(axes))

    done = beyond == len(_NEWTON_SHARES)
    refuted = loss < best.loss - _CLEARLY * limits.tolerance
    again = done & refuted & (state.count + state.failures < limits.steps) & (refutations < _MOST_RESTARTS)
    return state._replace(
        trial=jnp.where(again, lowest, best.free + move),
        optimizer=optimizer.init(coordinates.by_key(lowest)),
        check=Check(
            survey._replace(turn=jnp.where(again, -1, survey.turn)), lowest, loss, refutations + again
        ),
        converged=state.converged & ~refuted & (point.sound | (beyond > 0)),
        running=~done | again,
    )


def _choose(condition: Bool[Array, ""], first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
