"""The likelihood of one step's node signals, or edge signals, under the smooth signal model."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.linalg import either, spd_inverse
from simtrack_jax.model.measurements.smoothness import resistance
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.measurements.smoothness.resistance import Resistance
from simtrack_jax.model.measurements.smoothness.sampling import DENSE_LIMIT
from simtrack_jax.model.params.declarations import Scalar
from simtrack_jax.model.params.sections import SmoothSignal

_LEAST_COMMON = 1e-6  # of the power; average-referenced data has none, and its density would have no bound


class GaussianField(eqx.Module):
    """Samples of N(0, σ²(I + α Σ s_j BᵀB)⁻¹) plus white noise, as evidence about each s_j.

    Attributes:
        costs, counts: each simplex's cost summed over the samples that hold all its faces, and their number.
        common_mode: the factor on the variance of the mean over signals, or None where it has no meaning.
    """

    boundary: Boundary
    samples: Float[Array, "D M"]
    coupling: Scalar
    signal: SmoothSignal
    common_mode: Scalar | None
    costs: Float[Array, " S"]
    counts: Float[Array, " S"]

    def __init__(
        self,
        boundary: Boundary,
        samples: Float[Array, "D M"],
        coupling: Scalar,
        signal: SmoothSignal,
        common_mode: Scalar | None = None,
    ) -> None:
        self.boundary, self.samples, self.coupling = boundary, jnp.asarray(samples), coupling
        self.signal, self.common_mode = signal, common_mode
        self.costs, self.counts = boundary.costs(self.samples)

    def mean_costs(self) -> Float[Array, " S"]:
        """The paper's h. A simplex with no sample gets the others' mean, so that it does not look cheap."""
        typical = self.costs.sum() / jnp.maximum(self.counts.sum(), 1)
        return jnp.where(self.counts > 0, self.costs / jnp.maximum(self.counts, 1), typical)

    def start(self, present: Float[Array, " S"]) -> Resistance:
        return resistance.start(self.boundary, self.coupling * present)

    def ratios(self, present: Float[Array, " S"], last: Resistance) -> tuple[Float[Array, " S"], Resistance]:
        """ℓ_j = M/2·[log(1 + αr_j) − αh_j/σ²], when there is no white noise."""
        weights = resistance.effective_weights(present, self.coupling, last)
        now = resistance.update(self.boundary, weights, last)
        return self._gain(self.coupling, now), now

    def baseline(self, now: Resistance) -> Scalar:
        """log p(samples | effective weights), less what `ratios` credits to those weights."""
        if self.boundary.size > DENSE_LIMIT:
            return self._clean_baseline(now)
        noisy = (self.signal.noise > 0) & ~jnp.isnan(self.samples).any()
        return either(noisy, lambda: self._noisy_baseline(now), lambda: self._clean_baseline(now))

    def _noise(self, now: Resistance) -> Scalar:
        """The variance of the white noise, in units of σ²."""
        power = now.diagonal.mean()
        if self.common_mode is not None:
            power += (self.common_mode - 1) / self.boundary.size
        return self.signal.noise * power

    def _gain(self, weights: Array, now: Resistance) -> Float[Array, " S"]:
        """The log-likelihood ratio of B_j z between `weights` and none, from its variance under each."""
        noise = self.boundary.width * self._noise(now)
        kept = 1 / (1 + weights * now.values)
        without, within = now.values + noise, now.values * kept + noise
        shrink = weights * now.values**2 * kept / within  # without / within − 1
        costs = self.costs / self.signal.scale / self.signal.scale
        gain = self.boundary.rank * self.counts * jnp.log1p(shrink) - costs * shrink / without
        return self.signal.independence / 2 * gain

    def _noisy_baseline(self, now: Resistance) -> Scalar:
        weights, (size, length) = now.weights, self.samples.shape
        covariance, _ = spd_inverse(self.boundary.precision(weights))
        noise = self._noise(now._replace(diagonal=jnp.diagonal(covariance)))
        covariance += noise * jnp.eye(size, dtype=weights.dtype)
        if self.common_mode is not None:
            covariance += (self.common_mode - 1) / size
        precision, logdet = spd_inverse(covariance)
        samples = jnp.where(jnp.isnan(self.samples), 0, self.samples) / self.signal.scale
        volume = logdet + size * (jnp.log(2 * jnp.pi) + 2 * jnp.log(self.signal.scale))
        deviance = length * volume + (samples * (precision @ samples)).sum()
        return -self.signal.independence / 2 * deviance - self._gain(weights, now).sum()

    def _clean_baseline(self, now: Resistance) -> Scalar:
        """The costs cancel here, which leaves the signals' power and a determinant.

        Gaps leave a simplex fewer samples than its faces have. The signals' power is then weighted down to
        the simplices' number, so that σ and α stay unbiased.
        """
        seen = ~jnp.isnan(self.samples)
        scale = self.signal.scale * jnp.sqrt(1 + self._noise(now))
        samples = jnp.where(seen, self.samples, 0) / scale
        heard = seen.sum(0, dtype=samples.dtype)
        power = (samples**2).sum() + heard.sum() * (jnp.log(2 * jnp.pi) + 2 * jnp.log(scale))
        if self.common_mode is not None:
            common = (samples.sum(0) ** 2 / jnp.maximum(heard, 1)).sum()
            common += _LEAST_COMMON * (samples**2).sum() / self.boundary.size
            power += common * (1 / self.common_mode - 1) + (heard > 0).sum() * jnp.log(self.common_mode)
        deviance = power * self.counts.mean() * self.boundary.size / jnp.maximum(heard.sum(), 1)

        tiny = jnp.finfo(samples.dtype).eps
        leverage = now.weights * now.values / (1 + now.weights * now.values) + tiny
        deviance -= self.counts @ leverage / leverage.sum() * resistance.log_determinant(self.boundary, now)
        deviance += self.boundary.rank * self.counts @ jnp.log1p(now.weights * now.values)
        return -self.signal.independence / 2 * deviance
