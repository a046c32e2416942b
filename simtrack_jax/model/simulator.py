"""Sequences of complexes, and signals on them."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Shaped

from simtrack_jax.compiling import lean_jit
from simtrack_jax.control_flow import in_blocks
from simtrack_jax.errors import InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.linalg import full_precision
from simtrack_jax.memory import require_device_memory
from simtrack_jax.model.dynamics import as_sequence, sample_initial, sample_next
from simtrack_jax.model.measurements import Measurement, resolve_measurement
from simtrack_jax.model.params import Params, declared
from simtrack_jax.model.params.tree import outside_domains, with_defaults
from simtrack_jax.model.rates import Rates, any_impossible, params_by_step, resolve_rates, unless_impossible
from simtrack_jax.model.signals import Signals, as_inputs
from simtrack_jax.topology import Candidates, Complex


def simulate(
    key: PRNGKeyArray,
    candidates: Candidates,
    params: Params,
    *,
    steps: int | None = None,
    features: int = 1,
    measurement: str | Measurement = "curl",
    topology: Complex | None = None,
    inputs: Any = None,
    rates: Rates | None = None,
) -> tuple[Complex, Signals]:
    """Draw a sequence of complexes, as (K, E) and (K, T) booleans, and signals with the true counts.

    Args:
        steps: K, 30 unless `topology` or `inputs` says otherwise.
        features: the number of samples a step.
        measurement: the model that draws the signals.
        topology: a sequence of complexes to draw signals on, in place of a random one.
        inputs, rates: as in `Signals` and `Tracker`. The signals come with these inputs.
    """
    refuse_fork()
    if not (np.ndim(key) or isinstance(key, jax.Array)):
        raise InputError(f"Expected a JAX key, got {key!r}. Try jax.random.key(0).")
    if not isinstance(candidates, Candidates) or not isinstance(params, Params):
        raise InputError(
            "After the key come Candidates and Params, such as Candidates.complete(5), Params()."
        )
    if topology is not None:
        topology = as_sequence(candidates, topology)
        if steps not in (None, len(topology.edges)):
            raise InputError(
                f"steps is {steps}, but the topology has {len(topology.edges)}. Leave steps out."
            )
        steps = len(topology.edges)
    if (inputs := as_inputs(inputs)) is not None:
        if not inputs.ndim or steps not in (None, len(inputs)):
            raise InputError(
                f"inputs must have a row for each of the {steps} steps; got shape {inputs.shape}."
            )
        steps = len(inputs)
    steps = 30 if steps is None else steps
    for name, value in (("steps", steps), ("features", features)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number, at least 1; got {value!r}.")
    steps, features = int(steps), int(features)
    require_device_memory(
        steps
        * (24 * features * (candidates.num_nodes + candidates.num_edges) + 2 * candidates.num_triangles),
        f"Simulating {steps:,} steps of {features:,} samples",
        "Use fewer steps, features or nodes.",
    )
    measurement = resolve_measurement(measurement)
    params = with_defaults(params, measurement.parameters())
    return unless_impossible(
        *_simulate(
            key, candidates, params, measurement, resolve_rates(rates), inputs, topology, steps, features
        )
    )


@lean_jit
@full_precision()
def _simulate(
    key: PRNGKeyArray,
    candidates: Candidates,
    params: Params,
    measurement: Measurement,
    rates: Rates | None,
    inputs: Shaped[Array, "K ..."] | None,
    truth: Complex | None,
    steps: int,
    features: int,
) -> tuple[tuple[Complex, Signals], Bool[Array, ""]]:
    """The draw, and whether any parameter or rate was impossible."""
    start_key, path_key, signal_key = jax.random.split(key, 3)
    impossible = outside_domains(params, {**declared(), **measurement.parameters()})
    if truth is None:
        params_into = params_by_step(candidates, params, rates, inputs)

        def move(now: Complex, onward: tuple[PRNGKeyArray, Int[Array, ""]]) -> tuple[Complex, Complex]:
            return sample_next(onward[0], candidates, params_into(onward[1]), now), now

        onward = jax.random.split(path_key, steps), jnp.arange(1, steps + 1)
        _, truth = jax.lax.scan(move, sample_initial(start_key, candidates, params), onward)
        impossible |= any_impossible(candidates, params, rates, None if inputs is None else inputs[1:])
    told = {"inputs": inputs} if "inputs" in inspect.signature(measurement.sample).parameters else {}
    signals = measurement.sample(signal_key, candidates, params, truth, features, **told)
    counts = in_blocks(
        lambda now: jnp.stack([now.edges.sum(), now.triangles.sum()]),
        truth,
        candidates.num_edges + candidates.num_triangles,
    )
    signals = signals.replace(counts=counts, inputs=signals.inputs if inputs is None else inputs)
    return (truth, signals), impossible
