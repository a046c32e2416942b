"""The belief filter: a probability for each simplex, from its own likelihood."""

from simtrack_jax.filters.belief.method import Belief

__all__ = ["Belief"]
