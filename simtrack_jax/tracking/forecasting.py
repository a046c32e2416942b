"""The steps after the last one, for any method."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from simtrack_jax.filters.belief import forecast as chains
from simtrack_jax.model import Evidence, Params, Signals
from simtrack_jax.topology import Complex
from simtrack_jax.tracking.scan import Components, State


@eqx.filter_jit
def forecast(tracker: Components, params: Params, state: State | Complex, steps: int) -> Complex:
    candidates, method, transitions = tracker.candidates, tracker.method, jnp.ones(steps, jnp.int32)
    if isinstance(state, Complex):
        return chains.of_two_states(candidates, params, state, transitions)
    transitions = transitions.at[0].set(state.started.astype(jnp.int32))
    own = method._forecast_latent(
        candidates, params, tracker.measurement, (state.belief, state.latent), transitions
    )
    if own is not None:
        return own
    if method.offers("marginals"):
        return chains.of_two_states(
            candidates, params, method.marginals(candidates, state.belief), transitions
        )
    silence = Evidence(jnp.zeros(candidates.num_edges), jnp.zeros(candidates.num_triangles))

    def step(belief: PyTree, times: Array) -> tuple[PyTree, Complex]:
        belief, estimate = method.step(candidates, params, belief, silence, Signals(), times)
        return belief, Complex(estimate.edges, estimate.triangles)

    return jax.lax.scan(step, state.belief, transitions)[1]
