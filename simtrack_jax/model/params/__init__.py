"""The parameter tree, the declaration of each parameter, and the TOML form."""

from simtrack_jax.model.params.declarations import Domain, Parameter, Prior
from simtrack_jax.model.params.tree import Params, declared, read_values

__all__ = ["Domain", "Parameter", "Params", "Prior", "declared", "read_values"]
