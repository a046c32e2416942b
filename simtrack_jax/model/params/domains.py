"""The values a parameter may take, and the map to the real line that an optimiser works on."""

import enum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from simtrack_jax.errors import InputError

Scalar = Float[Array, ""]

_EDGE = 1e-6  # a fit that starts on the edge of a domain starts this far inside


class Domain(enum.Enum):
    """Each value is the phrase that an error message uses."""

    PROBABILITY = "between 0 and 1"
    POSITIVE = "finite and above 0"
    NON_NEGATIVE = "finite and at least 0"
    REAL = "finite"

    def check(self, key: str, value: ArrayLike) -> None:
        """Raise unless `value` is in the domain. A traced value cannot be checked."""
        if isinstance(value, jax.core.Tracer):
            return
        value = np.asarray(value)
        inside = {
            Domain.PROBABILITY: (value >= 0) & (value <= 1),
            Domain.POSITIVE: value > 0,
            Domain.NON_NEGATIVE: value >= 0,
            Domain.REAL: True,
        }[self]
        if not np.all(inside & np.isfinite(value)):
            raise InputError(f"The parameter {key} must be {self.value}; got {value}.")

    def unconstrain(self, value: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        if self is Domain.PROBABILITY:
            return jax.scipy.special.logit(jnp.clip(value, _EDGE, 1 - _EDGE))
        return value if self is Domain.REAL else jnp.log(jnp.where(value > 0, value, _EDGE))

    def constrain(self, free: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        if self is Domain.PROBABILITY:
            return jax.nn.sigmoid(free)
        return free if self is Domain.REAL else jnp.exp(free)


def as_leaf(value: Any) -> Any:
    """Keep plain numbers as NumPy float64: JAX traces them, and no digits are lost before x64 is on."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating):
        return value
    try:
        if np.asarray(value).dtype.kind in "iuf":
            return np.asarray(value, np.float64)
    except ValueError:
        pass
    raise InputError(f"A parameter must be a number or an array of numbers; got {value!r}.")


def parameter(default: float, domain: Domain) -> Any:
    """Declare a field of a parameter section."""
    return eqx.field(default=default, converter=as_leaf, metadata={"domain": domain})
