"""The objective of one measurement update, from the paper's sec:constrainted_update."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.gaussian import barriers
from simtrack_jax.filters.gaussian.precision import Gaussian, Precision
from simtrack_jax.model.measurements import LinearMeasurement
from simtrack_jax.model.params.sections import Barrier
from simtrack_jax.topology import Candidates


class Objective(eqx.Module):
    """L_k(x) = ½‖x − x̂‖² in the metric P⁻¹ of the `prior`, plus the terms of the `measurement`."""

    prior: Gaussian
    measurement: LinearMeasurement

    def __call__(self, x: Float[Array, " D"]) -> Float[Array, ""]:
        rows, values, variances, precision, information = self.measurement
        shift = x - self.prior.mean
        misfit = ((rows @ x - values) ** 2 / variances).sum()
        return (shift @ self.prior.precision.times(shift) + misfit + precision @ x**2) / 2 - information @ x

    def with_barriers(
        self, candidates: Candidates, weights: Barrier, x: Float[Array, " D"]
    ) -> Float[Array, ""]:
        """J_k(x) = L_k(x) + Σ λ·B(x)."""
        return self(x) + barriers.penalty(candidates, weights, x)

    def gradient(self, x: Float[Array, " D"]) -> Float[Array, " D"]:
        """∇L_k(x)."""
        return jax.grad(self)(x)

    def hessian(self) -> Precision:
        """Λ_k = P⁻¹ + Hᵀ·R⁻¹·H."""
        rows, _, variances, precision, _ = self.measurement
        return self.prior.precision.plus_diagonal(precision).plus_rows(rows / jnp.sqrt(variances)[:, None])

    def observe(self, rows: Float[Array, "R D"], values: Float[Array, " R"]) -> Self:
        """The objective with ½‖values − rows·x‖² added."""
        old = self.measurement
        new = old._replace(
            rows=jnp.concatenate([old.rows, rows]),
            values=jnp.concatenate([old.values, values]),
            variances=jnp.concatenate([old.variances, jnp.ones_like(values)]),
        )
        return type(self)(self.prior, new)
