"""Rough signal parameters read off a recording, for a fit to start from."""

import numpy as np
from jaxtyping import Float

from simtrack_jax.model.measurements.autocorrelation import independent_share
from simtrack_jax.model.measurements.smoothness.penalty import Penalty


def guess_level(penalty: Penalty, samples: Float[np.ndarray, "K D M"]) -> dict[str, float]:
    power = float(np.nanmean(samples**2))
    return {"coupling": 3.0, "scale": power**0.5, "independence": independent_share(samples)}
