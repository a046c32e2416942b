"""One window's samples, freed of their level, loudness and wild values, as second moments."""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from simtrack_jax.control_flow import when
from simtrack_jax.linalg import spd_inverse
from simtrack_jax.model.measurements.structural.design import quantile

SHORT_WINDOW = 8
"""Under so many samples a window cannot give its own level and scale, and takes the running ones."""

_RUNNING_SAMPLES = 100  # that the running level and scale remember: an error of a tenth of the scale
_KNEE, _CLIP = 2.0, 4.0  # standard deviations; the usual reach of a Gaussian, and past its extremes
_PRIOR_SAMPLES = 2.0  # of independent signals, which keep a covariance invertible
_LEAST_CURVATURE = (
    1e-3  # of a square's variance; a signal of two values has none, but for rounding and clipping
)
_IMPUTATIONS = 3  # EM steps a window; each leaves about the missing share of the error


class Running(NamedTuple):
    """Each node's recent level and scale, and the number of samples behind them.

    `origin` is its first level, from which squares are taken so that every window's are one function.
    """

    level: Float[Array, " N"]
    scale: Float[Array, " N"]
    samples: Float[Array, " N"]
    origin: Float[Array, " N"]


class Moments(NamedTuple):
    """Σ v·vᵀ over so many samples."""

    gram: Float[Array, "P P"]
    samples: Float[Array, ""]

    def plus(self, other: "Moments") -> "Moments":
        return Moments(self.gram + other.gram, self.samples + other.samples)

    def faded(self, weight: Float[Array, ""]) -> "Moments":
        return Moments(weight * self.gram, weight * self.samples)

    def units(self) -> Float[Array, " P"]:
        """Each variable's root mean square, or 1 where it has none."""
        power = jnp.diagonal(self.gram)
        return jnp.sqrt(jnp.where(power > 0, power / jnp.maximum(self.samples, 1e-6), 1))

    def precision(self) -> Float[Array, "P P"]:
        """The inverse of the correlation matrix, shrunk a little."""
        units = self.units()
        ridge = _PRIOR_SAMPLES + 1e3 * jnp.finfo(units.dtype).eps * self.samples
        shrunk = self.gram / units[:, None] / units[None] + ridge * jnp.eye(len(units), dtype=units.dtype)
        return spd_inverse(shrunk)[0] * (self.samples + ridge)


class Window(NamedTuple):
    """The variables of one step: the nodes, and with a lag their earlier values and those values' squares.

    Attributes:
        values: with each gap filled by its conditional mean.
        moments: their expectation over the gaps.
        running: the state to carry on.
    """

    values: Float[Array, "P M"]
    seen: Bool[Array, "P M"]
    moments: Moments
    running: Running


def read_window(samples: Float[Array, "N M"], running: Running, pooled: Moments, lag: int) -> Window:
    """`pooled` holds the other windows, which give the unit of loudness and fill the gaps."""
    seen = ~jnp.isnan(samples)
    if samples.shape[1] < SHORT_WINDOW:
        values, seen, running = _from_running(samples, seen, running)
    else:
        values, seen, running = (
            _lagged(samples, seen, running, lag) if lag else _from_own(samples, seen, running)
        )
        values /= _loudness(values[: len(samples)], seen[: len(samples)], pooled)
    heard = seen.any(0)
    plain = Moments(values @ values.T, heard.sum(dtype=values.dtype))
    gaps = ~seen & heard[None]
    values, moments = when(gaps.any(), lambda: _fill(values, gaps, plain, pooled), (values, plain))
    return Window(values, seen, moments, running)


def with_pure_squares(window: Window, pooled: Moments) -> tuple[Window, Moments]:
    """Each square less what its own value explains over the pooled windows, and 0 if that is all of it."""
    nodes = len(window.values) // 3
    past, squares = (jnp.arange(nodes) + block * nodes for block in (1, 2))
    cross, power = pooled.gram[past, squares], pooled.gram[past, past]
    slope = cross / jnp.where(power > 0, power, 1)
    curved = slope * cross < (1 - _LEAST_CURVATURE) * pooled.gram[squares, squares]

    def change(rows: Float[Array, "P X"]) -> Float[Array, "P X"]:
        return rows.at[squares].set(curved[:, None] * (rows[squares] - slope[:, None] * rows[past]))

    own, pooled = (one._replace(gram=change(change(one.gram).T)) for one in (window.moments, pooled))
    return window._replace(values=change(window.values), moments=own), pooled


