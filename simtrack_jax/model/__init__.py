"""Parameters, dynamics, measurement models and the simulator."""

from simtrack_jax.model import dynamics, measurements, moments
from simtrack_jax.model.measurements import Evidence, Measurement
from simtrack_jax.model.params import Domain, Parameter, Params, Prior
from simtrack_jax.model.signals import Signals
from simtrack_jax.model.simulator import simulate

__all__ = [
    "Domain",
    "Evidence",
    "Measurement",
    "Parameter",
    "Params",
    "Prior",
    "Signals",
    "dynamics",
    "measurements",
    "moments",
    "simulate",
]
