"""The measurement models, by name."""

from collections.abc import Callable

from simtrack_jax.errors import unknown_name
from simtrack_jax.model.measurements.protocol import Evidence, Likelihood, LinearMeasurement, Measurement
from simtrack_jax.model.measurements.smoothness import Curl, Similarity

__all__ = ["Curl", "Evidence", "Likelihood", "LinearMeasurement", "Measurement", "Similarity"]

MEASUREMENTS: dict[str, Callable[[], Measurement]] = {
    "curl": Curl,
    "similarity": Similarity,
}


def resolve_measurement(measurement: str | Measurement) -> Measurement:
    if isinstance(measurement, Measurement):
        return measurement
    if not isinstance(measurement, str) or measurement not in MEASUREMENTS:
        kind = "measurement (a name, or an instance of a Measurement subclass)"
        raise unknown_name(kind, measurement, MEASUREMENTS)
    return MEASUREMENTS[measurement]()
