"""The belief filter's forward run, followed by its backward pass."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp

from simtrack_jax.filters.belief import look_back
from simtrack_jax.model import Params, Signals
from simtrack_jax.topology import Complex
from simtrack_jax.tracking import scan
from simtrack_jax.tracking.screening import screen


@eqx.filter_jit
def smooth(parts: scan.Parts, params: Params, state: scan.State, signals: Signals) -> scan.Track:
    candidates = parts[0]
    track = scan.run(parts, params, state, signals, scan.FIELDS)
    gaps = jax.vmap(lambda gap: screen(candidates, Signals(elapsed=gap))[1], axis_size=len(signals))(
        signals.elapsed
    )

    @jax.checkpoint
    def step(carry: tuple[Complex, jax.Array], inputs: tuple[Complex, jax.Array]) -> tuple[tuple, Complex]:
        (later, gap), (filtered, own_gap) = carry, inputs
        smoothed = look_back(candidates, params, filtered, later, gap)
        return (smoothed, own_gap), smoothed

    # The last step looks back from itself across no transition, which leaves it as it is.
    start = track.state.belief, jnp.int32(0)
    _, smoothed = jax.lax.scan(step, start, (Complex(track.edges, track.triangles), gaps), reverse=True)
    return dataclasses.replace(track, edges=smoothed.edges, triangles=smoothed.triangles)
