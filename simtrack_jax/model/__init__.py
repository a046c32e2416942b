"""Parameters, dynamics, measurement models and the simulator."""

from simtrack_jax.model import dynamics, measurements, moments
from simtrack_jax.model.measurements import Evidence, Measurement
from simtrack_jax.model.params import Params
from simtrack_jax.model.signals import Signals
from simtrack_jax.model.simulator import simulate

__all__ = ["Evidence", "Measurement", "Params", "Signals", "dynamics", "measurements", "moments", "simulate"]
