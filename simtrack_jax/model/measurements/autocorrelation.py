"""How many of a step's samples count as independent."""

import numpy as np
from jaxtyping import Float

_MAX_VALUES = 2_000_000  # gives a correlation to three digits
_MAX_LAG = 200  # only bounds the work: the sum stops where chance explains the rest


def independent_share(samples: Float[np.ndarray, "K S M"]) -> float:
    """1 / (1 + 2 Σ ρ²): Bartlett's factor for a covariance estimated from M autocorrelated samples.

    The autocorrelations ρ are pooled over steps and series, after the mean over series is removed
    because no difference sees it. The sum stops at the first lag that chance explains.
    """
    samples = np.asarray(samples)
    samples = samples[:: 1 + samples.size // _MAX_VALUES].astype(np.float64)
    seen = np.isfinite(samples)
    values = np.where(seen, samples, 0)
    if values.shape[1] > 1:
        values = seen * (values - values.sum(1, keepdims=True) / np.maximum(seen.sum(1, keepdims=True), 1))
    length, inflation = values.shape[-1], 1.0
    for lag in range(1, min(length, _MAX_LAG)):
        early, late = values[..., :-lag] * seen[..., lag:], values[..., lag:] * seen[..., :-lag]
        spread = np.sqrt((early**2).sum()) * np.sqrt((late**2).sum())
        pairs = (seen[..., lag:] & seen[..., :-lag]).sum()
        correlation = (early * late).sum() / spread if spread else 0.0
        if correlation**2 * pairs < 9:
            break
        inflation += 2 * (1 - lag / length) * correlation**2
    return float(1 / inflation)
