"""The paper's five update rules (sec:constrainted_update)."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Int

from simtrack_jax.filters.gaussian import barriers
from simtrack_jax.filters.gaussian.base import GaussianFilter
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.filters.gaussian.precision import Gaussian, Precision
from simtrack_jax.filters.gaussian.solver import Solution
from simtrack_jax.filters.protocol import Estimate
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates

Update = tuple[Solution, Precision]


class CM(GaussianFilter):
    """Constrained MAP: argmin L_k over C, with the unconstrained precision Λ_k."""

    def update(self, candidates: Candidates, params: Params, objective: Objective) -> Update:
        return self.solve(candidates, objective), objective.hessian()


class RLS(CM):
    """Constrained recursive least squares: the CM update with f(x) = x and Q = 0."""

    # With no prediction P⁻¹ is a diagonal plus one more rank a step, and the solver gains from seeing that.
    _rank: ClassVar[int] = 32

    def predict(self, candidates: Candidates, params: Params, state: Gaussian) -> Gaussian:
        return state

    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: Gaussian,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[Gaussian, Estimate]:
        # Time changes nothing, so no gap is too long.
        timeless = signals.replace(elapsed=None), jnp.minimum(transitions, 1)
        return super().step(candidates, params, state, likelihood, *timeless)

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        return tuple(key for key in super().learnable(signals, supervised=supervised) if key != "dynamics.*")


class _BarrierFilter(GaussianFilter):
    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        return (*super().learnable(signals, supervised=supervised), *(("barrier.*",) if supervised else ()))


class EKF(_BarrierFilter):
    """The barriers linearised once, at the prediction, and the result projected on C in the metric P⁻¹.

    The paper's "Standard EKF".
    The linearised objective is ½‖x − x̃‖² in that metric, so its least value over C is the projection of x̃.
    """

    def update(self, candidates: Candidates, params: Params, objective: Objective) -> Update:
        point = barriers.interior(candidates, objective.prior.mean)
        linearised = objective.observe(*barriers.linearise(candidates, params.barrier, point))
        return self.solve(candidates, linearised), linearised.hessian()


class IEKF(_BarrierFilter):
    """The paper's "Iterated EKF": argmin J_k, with the barriers' Gauss-Newton information there."""

    def update(self, candidates: Candidates, params: Params, objective: Objective) -> Update:
        solution = self.solve(candidates, objective, params.barrier)
        rows = barriers.linearise(candidates, params.barrier, solution.x).rows
        return solution, objective.hessian().plus_rows(rows)


class Laplace(_BarrierFilter):
    """The paper's "Laplace Approximation": argmin J_k, with its whole Hessian there."""

    def update(self, candidates: Candidates, params: Params, objective: Objective) -> Update:
        solution = self.solve(candidates, objective, params.barrier)
        curvature = barriers.curvature(candidates, params.barrier, solution.x)
        return solution, objective.hessian().plus_blocks(candidates, curvature)
