"""What every Gaussian filter shares: all of a step but its update rule."""

import abc
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.filters.gaussian import observations, prediction, solver
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.filters.gaussian.precision import Gaussian, Precision
from simtrack_jax.filters.gaussian.solver import Solution
from simtrack_jax.filters.protocol import LONGEST_GAP, Estimate, Method, Status, repeat
from simtrack_jax.memory import require_device_memory
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.dynamics import initial_marginals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.model.params.sections import Barrier
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

_LEAST_INITIAL_VARIANCE = 1e-6  # as in the paper's experiments
_DENSE_COPIES = 10  # of the precision at the peak, with room: benchmarks/speed.py measures 7 or 8


class GaussianFilter(Method):
    """A filter that keeps a mean in C and a precision. Subclass it and define `update`.

    Attributes:
        tolerance, max_iterations: the solver's.
        longest_gap: the most transitions between two steps. Each costs one dense inversion.
    """

    threshold: ClassVar[float] = 0.2
    needs_float64: ClassVar[bool] = True
    linearises: ClassVar[bool] = True
    _rank: ClassVar[int] = 5  # rows kept apart in the state: smoothness, two counts and two barriers

    tolerance: float = eqx.field(default=1e-8, static=True, kw_only=True)
    max_iterations: int = eqx.field(default=200, static=True, kw_only=True)
    longest_gap: int = eqx.field(default=LONGEST_GAP, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not self.tolerance > 0:
            raise InputError(f"tolerance must be above 0; got {self.tolerance!r}.")
        for name in ("max_iterations", "longest_gap"):
            if not isinstance(value := getattr(self, name), int) or value < 1:
                raise InputError(f"{name} must be a whole number, at least 1; got {value!r}.")

    @abc.abstractmethod
    def update(  # type: ignore[override]
        self, candidates: Candidates, params: Params, objective: Objective
    ) -> tuple[Solution, Precision]:
        """The corrected mean and precision, from the step's objective L_k.

        It is narrower than `Method.update`: `step` builds the objective, and reads the estimate off.
        """

    def predict(self, candidates: Candidates, params: Params, state: Gaussian) -> Gaussian:
        """The state after one transition."""
        return prediction.predict(candidates, params, state)

    def marginals(self, candidates: Candidates, state: Gaussian) -> Complex:
        return close(candidates, _levels(candidates, jnp.clip(state.mean, 0, 1)))

    def solve(self, candidates: Candidates, objective: Objective, weights: Barrier | None = None) -> Solution:
        """`gaussian.solve` with this filter's settings."""
        return solver.solve(
            candidates, objective, weights, tolerance=self.tolerance, max_iterations=self.max_iterations
        )

    def init(self, candidates: Candidates, params: Params, known: Complex | None) -> Gaussian:
        mean = jnp.concatenate(initial_marginals(candidates, params) if known is None else known, dtype=float)
        matrix = jnp.diag(1 / jnp.maximum(mean * (1 - mean), _LEAST_INITIAL_VARIANCE))
        return Gaussian(mean, Precision(matrix, jnp.zeros((self._rank, len(mean)))))

    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: Gaussian,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[Gaussian, Estimate]:
        longest = 1 if signals.elapsed is None else self.longest_gap

        def predict(state: Gaussian) -> Gaussian:
            state = self.predict(candidates, params, state)
            return Gaussian(state.mean, state.precision.with_rank(self._rank))

        prior = repeat(predict, state, transitions, longest)
        measurement = likelihood.linearise(_levels(candidates, prior.mean))
        objective = Objective(prior, observations.with_known_edges(measurement, signals.known_edges))
        log_evidence = jnp.zeros(())
        if signals.counts is not None:
            counts = observations.count_rows(candidates, params, signals.counts)
            objective = objective.observe(counts.rows, counts.values)
            log_evidence = observations.log_evidence(prior, counts)

        solution, precision = self.update(candidates, params, objective)
        updated = Gaussian(solution.x, precision.with_rank(self._rank))
        finite = jnp.isfinite(sum(leaf.sum() for leaf in jax.tree.leaves(updated)))
        state = jax.tree.map(lambda new, old: jnp.where(finite, new, old), updated, state)
        variances = state.precision.variances()
        status = jnp.select(
            [~(finite & jnp.isfinite(variances.sum())), transitions > longest, ~solution.converged],
            [Status.NOT_FINITE.value, Status.GAP_TOO_LONG.value, Status.NOT_CONVERGED.value],
            Status.OK.value,
        )
        edges, triangles = _levels(candidates, state.mean)
        if signals.known_edges is not None:
            edges = jnp.where(jnp.isnan(signals.known_edges), edges, signals.known_edges)
        estimate = Estimate(
            *close(candidates, Complex(edges, triangles)),
            status.astype(jnp.int32),
            solution.iterations,
            log_evidence,
            *_levels(candidates, variances),
        )
        return state, estimate

    def check(self, candidates: Candidates) -> None:
        size = candidates.num_edges + candidates.num_triangles
        require_device_memory(
            _DENSE_COPIES * 8 * size**2,
            f"A Gaussian filter keeps matrices of {size:,} × {size:,} edges and triangles, so it",
            f"Use {spelt('method', 'belief')}, whose memory grows only with the number of triangles, or "
            f"restrict the search to a known network with {spelt('candidates')}.",
        )

    def seconds_a_step(self, candidates: Candidates) -> float:
        return 1e-6 * (candidates.num_edges + candidates.num_triangles) ** 2

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        counts = () if signals.counts is None else ("variance.edge_count", "variance.triangle_count")
        return ("dynamics.*", *counts, *(("variance.smoothness",) if supervised else ()))

    def beyond_evidence(self, sequences: Sequence[Signals]) -> dict[str, str]:
        if all(one.counts is None or np.isnan(one.counts).all() for one in sequences):
            raise InputError(
                "Without a truth a Gaussian filter learns from its counts, and there are none. Give counts "
                f"or a truth, or use {spelt('method', 'belief')}."
            )
        return {
            "variance.smoothness": "the smoothness pseudo-measurement has no likelihood, "
            "so only a fit against a truth can learn it"
        }


def _levels(candidates: Candidates, x: Float[Array, " D"]) -> Complex:
    return Complex(x[: candidates.num_edges], x[candidates.num_edges :])
