"""The measurement models, by name."""

from collections.abc import Callable
from functools import partial

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.model.measurements.protocol import (
    Evidence,
    Extension,
    Likelihood,
    LinearMeasurement,
    Measurement,
    Unit,
)
from simtrack_jax.model.measurements.smoothness import Curl, Similarity
from simtrack_jax.model.measurements.smoothness.fusion import Fusion
from simtrack_jax.model.measurements.terms import Strengths, StructuralEquation, Terms, Volterra
from simtrack_jax.model.measurements.terms.catalogue import TermIndex
from simtrack_jax.spelling import spelt

__all__ = [
    "Curl",
    "Evidence",
    "Extension",
    "Likelihood",
    "LinearMeasurement",
    "Measurement",
    "Similarity",
    "Strengths",
    "StructuralEquation",
    "TermIndex",
    "Terms",
    "Unit",
    "Volterra",
]

MEASUREMENTS: dict[str, Callable[[], Measurement]] = {
    "curl": Curl,
    "similarity": Similarity,
    "terms": Terms,
    "sem": StructuralEquation,
    "volterra": Volterra,
    "sem-lag": partial(StructuralEquation, lag=1),
    "volterra-lag": partial(Volterra, lag=1),
    "strengths": Strengths,
    "strengths-lag": partial(Strengths, lag=1),
    "strengths-products": partial(Strengths, products=True),
    "strengths-lag-products": partial(Strengths, lag=1, products=True),
}


def resolve_measurement(measurement: str | Measurement, fusion: str | Fusion | None = None) -> Measurement:
    if fusion is not None:
        if not isinstance(resolve_measurement(measurement), Similarity):
            raise InputError(
                f"A fusion needs {spelt('measurement', 'similarity')}. Fused signals have no direction, so "
                "their curl would depend on how the nodes are numbered, and the other models do not read "
                "them."
            )
        return Similarity(fusion=fusion)
    if isinstance(measurement, Measurement):
        return measurement
    if not isinstance(measurement, str) or measurement not in MEASUREMENTS:
        kind = "measurement (a name, or an instance of a Measurement subclass)"
        raise unknown_name(kind, measurement, MEASUREMENTS)
    return MEASUREMENTS[measurement]()
