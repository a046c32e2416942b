"""Running a method over time, and over trials."""

from simtrack_jax.tracking.batching import batch
from simtrack_jax.tracking.scan import State, Track
from simtrack_jax.tracking.tracker import Tracker

__all__ = ["State", "Track", "Tracker", "batch"]
