"""The steps after the last one, for any method."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree, Shaped

from simtrack_jax.filters.belief import forecast as chains
from simtrack_jax.model import Evidence, Params, Signals
from simtrack_jax.model.params.tree import outside_domains
from simtrack_jax.model.rates import ParamsInto, any_impossible, params_by_step
from simtrack_jax.topology import Complex
from simtrack_jax.tracking.scan import Components, State


@eqx.filter_jit
def forecast(
    tracker: Components,
    params: Params,
    state: State | Complex,
    steps: int,
    inputs: Shaped[Array, "H ..."] | None,
) -> tuple[Complex, Bool[Array, ""]]:
    """The probabilities, and whether any parameter or rate was impossible."""
    moves = tracker.candidates, params, tracker.rates, inputs
    impossible = outside_domains(params, tracker.parameters()) | any_impossible(*moves)
    return _ahead(tracker, params, params_by_step(*moves), state, steps), impossible


def _ahead(
    tracker: Components, params: Params, params_into: ParamsInto, state: State | Complex, steps: int
) -> Complex:
    candidates, method, transitions = tracker.candidates, tracker.method, jnp.ones(steps, jnp.int32)
    if isinstance(state, Complex):
        return chains.of_two_states(candidates, params_into, state, transitions)
    transitions = transitions.at[0].set(state.started.astype(jnp.int32))
    own = method._forecast_latent(
        candidates, params, tracker.measurement, (state.belief, state.latent), transitions, params_into
    )
    if own is not None:
        return own
    if method.offers("marginals"):
        now = method.marginals(candidates, state.belief)
        return chains.of_two_states(candidates, params_into, now, transitions)
    silence = Evidence(jnp.zeros(candidates.num_edges), jnp.zeros(candidates.num_triangles))

    def advance(belief: PyTree, step: Int[Array, ""]) -> tuple[PyTree, Complex]:
        moving = params_into(step)
        belief, estimate = method.step(candidates, moving, belief, silence, Signals(), transitions[step])
        return belief, Complex(estimate.edges, estimate.triangles)

    return jax.lax.scan(advance, state.belief, jnp.arange(steps))[1]
