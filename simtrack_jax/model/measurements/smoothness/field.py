"""The likelihood of one step's node signals, or edge signals, under the smooth signal model."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.control_flow import when
from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.smoothness import loudness, resistance
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.measurements.smoothness.loudness import Loudness
from simtrack_jax.model.measurements.smoothness.resistance import Resistance
from simtrack_jax.model.measurements.smoothness.sampling import DENSE_LIMIT
from simtrack_jax.model.params.declarations import Scalar
from simtrack_jax.model.params.sections import SmoothSignal

_LEAST_COMMON = 1e-6  # of the power; average-referenced data has none, and its density would have no bound


class Memory(NamedTuple):
    """What one sweep hands to the next."""

    resistance: Resistance
    loudness: Loudness


class GaussianField(eqx.Module):
    """Samples of N(0, σ²(I + α Σ s_j BᵀB)⁻¹) plus white noise, as evidence about each s_j.

    Attributes:
        costs, counts: each simplex's cost summed over the samples that hold all its faces, and their number.
        power, heard: the sum of all squares, and the number of samples of each signal.
        common: the part of `power` along the mean over signals, and the number of samples that have one.
        common_mode: the factor on the variance of the mean over signals, or None where it has no meaning.
    """

    boundary: Boundary
    samples: Float[Array, "D M"]
    coupling: Scalar
    signal: SmoothSignal
    common_mode: Scalar | None
    costs: Float[Array, " S"]
    counts: Float[Array, " S"]
    power: Scalar
    heard: Float[Array, " D"]
    common: tuple[Scalar, Scalar]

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
        seen = ~jnp.isnan(self.samples)
        values, across = jnp.where(seen, self.samples, 0), seen.sum(0, dtype=self.costs.dtype)
        self.power, self.heard = (values**2).sum(), seen.sum(1, dtype=across.dtype)
        self.common = (values.sum(0) ** 2 / jnp.maximum(across, 1)).sum(), jnp.minimum(across, 1).sum()

    def mean_costs(self) -> Float[Array, " S"]:
        """The paper's h. A simplex with no sample gets the others' mean, so that it does not look cheap."""
        typical = self.costs.sum() / jnp.maximum(self.counts.sum(), 1)
        return jnp.where(self.counts > 0, self.costs / jnp.maximum(self.counts, 1), typical)

    def start(self, present: Float[Array, " S"]) -> Memory:
        one = jnp.ones((), present.dtype)
        return Memory(resistance.start(self.boundary, self.coupling * present), Loudness(one, 0 * one))

    def ratios(self, present: Float[Array, " S"], last: Memory) -> tuple[Float[Array, " S"], Memory]:
        """ℓ_j = M/2·[log(1 + αr_j) − αh_j/σ²] when there is no white noise, with this step's own σ."""
        weights = resistance.effective_weights(present, self.coupling, last.resistance)
        now = resistance.update(self.boundary, weights, last.resistance)
        own = self._loudness(now)
        return self._gain(self.coupling, now, self._scale(own)), Memory(now, own)

    def baseline(self, memory: Memory) -> Scalar:
        """log p(samples | effective weights), less what `ratios` credits to those weights."""
        now, scale = memory.resistance, self._scale(memory.loudness)
        if self.boundary.size > DENSE_LIMIT:
            return self._clean_baseline(now, scale) + memory.loudness.log_occam
        noisy = (self.signal.noise > 0) & ~jnp.isnan(self.samples).any()
        at_scale = when(~noisy, lambda: self._clean_baseline(now, scale), jnp.zeros_like(scale))
        return when(noisy, lambda: self._noisy_baseline(now, scale), at_scale) + memory.loudness.log_occam

    def _scale(self, own: Loudness) -> Scalar:
        return self.signal.scale / jnp.sqrt(own.precision)

    def _loudness(self, now: Resistance) -> Loudness:
        """From zᵀ(I + Σ weight·BᵀB)z over its expectation, which holds under gaps and white noise too."""
        noise, weights = self._noise(now), now.weights
        within = now.values / (1 + weights * now.values) + self.boundary.width * noise
        found = self.power + weights @ self.costs
        expected = self.heard @ (now.diagonal + noise) + self.boundary.rank * (weights * within) @ self.counts
        if self.common_mode is not None:
            (common, moments), variance = self.common, self.common_mode + noise
            found += common * (1 / variance - 1)
            expected -= moments * noise
        energy = found / self.signal.scale / self.signal.scale / jnp.maximum(expected, _LEAST_COMMON)
        return loudness.infer(self.signal.loudness, self.signal.independence * self.heard.sum(), energy)

    def _noise(self, now: Resistance) -> Scalar:
        """The variance of the white noise, in units of σ²."""
        power = now.diagonal.mean()
        if self.common_mode is not None:
            power += (self.common_mode - 1) / self.boundary.size
        return self.signal.noise * power

    def _gain(self, weights: Array, now: Resistance, scale: Scalar) -> Float[Array, " S"]:
        """The log-likelihood ratio of B_j z between `weights` and none, from its variance under each."""
        noise = self.boundary.width * self._noise(now)
        kept = 1 / (1 + weights * now.values)
        without, within = now.values + noise, now.values * kept + noise
        shrink = weights * now.values**2 * kept / within  # without / within − 1
        costs = self.costs / scale / scale
        gain = self.boundary.rank * self.counts * jnp.log1p(shrink) - costs * shrink / without
        return self.signal.independence / 2 * gain

    def _noisy_baseline(self, now: Resistance, scale: Scalar) -> Scalar:
        weights, (size, length) = now.weights, self.samples.shape
        covariance, _ = spd_inverse(self.boundary.precision(weights))
        noise = self._noise(now._replace(diagonal=jnp.diagonal(covariance)))
        covariance += noise * jnp.eye(size, dtype=weights.dtype)
        if self.common_mode is not None:
            covariance += (self.common_mode - 1) / size
        precision, logdet = spd_inverse(covariance)
        samples = jnp.where(jnp.isnan(self.samples), 0, self.samples) / scale
        volume = logdet + size * (jnp.log(2 * jnp.pi) + 2 * jnp.log(scale))
        deviance = length * volume + (samples * (precision @ samples)).sum()
        if self.common_mode is not None:  # the floor of `_clean_baseline`, or a little noise would beat it
            lacking = jnp.maximum(_LEAST_COMMON * self.power / size - self.common[0], 0)
            deviance += lacking / scale / scale * precision.sum() / size
        return -self.signal.independence / 2 * deviance - self._gain(weights, now, scale).sum()

    def _clean_baseline(self, now: Resistance, scale: Scalar) -> Scalar:
        """The costs cancel here, which leaves the signals' power and a determinant.

        Gaps leave a simplex fewer samples than its faces have. The signals' power is then weighted down to
        the simplices' number, so that σ and α stay unbiased.
        """
        seen = ~jnp.isnan(self.samples)
        scale = scale * jnp.sqrt(1 + self._noise(now))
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