def curvature(values: Float[Array, "N M"], seen: Bool[Array, "N M"]) -> Float[Array, "N M"]:
    """What a square holds beyond a constant and the value itself: nothing, for a signal of two values."""
    centred, squares = centre(values, seen), centre(values**2, seen)
    return without(squares, centred)


def centre(rows: Float[Array, "R M"], seen: Bool[Array, "R M"]) -> Float[Array, "R M"]:
    return jnp.where(seen, rows - _mean(rows, seen)[:, None], 0)


def without(rows: Float[Array, "R M"], others: Float[Array, "R M"]) -> Float[Array, "R M"]:
    """Each row less its projection on the other, and 0 where that leaves only rounding."""
    norms = (others**2).sum(1, keepdims=True)
    rest = rows - others * (rows * others).sum(1, keepdims=True) / jnp.where(norms > 0, norms, 1)
    real = (rest**2).sum(1, keepdims=True) > 1e-8 * (rows**2).sum(1, keepdims=True)
    return jnp.where(real, rest, 0)


def _from_own(
    samples: Float[Array, "N M"], seen: Bool[Array, "N M"], running: Running
) -> tuple[Float[Array, "N M"], Bool[Array, "N M"], Running]:
    median, deviations, seen = _deviations(samples, seen)
    scale = _scale(deviations, seen, 0.5, _scale(deviations, seen, 0.9))
    deviations = _compress(deviations, scale)
    level = median[:, 0] + _mean(deviations, seen)
    running = _remember(running, level, scale[:, 0], seen)
    # A window's mean is part of its signal, unless it is so far off that the level has moved.
    offset = (level - running.level)[:, None]
    kept = offset * jnp.exp(-(jnp.minimum(jnp.abs(offset / scale), 10) ** 2))
    return centre(deviations, seen) + jnp.where(seen, kept, 0), seen, running


def _lagged(
    samples: Float[Array, "N M0"], seen: Bool[Array, "N M0"], running: Running, lag: int
) -> tuple[Float[Array, "P M"], Bool[Array, "P M"], Running]:
    """Only wild values are clipped: bending each window in its own way would hide a smooth dynamics."""
    median, deviations, seen = _deviations(samples, seen)
    scale = _scale(deviations, seen, 0.9)
    running = _remember(running, median[:, 0], scale[:, 0], seen)
    values = jnp.clip(deviations, -_CLIP * scale, _CLIP * scale) + median - running.origin[:, None]
    past, known = values[:, :-lag], seen[:, :-lag]
    seen = jnp.concatenate([seen[:, lag:], known, known])
    return centre(jnp.concatenate([values[:, lag:], past, past**2]), seen), seen, running


def _deviations(
    samples: Float[Array, "N M"], seen: Bool[Array, "N M"]
) -> tuple[Float[Array, "N 1"], Float[Array, "N M"], Bool[Array, "N M"]]:
    median = quantile(samples, seen, 0.5)
    deviations = jnp.where(seen, samples - median, 0)
    return median, deviations, seen & (deviations != 0).any(1, keepdims=True)  # a flat channel says nothing


def _scale(
    deviations: Float[Array, "N M"],
    seen: Bool[Array, "N M"],
    share: float,
    otherwise: Float[Array, "N 1"] | None = None,
) -> Float[Array, "N 1"]:
    """A Gaussian's standard deviation from a quantile of the sizes. Rare spikes are their own scale."""
    sizes = jnp.abs(deviations)
    if otherwise is None:
        otherwise = jnp.where((largest := sizes.max(1, keepdims=True)) > 0, largest, 1)
    scale = quantile(sizes, seen, share) / NormalDist().inv_cdf((1 + share) / 2)
    return jnp.where(scale > 0, scale, otherwise)


