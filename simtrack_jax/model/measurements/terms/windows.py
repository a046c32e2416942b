"""From sums over each window to Fisher's z of a correlation, and to the variance that it really has."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Series = Float[Array, "N K M"]
"""Each node's M samples in each of K steps."""

FEW_SAMPLES = 12  # a shorter window takes its level from its neighbours, and its scale from the recording
_LARGEST_CORRELATION = 0.995  # copies of a signal would have an infinite z
_SILENT = 0.05  # of a regressor's usual power, under which a window counts for less
_CAUTION = 1.2  # a power of the memory, which is underestimated where it is long
_STEPS_OF_PRIOR = 20  # that the scatter of similar terms is worth to one term's own
_CHANGE = 9.0  # a squared difference of more variances than this is a change, and no longer scatter


class Sums(NamedTuple):
    """Over each window, for a target y and a regressor x that are both cleared of the other terms."""

    xy: Float[Array, "*S K"]
    xx: Float[Array, "*S K"]
    yy: Float[Array, "*S K"]
    samples: Float[Array, "*S K"]


def divide(numerator: Float[Array, "*S"], squared: Float[Array, "*S"]) -> Float[Array, "*S"]:
    """`numerator` over the root of `squared`, and 0 where that is not positive."""
    return jnp.where(squared > 0, numerator * jax.lax.rsqrt(jnp.where(squared > 0, squared, 1)), 0)


def ratio(numerator: Float[Array, "*S"] | float, denominator: Float[Array, "*S"]) -> Float[Array, "*S"]:
    """The quotient, and 0 where the denominator is not positive."""
    return jnp.where(denominator > 0, numerator / jnp.where(denominator > 0, denominator, 1), 0)


