"""Candidate simplices, complexes over them, and their metrics."""

from simtrack_jax.topology import metrics
from simtrack_jax.topology.candidates import Candidates
from simtrack_jax.topology.complexes import Complex

__all__ = ["Candidates", "Complex", "metrics"]
