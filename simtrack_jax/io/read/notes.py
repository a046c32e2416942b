"""Now `simtrack_jax.notes`."""

from simtrack_jax.notes import WARNING, Notes, quoted, some

__all__ = ["WARNING", "Notes", "quoted", "some"]