def window_mean(values: Float[Array, "*R K M"], seen: Float[Array, "*R K M"]) -> Float[Array, "*R K 1"]:
    """The mean of what was `seen` in each window, and in its neighbours if windows are short."""
    sums = [part.sum(-1, keepdims=True) for part in (values * seen, seen)]
    if reach := -(-FEW_SAMPLES // values.shape[-1]) - 1:
        rest = values.ndim - 2
        shape, padding = (*[1] * rest, 2 * reach + 1, 1), (*[(0, 0)] * rest, (reach, reach), (0, 0))
        sums = [jax.lax.reduce_window(one, 0.0, jax.lax.add, shape, (1,) * one.ndim, padding) for one in sums]
    return ratio(*sums)


def centred(
    values: Float[Array, "*R K M"], seen: Float[Array, "*R K M"] | None = None
) -> Float[Array, "*R K M"]:
    """Less each window's own level, and 0 where not `seen`."""
    seen = 1 + 0 * values if seen is None else seen  # the compiler would sum constant ones, slowly
    return (values - window_mean(values, seen)) * seen


def bounded(correlation: Float[Array, "*S"]) -> Float[Array, "*S"]:
    return jnp.clip(correlation, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)


def fisher_z(sums: Sums) -> tuple[Float[Array, "*S K"], Float[Array, "*S K"]]:
    """Each window's z, and its precision if the samples were independent and normal.

    A short window is filled up with the recording's average sample, and its departure is scaled back.
    """

    def transformed(xy: Array, xx: Array, yy: Array) -> Array:
        return bounded(divide(xy, xx * yy))

    samples = sums.samples
    usual = [ratio(one.sum(-1, keepdims=True), samples.sum(-1, keepdims=True)) for one in sums[:3]]
    lent = jnp.maximum(FEW_SAMPLES - samples, 0)
    r = transformed(*(own + lent * one for own, one in zip(sums, usual, strict=False)))
    pooled, size = jnp.arctanh(transformed(*usual)), samples + lent
    z = pooled + (jnp.arctanh(r) - (lent == 0) * r / (2 * size - 4) - pooled) * ratio(size, samples)
    # Where a regressor is all but silent, as a rare event is between its spikes, its sign is the fit's error.
    heard = jnp.minimum(ratio(sums.xx, _SILENT * usual[1] * samples), 1)
    return z, samples * (1 - 3 / size * samples / size) * heard * (sums.yy > 0)


def inflation(
    regressors: Float[Array, "D K M"], residual: Float[Array, "K M"], samples: Float[Array, " K"]
) -> Float[Array, "D K"]:
    """By how much memory, and bursts that coincide, raise the variance of each z.

    Each is the recording's own, unless a window clearly has more, as it does round a jump in level.
    """
    series = jnp.concatenate([regressors, residual[None]])
    lasting = jnp.maximum(memory(series.reshape(len(series), -1))[:, None], memory(series) / 2)
    power = (series**2).sum(-1)
    bursts = ratio(samples[None] * ((regressors * residual[None]) ** 2).sum(-1), power[:-1] * power[-1:])
    usual = ratio(bursts @ samples, samples.sum())[:, None]
    return jnp.maximum(lasting, 1) ** _CAUTION * jnp.maximum(jnp.maximum(usual, bursts / 1.5), 1)


def support(products: Float[Array, "D K M"]) -> Float[Array, " D"]:
    """The share of its precision that a correlation keeps, which is below 1 if few `products` carry it.

    Among rare events some always coincide by chance. A regression fits those exactly, and sees no noise.
    """
    carrying = ratio(jnp.abs(products).sum((1, 2)) ** 2, (products**2).sum((1, 2)))
    return jnp.minimum(carrying / FEW_SAMPLES, 1) ** 2


def memory(series: Float[Array, "D+1 *K n"]) -> Float[Array, "D *K"]:
    """Bartlett's sum over the lags of each row's autocorrelation times the last row's."""
    spectra = jnp.fft.rfft(series)
    spectra = spectra.real**2 + spectra.imag**2
    spectra = ratio(spectra, spectra.sum(-1, keepdims=True))
    return (spectra[:-1] * spectra[-1:]).sum(-1) * (spectra.shape[-1] - 1)


def with_scatter(z: Float[Array, "*R S K"], precision: Float[Array, "*R S K"]) -> Float[Array, "*R S K"]:
    """The precision, lowered for a term whose z scatters more than that from one window to the next."""
    before, after = precision[..., :-1], precision[..., 1:]
    weight = ratio(before * after, before + after)
    scatter, pairs = jnp.diff(z) ** 2 * weight, (weight > 0).sum(-1, keepdims=True, dtype=z.dtype)
    usual = ratio(jnp.minimum(scatter, _CHANGE).sum((-2, -1), keepdims=True), pairs.sum(-2, keepdims=True))
    usual = jnp.maximum(usual, 1)
    own = jnp.minimum(scatter, _CHANGE * usual).sum(-1, keepdims=True)
    return precision / jnp.maximum((own + _STEPS_OF_PRIOR * usual) / (pairs + _STEPS_OF_PRIOR), 1)


def course(
    z: Float[Array, "*S K"], precision: Float[Array, "*S K"]
) -> tuple[Float[Array, "*S K"], Float[Array, "*S"]]:
    """The shape of a term's gain over time, with a mean square of 1, and the variance of z that it explains.

    Of z's cosine transform it keeps the coefficients over the universal threshold (Donoho and Johnstone).
    """
    steps, total = z.shape[-1], precision.sum(-1, keepdims=True)
    mean = ratio((z * precision).sum(-1, keepdims=True), total)
    weight = jnp.minimum(ratio(precision * total, (precision**2).sum(-1, keepdims=True)), 1)
    departure = (z - mean) * weight
    spectrum = jnp.fft.rfft(jnp.concatenate([departure, departure[..., ::-1]], -1))
    noise = 2 * ratio(weight**2, precision).sum(-1, keepdims=True)
    heard = (precision > 0).sum(-1, keepdims=True, dtype=z.dtype)
    kept = spectrum.real**2 + spectrum.imag**2 > noise * (4 + 2 * jnp.log(heard + 1))
    moving = jnp.fft.irfft(jnp.where(kept, spectrum, 0))[..., :steps]
    shape = jnp.where(kept.any(-1, keepdims=True), jnp.tanh(mean + moving), 1)
    shape = divide(shape, ratio((shape**2 * precision).sum(-1, keepdims=True), total)) + (total == 0)
    return shape, ratio((moving**2 * precision).sum(-1), total[..., 0])
