"""Smooth signals: their costs, their likelihood and how to draw them."""

from simtrack_jax.model.measurements.smoothness.models import Curl, Similarity

__all__ = ["Curl", "Similarity"]
