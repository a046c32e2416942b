"""Readers for tables of signals and for contacts."""

from simtrack_jax.io.read.contacts import read_contacts
from simtrack_jax.io.read.signals import read_signals

__all__ = ["read_contacts", "read_signals"]
