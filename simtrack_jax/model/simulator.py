"""Sequences of complexes, and signals on them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from simtrack_jax.compiling import lean_jit
from simtrack_jax.errors import InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.linalg import full_precision
from simtrack_jax.memory import require_memory
from simtrack_jax.model.dynamics import as_sequence, sample_initial, sample_next
from simtrack_jax.model.measurements import Measurement, resolve_measurement
from simtrack_jax.model.params import Params
from simtrack_jax.model.params.tree import with_defaults
from simtrack_jax.model.signals import Signals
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
) -> tuple[Complex, Signals]:
    """Draw a sequence of complexes, as (K, E) and (K, T) booleans, and signals with the true counts.

    Args:
        steps: K, 30 unless `topology` says otherwise.
        features: the number of samples a step.
        measurement: the model that draws the signals.
        topology: a sequence of complexes to draw signals on, in place of a random one.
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
    steps = 30 if steps is None else steps
    for name, value in (("steps", steps), ("features", features)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number, at least 1; got {value!r}.")
    steps, features = int(steps), int(features)
    require_memory(
        steps
        * (24 * features * (candidates.num_nodes + candidates.num_edges) + 2 * candidates.num_triangles),
        f"Simulating {steps:,} steps of {features:,} samples",
        "Use fewer steps, features or nodes.",
    )
    measurement = resolve_measurement(measurement)
    params = with_defaults(params, measurement.parameters())
    return _simulate(key, candidates, params, measurement, topology, steps, features)


@lean_jit
@full_precision()
def _simulate(
    key: PRNGKeyArray,
    candidates: Candidates,
    params: Params,
    measurement: Measurement,
    truth: Complex | None,
    steps: int,
    features: int,
) -> tuple[Complex, Signals]:
    start_key, path_key, signal_key = jax.random.split(key, 3)
    if truth is None:
        _, truth = jax.lax.scan(
            lambda now, key: (sample_next(key, candidates, params, now), now),
            sample_initial(start_key, candidates, params),
            jax.random.split(path_key, steps),
        )
    counts = jax.lax.map(lambda now: jnp.stack([now.edges.sum(), now.triangles.sum()]), truth)
    return truth, measurement.sample(signal_key, candidates, params, truth, features).replace(counts=counts)
