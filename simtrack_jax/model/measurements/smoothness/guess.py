"""Signal parameters read off a recording's second moments."""

import numpy as np
from jaxtyping import Float
from scipy.special import polygamma

from simtrack_jax.errors import InputError
from simtrack_jax.model.measurements.autocorrelation import independent_share

_COUPLING = 3.0  # midway, on a log scale, between the paper's couplings of 1 and 10
_DEGREE = 4.0  # a little under that of the paper's simulated graphs
_LEAST_LOUDNESS = 0.03  # to start from: it changes little, yet the evidence has a slope there
_ROUNDS = 10  # of EM for the usual scale, which then moves by under a per cent


def for_nodes(samples: Float[np.ndarray, "K N M"]) -> dict[str, float]:
    """The mean over nodes keeps the variance σ², and the rest shrinks by about 1 + α·degree."""
    (common, rest), (loudness, usual) = _powers(samples), _loudness(samples)
    coupling = float(np.clip((common / rest - 1) / _DEGREE, 1.0, 100.0))
    variance = rest * (1 + coupling * _DEGREE) if common > 1.5 * rest else 2 * rest
    return {
        "coupling": coupling,
        "scale": usual * variance**0.5,
        "loudness": loudness,
        "common_mode": common / variance,
        "independence": independent_share(samples),
    }


def for_edges(samples: Float[np.ndarray, "K E M"], coupling: str) -> dict[str, float]:
    power, (loudness, usual) = _power(samples), _loudness(samples)
    return {
        coupling: _COUPLING,
        "scale": usual * (1.2 * power) ** 0.5,
        "loudness": loudness,
        "independence": independent_share(samples),
    }


def for_unlinked_nodes(samples: Float[np.ndarray, "K N M"]) -> dict[str, float]:
    (common, rest), (loudness, usual) = _powers(samples), _loudness(samples)
    scales = {"scale": usual * rest**0.5, "loudness": loudness, "common_mode": common / rest}
    return {"coupling": 0.0, "noise": 0.0, **scales}


def for_unlinked_edges(samples: Float[np.ndarray, "K E M"], coupling: str) -> dict[str, float]:
    power, (loudness, usual) = _power(samples), _loudness(samples)
    return {coupling: 0.0, "scale": usual * power**0.5, "loudness": loudness, "noise": 0.0}


def lacks_common_mode(samples: Float[np.ndarray, "K N M"]) -> bool:
    """Whether the mean over nodes varies less than the other directions, as after an average reference."""
    common, rest = _powers(samples)
    return common < rest


def _loudness(samples: Float[np.ndarray, "K D M"]) -> tuple[float, float]:
    """The spread of the steps' log scales beyond chance, and the usual scale over the root mean square."""
    totals = np.array([np.nansum(np.square(step, dtype=np.float64)) for step in samples])
    if (heard := totals > 0).sum() < 2:
        return _LEAST_LOUDNESS, 1.0
    totals, counts = totals[heard], (~np.isnan(samples)).sum(axis=(1, 2))[heard]
    powers, halves = totals / counts / (totals.sum() / counts.sum()), counts / 2
    variance = max(np.log(powers).var() - polygamma(1, halves).mean(), 4 * _LEAST_LOUDNESS**2)
    usual = float(np.median(powers))
    for _ in range(_ROUNDS):
        precisions = (1 + variance * halves) / (1 + variance * halves * powers / usual)
        usual = np.average(precisions * powers, weights=counts) / np.average(precisions, weights=counts)
    return float(variance**0.5 / 2), usual**0.5


def _power(samples: Float[np.ndarray, "K D M"]) -> float:
    """The mean square, or 1 where there is no signal to take a unit from."""
    total = sum(np.nansum(np.square(step, dtype=np.float64)) for step in samples)
    if not np.isfinite(total):
        raise InputError("The signals are too large to square. Divide them by their typical size.")
    return float(total / (~np.isnan(samples)).sum()) if total else 1.0


def _powers(samples: Float[np.ndarray, "K N M"]) -> tuple[float, float]:
    """The variance along the mean over nodes, and in each of the other directions."""
    power, heard = _power(samples), (~np.isnan(samples)).sum(axis=1)
    common = (np.nansum(samples, axis=1, dtype=np.float64) ** 2 / np.maximum(heard, 1)).sum()
    moments = (heard > 0).sum()
    rest = (power * heard.sum() - common) / max(heard.sum() - moments, 1)
    return max(float(common / max(moments, 1)), 1e-6 * power), max(float(rest), 1e-6 * power)
