"""Rates that differ from step to step, as a function of the parameters and of each step's inputs."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int, Shaped

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.model.dynamics import check_shapes
from simtrack_jax.model.params import Params, declared
from simtrack_jax.model.params.declarations import as_pytree
from simtrack_jax.model.params.sections import Dynamics
from simtrack_jax.topology import Candidates

Rates = Callable[[Params, Any], Mapping[str, ArrayLike]]
"""From the parameters and one step's inputs, the rates of the move into that step, by dotted key."""

ParamsInto = Callable[[Int[Array, ""]], Params]
"""The parameters of the move into the step with this index."""

Result = TypeVar("Result")


def resolve_rates(rates: Rates | None) -> Rates | None:
    """The function as a pytree, so that what holds it can be an argument of `jax.jit`."""
    if rates is not None and not callable(rates):
        raise InputError(
            f"rates must be a function of the parameters and a step's inputs; got {type(rates).__name__}. "
            "Constant rates belong in the parameters."
        )
    return jax.tree.map(as_pytree, rates)


def dynamics_of_move(
    candidates: Candidates, params: Params, rates: Rates | None, inputs: Shaped[Array, "..."] | None
) -> tuple[Dynamics | None, Bool[Array, ""]]:
    """What `rates` makes of one step's `inputs`, and whether any of it was impossible.

    An impossible rate, like one that the function leaves out, keeps its value in `params`.
    """
    faulty = jnp.zeros((), bool)
    if rates is None:
        return None, faulty
    try:
        given = rates(params, inputs)
    except (TypeError, ValueError, AttributeError) as error:
        if inputs is not None:
            raise
        raise InputError(
            f"The rates function failed where there are no inputs: {error}. Give them as inputs=."
        ) from error
    if not isinstance(given, Mapping):
        raise InputError(
            'The rates function must return a mapping such as {"dynamics.edge_birth": rate}; '
            f"got {type(given).__name__}."
        )
    declarations, dynamics = declared("dynamics"), params.dynamics
    for key, rate in given.items():
        if key not in declarations:
            raise unknown_name("rate", key, declarations)
        name = key.removeprefix("dynamics.")
        usual = jnp.asarray(getattr(dynamics, name))
        rate = jnp.asarray(rate, usual.dtype)
        check_shapes(candidates, {key: rate}, {key: declarations[key]})
        possible = declarations[key].domain.holds(rate)
        rate = jnp.where(possible, rate, usual)
        dynamics = eqx.tree_at(operator.attrgetter(name), dynamics, rate)
        faulty |= ~possible.all()
    return dynamics, faulty


def with_dynamics(params: Params, dynamics: Dynamics | None) -> Params:
    return params if dynamics is None else eqx.tree_at(lambda tree: tree.dynamics, params, dynamics)


def params_by_step(
    candidates: Candidates, params: Params, rates: Rates | None, inputs: Shaped[Array, "K ..."] | None
) -> ParamsInto:
    """Past the last step it gives that step's, so a backward pass may always ask for the next."""

    def params_into(step: Int[Array, ""]) -> Params:
        now = None if inputs is None else jnp.take(inputs, step, axis=0, mode="clip")
        return with_dynamics(params, dynamics_of_move(candidates, params, rates, now)[0])

    return params_into


def any_impossible(
    candidates: Candidates, params: Params, rates: Rates | None, inputs: Shaped[Array, "K ..."] | None
) -> Bool[Array, ""]:
    """Whether the move into any of these steps has an impossible rate."""

    def faulty(now: Shaped[Array, "..."] | None) -> Bool[Array, ""]:
        return dynamics_of_move(candidates, params, rates, now)[1]

    return faulty(None) if inputs is None else jax.vmap(faulty)(inputs).any()


def unless_impossible(result: Result, impossible: Bool[Array, ""]) -> Result:
    """For a result that has no status: an error, or under a trace, where none can be raised, NaN."""
    if isinstance(impossible, jax.core.Tracer):
        return jax.tree.map(
            lambda leaf: jnp.where(impossible, jnp.nan, leaf) if eqx.is_inexact_array(leaf) else leaf, result
        )
    if impossible:
        raise InputError(
            "A rate is not between 0 and 1, or another parameter is outside its domain. "
            "Check the parameters, and the rates function and its inputs if there is one."
        )
    return result