def _from_running(
    samples: Float[Array, "N M"], seen: Bool[Array, "N M"], running: Running
) -> tuple[Float[Array, "N M"], Bool[Array, "N M"], Running]:
    level = _remember(running, _mean(samples, seen), running.scale, seen).level
    deviations = jnp.where(seen, samples - level[:, None], 0)
    running = _remember(
        running, _mean(samples, seen), _mean(jnp.abs(deviations), seen) / 0.798, seen
    )  # √(2/π)
    scale = jnp.where(running.scale > 0, running.scale, 1)[:, None]
    seen &= ((running.scale > 0) & (running.samples > 2))[:, None]
    return jnp.where(seen, jnp.clip(deviations / scale, -_CLIP, _CLIP), 0), seen, running


def _compress(deviations: Float[Array, "N M"], scale: Float[Array, "N 1"]) -> Float[Array, "N M"]:
    """Nearly unchanged where a Gaussian lives, logarithmic in heavy tails, and bounded for a wild value."""
    return scale * jnp.clip(_KNEE * jnp.arcsinh(deviations / scale / _KNEE), -_CLIP, _CLIP)


def _remember(
    running: Running, level: Float[Array, " N"], scale: Float[Array, " N"], seen: Bool[Array, "N M"]
) -> Running:
    new = seen.sum(1, dtype=level.dtype)
    total = jnp.minimum(running.samples, _RUNNING_SAMPLES) + new
    share = new / jnp.maximum(total, 1)
    return Running(
        running.level + share * (level - running.level),
        running.scale + share * (scale - running.scale),
        total,
        jnp.where(running.samples > 0, running.origin, level),
    )


def _loudness(values: Float[Array, "N M"], seen: Bool[Array, "N M"], pooled: Moments) -> Float[Array, ""]:
    """The window's size over that of the others, as a geometric mean so that no one node sets it."""
    nodes = len(values)
    power = _mean(values**2, seen)
    compared = (power > 0) & (jnp.diagonal(pooled.gram)[:nodes] > 0)
    ratios = jnp.log(jnp.where(compared, power, 1)) / 2 - jnp.log(pooled.units()[:nodes])
    return jnp.exp(_mean(ratios[None], compared[None])[0])


def _fill(
    values: Float[Array, "P M"], gaps: Bool[Array, "P M"], plain: Moments, pooled: Moments
) -> tuple[Float[Array, "P M"], Moments]:
    """The E step of a Gaussian. The gaps' own covariance keeps a missing node from linking its neighbours."""
    identity = jnp.eye(len(values), dtype=values.dtype)

    def improve(last: tuple[Array, Moments], _: None) -> tuple[tuple[Array, Moments], None]:
        total = pooled.plus(last[1])
        units, precision = total.units(), total.precision()

        @jax.checkpoint
        def one(doubt: Float[Array, "P P"], sample: tuple[Array, Array]) -> tuple[Array, Array]:
            column, missing = sample
            both = missing[:, None] & missing[None]
            covariance = when(
                missing.any(),
                lambda: both * spd_inverse(jnp.where(both, precision, identity))[0],
                0 * identity,
            )
            return doubt + covariance, column - units * (covariance @ (precision @ (column / units)))

        doubt, filled = jax.lax.scan(one, 0 * identity, (values.T, gaps.T))
        # A variable that was never seen has no unit yet, and must not acquire one.
        units *= jnp.diagonal(total.gram) > 0
        return (
            filled.T,
            Moments(filled.T @ filled + doubt * units[:, None] * units[None], plain.samples),
        ), None

    return jax.lax.scan(improve, (values, plain), length=_IMPUTATIONS)[0]


def _mean(rows: Float[Array, "R M"], seen: Bool[Array, "R M"]) -> Float[Array, " R"]:
    return jnp.where(seen, rows, 0).sum(1) / jnp.maximum(seen.sum(1), 1).astype(rows.dtype)
