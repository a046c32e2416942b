"""Learning the parameters through the filter."""

from simtrack_jax.learning import losses
from simtrack_jax.learning.calibration import calibrate
from simtrack_jax.learning.fitting import Optimum, fit, optimise
from simtrack_jax.learning.identifiability import Information, information
from simtrack_jax.learning.outcome import Fit
from simtrack_jax.stats.surrogates import SurrogateTest, compare_with_surrogates

__all__ = [
    "Fit",
    "Information",
    "Optimum",
    "SurrogateTest",
    "calibrate",
    "compare_with_surrogates",
    "fit",
    "information",
    "losses",
    "optimise",
]
