"""The belief filter as a `Method`."""

import copy
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from simtrack_jax.errors import InputError
from simtrack_jax.filters.belief import chain, forecast, latent, persistence, smoother, terms
from simtrack_jax.filters.belief.kinds import Kinds
from simtrack_jax.filters.belief.sampler import Sampler
from simtrack_jax.filters.belief.schedule import Schedule, choose_schedule
from simtrack_jax.filters.belief.update import Update
from simtrack_jax.filters.protocol import Calibration, Estimate, ForwardPass, Method, Purpose, Status
from simtrack_jax.memory import require_device_memory
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.dynamics import initial_marginals
from simtrack_jax.model.measurements import Likelihood, Measurement, Terms
from simtrack_jax.model.rates import ParamsInto
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

_BYTES_PER_TRIANGLE = 600  # the compiler's plan has 330, and the candidates and outputs come on top
_START_DEGREE = 5  # that of the paper's simulated graphs, whose density of 0.35 caps the start
_NEVER = 1e-6  # not 0, so that overwhelming evidence in a resumed run can still show


class Belief(Method):
    """A probability for each simplex, by loopy belief propagation. Its state is those probabilities.

    Args:
        sweeps: rounds of messages a step. By default 9, and more above 200 samples a step. `st.track`
            repeats that default up to four times in a step that has not settled.
        damping: the least share of its last value that a message or a probability keeps. By default 0.4,
            rising with the sweeps.
        tolerance: a step is NOT_CONVERGED if its last sweep moved more than this share of the probability.
    """

    sweeps: int | None = eqx.field(static=True, default=None, kw_only=True)
    damping: float | None = eqx.field(static=True, default=None, kw_only=True)
    tolerance: float = eqx.field(static=True, default=0.1, kw_only=True)
    _smooths_terms: ClassVar[bool] = True
    _purpose: Purpose = eqx.field(static=True, default="gradients", init=False, repr=False)

    def __check_init__(self) -> None:
        sweeps, damping, _ = self._schedule(Signals())
        if not isinstance(sweeps, int) or sweeps < 2 or not 0 <= damping < 1:
            raise InputError(f"Belief needs at least 2 sweeps and a damping in [0, 1); got {self}.")

    def check(self, candidates: Candidates) -> None:
        require_device_memory(
            candidates.num_triangles * _BYTES_PER_TRIANGLE,
            f"The belief filter on {candidates.num_triangles:,} candidate triangles",
            f"Restrict the search to a known network with {spelt('candidates')}, or use fewer nodes.",
        )

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        return ("dynamics.*", "initial.*")

    def _for(self, purpose: Purpose) -> Self:
        suited = copy.copy(self)
        object.__setattr__(suited, "_purpose", purpose)
        return suited

    def calibration(self, candidates: Candidates) -> Calibration:
        density = min(0.35, _START_DEGREE * candidates.num_nodes / (2 * candidates.num_edges))
        start = {"dynamics.edge_survival": 0.9, "dynamics.triangle_survival": 0.9, "initial.fill": 0.3}
        return Calibration(
            start | {"initial.edge": density, "dynamics.edge_birth": density / 5},
            empty={"initial.edge": _NEVER, "dynamics.edge_birth": _NEVER},
            hollow={"initial.fill": _NEVER, "dynamics.triangle_birth": _NEVER},
            unused=("barrier.*", "variance.smoothness"),
            uncoupled={"persistence.steady": 0.5},
        )

    def init(self, candidates: Candidates, params: Params, known: Complex | None) -> Complex:
        return initial_marginals(candidates, params) if known is None else known

    def predict(self, candidates: Candidates, params: Params, state: Complex) -> Complex:
        return chain.predict(candidates, params.dynamics, state, jnp.int32(1), gaps=False).marginals

    def update(
        self, candidates: Candidates, params: Params, state: Complex, likelihood: Likelihood, signals: Signals
    ) -> tuple[Complex, Estimate]:
        return self.step(candidates, params, state, likelihood, signals, jnp.int32(0))

    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: Complex,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[Complex, Estimate]:
        """Unlike `predict` followed by `update`, this keeps the triangles' whole tables in between."""
        gaps = signals.elapsed is not None
        prediction = chain.predict(candidates, params.dynamics, state, transitions, gaps=gaps)
        prediction = latent.revised(prediction, likelihood)
        update = Update(candidates, params, prediction, likelihood, signals)
        schedule = self._schedule(signals)
        rounds = jnp.int32(1)
        if self._purpose == "values" and self.sweeps is None:
            rounds, last = update.run_until_settled(schedule)
        elif self._purpose == "rates":
            last = update.run_held(schedule)
        else:
            last = update.run(schedule, update.start())
        belief, evidence = update.finish(last)
        moved, mass = update.movement(last, belief)
        status = jnp.where(schedule.unsettled(moved, mass), Status.NOT_CONVERGED.value, Status.OK.value)

        finite = jnp.isfinite(evidence + mass)
        belief = jax.tree.map(lambda new, prior: jnp.where(finite, new, prior), belief, prediction.marginals)
        belief = close(candidates, belief)
        status = jnp.where(finite, status, Status.NOT_FINITE.value)
        return belief, Estimate(belief.edges, belief.triangles, status, rounds * schedule.sweeps, evidence)

    def smooth(self, candidates: Candidates, params: Params, forward: ForwardPass) -> Estimate:
        return smoother.smooth(candidates, params, forward, self._schedule(forward.signals))

    def sampler(self, candidates: Candidates, params: Params, forward: ForwardPass) -> Sampler:
        smoothed = self.smooth(candidates, params, forward)
        lasting = persistence.of_posterior(candidates, params, forward, smoothed)
        tied = not latent.has_kinds(forward.measurement, forward.signals)
        return Sampler(candidates, Complex(smoothed.edges, smoothed.triangles), lasting, tied=tied)

    def _forecast_latent(
        self,
        candidates: Candidates,
        params: Params,
        measurement: Measurement,
        states: tuple[PyTree, PyTree],
        transitions: Int[Array, " H"],
        params_into: ParamsInto,
    ) -> Complex:
        ahead = forecast.of_terms if isinstance(measurement, Terms) else forecast.of_kinds
        return ahead(candidates, params_into, *states, transitions)

    def _init_latent(self, candidates: Candidates, params: Params, measurement: Measurement) -> PyTree:
        if isinstance(measurement, Terms):
            return terms.Latent.start(candidates, params)
        return Kinds.of(params).start(jnp.broadcast_to(params.initial.edge, candidates.num_edges))

    def _step_latent(
        self,
        candidates: Candidates,
        params: Params,
        measurement: Measurement,
        states: tuple[PyTree, PyTree],
        *step: Any,
    ) -> tuple[tuple[PyTree, PyTree], Estimate]:
        if isinstance(measurement, Terms):
            return latent.with_terms(self, candidates, params, states, *step)
        if latent.has_kinds(measurement, step[1]):
            return latent.with_kinds(self, candidates, params, states, *step)
        return super()._step_latent(candidates, params, measurement, states, *step)

    def _schedule(self, signals: Signals) -> Schedule:
        return choose_schedule(self.sweeps, self.damping, self.tolerance, signals)
