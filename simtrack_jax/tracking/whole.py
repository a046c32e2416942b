"""The smoother of terms, which measures a recording as a whole and needs no filter before it."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters import Status
from simtrack_jax.filters.belief import latent, persistence, terms
from simtrack_jax.filters.belief.sampler import Sampler
from simtrack_jax.filters.protocol import over_steps
from simtrack_jax.linalg import full_precision
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Terms
from simtrack_jax.model.measurements.terms.model import History, breaks
from simtrack_jax.model.measurements.terms.statistics import Statistics
from simtrack_jax.model.params.sections import Dynamics
from simtrack_jax.model.rates import dynamics_of_move, params_by_step
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.tracking.padding import padded
from simtrack_jax.tracking.scan import Components, State, Track, flag_parameters
from simtrack_jax.tracking.screening import screen

_SHORTEST, _LENGTHS_AN_OCTAVE = 16, 2  # 16, 32, 48, 64, 96, 128, 192 and so on
_MOST_PADDED_VALUES = 2**19  # past this many samples a run takes longer than compiling for it


def applies(tracker: Components) -> bool:
    return isinstance(tracker.measurement, Terms) and tracker.method._smooths_terms


@dataclasses.dataclass(frozen=True)
class Measured:
    """A recording's screened `signals`, padded to one of a few lengths, and all that no parameter changes.

    The `statistics` start with the remembered steps if the run goes on from an earlier one.
    """

    signals: Signals
    steps: Int[Array, ""]
    transitions: Int[Array, " K"]
    faulty: Bool[Array, " K"]
    statistics: Statistics


jax.tree_util.register_dataclass(Measured)


def measure(tracker: Components, signals: Signals, history: History | None = None) -> Measured:
    assert isinstance(tracker.measurement, Terms) and signals.nodes is not None
    steps = len(signals)
    if signals.nodes.size <= _MOST_PADDED_VALUES:
        signals = padded(signals, _LENGTHS_AN_OCTAVE, _SHORTEST)
    with full_precision():
        signals, transitions, faulty, *seen = _screened(tracker.candidates, signals, np.int32(steps), history)
        statistics = tracker.measurement.measure(tracker.candidates, *seen)
    return Measured(signals, np.int32(steps), transitions, faulty, statistics)  # type: ignore[arg-type]


@lean_jit
def _screened(
    candidates: Candidates, signals: Signals, steps: Int[Array, ""], history: History | None
) -> tuple:
    signals, transitions, faulty = jax.vmap(functools.partial(screen, candidates))(signals)
    real = jnp.arange(len(signals)) < steps
    signals = signals.replace(nodes=jnp.where(real[:, None, None], jnp.asarray(signals.nodes), jnp.nan))
    seen = (signals.nodes, jnp.asarray(breaks(signals))) if history is None else history.before(signals)
    return signals, transitions * real, faulty, *seen


def posterior(
    tracker: Components, params: Params, state: State | None, measured: Measured
) -> terms.Posterior:
    """With no `state` the recording starts afresh."""
    params = jax.tree.map(lambda leaf: leaf.astype(measured.statistics.z.dtype), params)
    with full_precision():
        moves = _moves(tracker, params, state, measured)
        return terms.posterior(tracker.candidates, params, measured.statistics, moves)


def _dynamics(tracker: Components, params: Params, signals: Signals) -> tuple[Dynamics, Bool[Array, " #K"]]:
    """The rates into each step, or into all, and whether they were impossible."""

    def of_step(inputs: Array | None) -> tuple[Dynamics, Array]:
        dynamics, faulty = dynamics_of_move(tracker.candidates, params, tracker.rates, inputs)
        return params.dynamics if dynamics is None else dynamics, faulty

    if tracker.rates is None or signals.inputs is None:
        return jax.tree.map(lambda one: jnp.asarray(one)[None], of_step(None))
    return jax.vmap(of_step)(signals.inputs)


@lean_jit
def _moves(tracker: Components, params: Params, state: State | None, measured: Measured) -> terms.Moves:
    candidates, index = tracker.candidates, measured.statistics.terms
    dynamics = _dynamics(tracker, params, measured.signals)[0]
    birth, death = jax.vmap(terms.rates_of_terms, (None, None, 0), 1)(candidates, index, dynamics)
    initial = terms.of_terms(candidates, index, params.initial.edge, params.initial.fill)
    moves = terms.Moves(
        initial, birth, death, measured.transitions.at[0].multiply(state is not None and state.started)
    )
    if state is None:
        return moves
    first, earlier = (
        jax.tree.map(lambda one: one[0], dynamics),
        len(measured.statistics.z) - len(measured.signals),
    )
    return terms.with_remembered(candidates, index, moves, first, state.latent, earlier)


def smooth(
    tracker: Components, params: Params, state: State, measured: Measured, *, resumed: bool, steps: int
) -> Track:
    found = posterior(tracker, params, state if resumed else None, measured)
    with full_precision():
        return _first(_track(tracker, params, state, measured, found), steps)


@lean_jit
def _track(
    tracker: Components, params: Params, state: State, measured: Measured, found: terms.Posterior
) -> Track:
    candidates, signals, steps = tracker.candidates, measured.signals, measured.steps
    found = found.last(len(signals))
    first = (jnp.arange(len(signals)) == 0) & ~state.started
    known = terms.known_simplices(state.belief, first, signals.known_edges)
    estimates, *shares = terms.estimates(candidates, params.terms, measured.statistics, found, known)
    if signals.counts is not None:
        simplices = dataclasses.replace(estimates, terms=None), signals
        counted = over_steps(
            candidates,
            signals,
            lambda now: latent.with_counts(tracker.method, candidates, params, *now),
            simplices,
        )
        estimates = dataclasses.replace(counted, terms=estimates.terms)
    dynamics, impossible = _dynamics(tracker, params, signals)
    faulty = measured.faulty | (impossible & ~first)
    status = flag_parameters(tracker, params, jnp.where(faulty, Status.BAD_INPUT.value, estimates.status))

    rates = jnp.broadcast_to(jax.vmap(terms.mean_rates)(dynamics), (len(signals), 4))
    remembered = state.latent.after(rates, measured.transitions * ~first, steps, *shares)
    last = Complex(estimates.edges[steps - 1], estimates.triangles[steps - 1])
    end = State(last, jnp.ones((), bool), state.measurement.after(signals, steps), remembered)
    return Track(**vars(dataclasses.replace(estimates, status=status.astype(jnp.int32))), state=end)


@lean_jit
def _first(track: Track, steps: int) -> Track:
    stacked = jax.tree.map(lambda one: one[:steps], dataclasses.replace(track, state=None))  # type: ignore[arg-type]
    return dataclasses.replace(stacked, state=track.state)


@lean_jit
def sampler(tracker: Components, params: Params, signals: Signals, track: Track) -> Sampler:
    candidates = tracker.candidates
    signals, transitions, _ = jax.vmap(functools.partial(screen, candidates))(signals)
    params_into = params_by_step(candidates, params, tracker.rates, signals.inputs)
    chains, kinds = persistence.of_chains(candidates, params_into, signals, transitions), track.state.latent
    lasting = (
        chain._replace(always=steady, never=1 - steady - changing)
        for chain, steady, changing in zip(chains, kinds.steady, kinds.changing, strict=True)
    )
    return Sampler(candidates, Complex(track.edges, track.triangles), tuple(lasting), tied=True)  # type: ignore[arg-type]
