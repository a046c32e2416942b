"""The structural-equation and second-order Volterra models, in which a node is explained by the others."""

from simtrack_jax.model.measurements.structural.models import StructuralEquation, Volterra

__all__ = ["StructuralEquation", "Volterra"]
