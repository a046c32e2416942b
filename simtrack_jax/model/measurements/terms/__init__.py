"""Each node as a regression on its own past, on other nodes at several lags, and on their products."""

from simtrack_jax.model.measurements.terms.model import Strengths, StructuralEquation, Terms, Volterra

__all__ = ["Strengths", "StructuralEquation", "Terms", "Volterra"]
