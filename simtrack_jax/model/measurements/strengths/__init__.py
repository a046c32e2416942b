"""Simplices with signed strengths of their own, which last from window to window."""

from simtrack_jax.model.measurements.strengths.model import Strengths

__all__ = ["Strengths"]
