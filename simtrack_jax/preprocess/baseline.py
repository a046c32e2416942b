"""Each channel's trend and cycles: a regression on splines of time, which later samples can reuse."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from simtrack_jax.preprocess.cycles import Cycle

_SAMPLES_A_PIECE = 25  # so that a trend takes at most 4 % of the degrees of freedom
_MOST_PIECES = 64  # anything quicker is signal, or a random walk
_FINE_KNOTS = 64  # straight lines between this many phases follow a sine to 0.1 %
_ROUGHNESS = 0.01  # in samples: enough to bridge the knots that no sample touches
_REFINEMENTS = 6  # each leaves about a hundredth of the bias that the roughness penalty causes


@dataclasses.dataclass(frozen=True)
class Baseline:
    """Positions have two columns: the time since the first sample, and the number of the row.

    Attributes:
        knots: the trend's. None mean no trend, two a line, and more a cubic spline.
        periods, by_rows: each cycle's length, and whether it counts rows rather than time.
        phases: how many evenly spaced values make up each cycle's shape.
    """

    knots: Float[np.ndarray, " knots"]
    periods: Float[np.ndarray, " cycles"]
    by_rows: Bool[np.ndarray, " cycles"]
    phases: Int[np.ndarray, " cycles"]
    coefficients: Float[np.ndarray, "terms channels"]

    @classmethod
    def fit(
        cls,
        positions: Float[np.ndarray, "samples 2"],
        values: Float[np.ndarray, "samples channels"],
        cycles: Sequence[Cycle],
        *,
        trend: bool,
    ) -> Self:
        """The trend has as many pieces as any channel needs by Schwarz's criterion.

        All channels share the terms, so that a linear relation among them still holds afterwards.
        """
        plain = cls._without_trend(positions, cycles)
        if not trend:
            return plain._solved(positions, values)
        most = np.clip(len(values) // _SAMPLES_A_PIECE, 1, _MOST_PIECES)
        unit = np.fmax(np.fmax.reduce(np.abs(values)), np.finfo(float).tiny)  # or squares may overflow
        fits, errors = [], []
        for pieces in 2 ** np.arange(int(np.log2(most)) + 1):
            knots = np.quantile(positions[:, 0], np.linspace(0, 1, pieces + 1))
            fits.append(dataclasses.replace(plain, knots=knots)._solved(positions, values))
            residuals = np.nan_to_num((values - fits[-1].at(positions)) / unit)
            errors.append((residuals**2).sum(axis=0) + np.finfo(float).eps ** 2)
        # Autocorrelated residuals are worth fewer samples, as in a first-order autoregression.
        memory = np.clip((residuals[1:] * residuals[:-1]).sum(axis=0) / errors[-1], 0, 1)
        samples = np.maximum((~np.isnan(values)).sum(axis=0) * (1 - memory) / (1 + memory), np.e)
        terms = np.array([[len(fit.coefficients)] for fit in fits])
        return fits[(samples * np.log(errors) + terms * np.log(samples)).argmin(axis=0).max()]

    @classmethod
    def of_harmonics(
        cls,
        positions: Float[np.ndarray, "samples 2"],
        values: Float[np.ndarray, "samples channels"],
        cycle: Cycle,
    ) -> Self:
        """A cycle's own harmonics alone, since the mean at each phase would carry links to other times.

        The fit is under a Hann taper, so that a trend or a random walk leaves no sawtooth in the shape.
        """
        taper = np.maximum(np.hanning(len(values)), 1e-3)
        fit = cls._without_trend(positions, [cycle])._solved(positions, values, taper)
        spectrum = np.fft.rfft(fit.coefficients, axis=0)
        spectrum[~np.isin(np.arange(len(spectrum)), cycle.harmonics)] = 0
        return dataclasses.replace(fit, coefficients=np.fft.irfft(spectrum, fit.phases[0], axis=0))

    def plus(self, cycles: Self) -> Self:
        """The sum with a baseline that has no trend."""
        return type(self)(
            **{name: np.concatenate([own, getattr(cycles, name)]) for name, own in vars(self).items()}
        )

    @classmethod
    def _without_trend(cls, positions: Float[np.ndarray, "samples 2"], cycles: Sequence[Cycle]) -> Self:
        periods, by_rows = (
            np.array([c.period for c in cycles], float),
            np.array([c.by_rows for c in cycles], bool),
        )
        phases = np.array([_phases(positions[:, int(c.by_rows)], c.period) for c in cycles], int)
        return cls(np.zeros(0), periods, by_rows, phases, np.zeros((0, 0)))

    def at(self, positions: Float[np.ndarray, "samples 2"]) -> Float[np.ndarray, "samples channels"]:
        return sparse.hstack(self._terms(positions), "csr") @ self.coefficients

    def _terms(self, positions: Float[np.ndarray, "samples 2"]) -> list[sparse.csr_array]:
        terms = [_trend(positions[:, 0], self.knots)] if len(self.knots) else []
        for period, rows, phases in zip(self.periods, self.by_rows, self.phases, strict=True):
            terms.append(_cycle(positions[:, int(rows)] % period * (phases / period), phases))
        return terms

    def _solved(
        self,
        positions: Float[np.ndarray, "samples 2"],
        values: Float[np.ndarray, "samples channels"],
        weights: Float[np.ndarray, " samples"] | None = None,
    ) -> Self:
        """Least squares by iterated Tikhonov steps, with one factorisation for each pattern of gaps."""
        terms = self._terms(positions)
        design = sparse.hstack(terms, "csr")
        if weights is not None:
            design, values = sparse.diags_array(weights**0.5) @ design, weights[:, None] ** 0.5 * values
        penalty = _ROUGHNESS * sparse.block_diag([_roughness(term.shape[1]) for term in terms])
        observed, coefficients = ~np.isnan(values), np.zeros((design.shape[1], values.shape[1]))
        patterns: dict[bytes, list[int]] = {}
        for channel in range(values.shape[1]):
            patterns.setdefault(np.packbits(observed[:, channel]).tobytes(), []).append(channel)
        for channels in patterns.values():
            rows = np.flatnonzero(observed[:, channels[0]])
            seen, targets = design[rows], values[:, channels][rows]
            solve = splu((seen.T @ seen + penalty).tocsc()).solve
            for _ in range(_REFINEMENTS):
                coefficients[:, channels] += solve(seen.T @ (targets - seen @ coefficients[:, channels]))
        return dataclasses.replace(self, coefficients=coefficients)


def _trend(times: Float[np.ndarray, " samples"], knots: Float[np.ndarray, " knots"]) -> sparse.csr_array:
    """B-splines, which go on past the last knot along the last piece's chord: a cubic would run away."""
    degree = 1 if len(knots) == 2 else 3
    padded = np.pad(knots, degree, mode="edge")
    inside = BSpline.design_matrix(np.clip(times, knots[0], knots[-1]), padded, degree)
    chord = np.diff(BSpline.design_matrix(knots[-2:], padded, degree).toarray(), axis=0)
    beyond = np.maximum(times - knots[-1], 0)[:, None] / (knots[-1] - knots[-2])
    return inside + sparse.csr_array(beyond) @ sparse.csr_array(chord)


