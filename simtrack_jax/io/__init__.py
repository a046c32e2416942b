"""Files, and the labelled containers that they hold."""

from simtrack_jax.io.dataset import Dataset
from simtrack_jax.io.loading import load
from simtrack_jax.io.read.contacts import read_contacts
from simtrack_jax.io.read.signals import read_signals
from simtrack_jax.io.result import Result

__all__ = ["Dataset", "Result", "load", "read_contacts", "read_signals"]
