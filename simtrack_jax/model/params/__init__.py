"""The parameter tree, its constraints and its TOML form."""

from simtrack_jax.model.params.domains import Domain
from simtrack_jax.model.params.tree import Params, read_values

__all__ = ["Domain", "Params", "read_values"]
