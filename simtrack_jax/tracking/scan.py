"""The compiled step, and its scan over time."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from simtrack_jax.filters import Estimate, Method, Status
from simtrack_jax.model import Measurement, Params, Signals
from simtrack_jax.topology import Candidates
from simtrack_jax.tracking.screening import screen

FIELDS = tuple(field.name for field in dataclasses.fields(Estimate))
_SAVED = jax.checkpoint_policies.save_only_these_names("solution")


class State(NamedTuple):
    """All that a run carries from one step to the next.

    Attributes:
        belief: the method's own pytree.
        started: whether a step has been taken. The first one makes no transition.
    """

    belief: PyTree
    started: Bool[Array, ""]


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


Parts = tuple[Candidates, Method, Measurement]


@eqx.filter_jit
def advance(parts: Parts, params: Params, state: State, signals: Signals) -> tuple[State, Estimate]:
    candidates, method, measurement = parts
    signals, transitions, faulty = screen(candidates, signals)
    likelihood = measurement.observe(candidates, params, signals)
    transitions = jnp.where(state.started, transitions, 0)
    belief, estimate = method.step(candidates, params, state.belief, likelihood, signals, transitions)

    finite = jnp.isfinite(estimate.edges.sum() + estimate.triangles.sum())
    belief = jax.tree.map(lambda new, old: jnp.where(finite, new, old), belief, state.belief)
    status = jnp.where(
        finite, jnp.where(faulty, Status.BAD_INPUT.value, estimate.status), Status.NOT_FINITE.value
    )
    estimate = dataclasses.replace(
        estimate,
        status=status.astype(jnp.int32),
        iterations=jnp.asarray(estimate.iterations, jnp.int32),
        log_evidence=jnp.asarray(estimate.log_evidence, estimate.edges.dtype),
    )
    return State(belief, jnp.ones((), bool)), estimate


@eqx.filter_jit
def run(parts: Parts, params: Params, state: State, signals: Signals, keep: tuple[str, ...]) -> Track:
    def step(state: State, now: Signals) -> tuple[State, dict]:
        state, estimate = advance(parts, params, state, now)
        return state, {name: getattr(estimate, name) if name in keep else None for name in FIELDS}

    # A gradient then stores one state and one solution a step, and recomputes the rest.
    checkpointed = jax.checkpoint(step, prevent_cse=False, policy=_SAVED)
    state, kept = jax.lax.scan(checkpointed, state, signals)
    return Track(**kept, state=state)