def _cycle(places: Float[np.ndarray, " samples"], phases: int) -> sparse.csr_array:
    """Linear interpolation round a circle. For samples on the knots, the fit is each phase's mean."""
    below, rows = np.floor(places).astype(int), np.arange(len(places))
    weights, columns = np.append(1 - (places - below), places - below), np.append(below, below + 1) % phases
    return sparse.csr_array((weights, (np.tile(rows, 2), columns)), shape=(len(places), phases))


def _phases(clock: Float[np.ndarray, " samples"], period: float) -> int:
    """A knot for each sample of a cycle; more if samples fall between them, and fewer if they crowd."""
    phases = int(np.clip(np.round(period / np.median(np.diff(clock))), 2, 10 * len(clock)))
    places = clock % period * (phases / period)
    if np.abs(places - places.round()).max() > 0.01:
        phases = max(phases, min(_FINE_KNOTS, len(clock) // _SAMPLES_A_PIECE))
    while phases > 2 and 2 * len(np.unique(np.round(clock % period * (phases / period)) % phases)) > len(
        clock
    ):
        phases = (phases + 1) // 2
    return phases


def _roughness(size: int) -> sparse.csr_array:
    """Squared steps between neighbours, and a slight ridge, since each term can hold the mean."""
    steps = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    return steps.T @ steps + _ROUGHNESS**2 * sparse.eye_array(size)
