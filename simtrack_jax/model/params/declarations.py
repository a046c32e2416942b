"""What is declared of a parameter: its default, the values it may take, and its prior."""

import dataclasses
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
    """The values a parameter may take: PROBABILITY, POSITIVE, NON_NEGATIVE or REAL."""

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
        """The value on the real line that an optimiser works on: a logit, a logarithm, or itself."""
        if self is Domain.PROBABILITY:
            return jax.scipy.special.logit(jnp.clip(value, _EDGE, 1 - _EDGE))
        return value if self is Domain.REAL else jnp.log(jnp.where(value > 0, value, _EDGE))

    def constrain(self, free: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The inverse of `unconstrain`."""
        if self is Domain.PROBABILITY:
            return jax.nn.sigmoid(free)
        return free if self is Domain.REAL else jnp.exp(free)


@dataclasses.dataclass(frozen=True)
class Prior:
    """A normal prior on a parameter's unconstrained scale, round a `median` that is given on its own."""

    median: float
    spread: float = 1.0

    def penalty(self, distance: Float[Array, "*shape"], steps: Scalar) -> Scalar:
        """The negative log prior at `distance` spreads from the median, in a recording of so many `steps`."""
        return (distance**2).sum() / 2


@dataclasses.dataclass(frozen=True)
class Parameter:
    """The declaration of one parameter.

    Attributes:
        default: a number or an array.
        prior: what a fit without labels believes before the data. None is flat.
        level: "edges" or "triangles", if it is about those alone. A fit skips it where they have no evidence.
        per_simplex: whether it may have one value for each simplex of that level.
        sample_share: whether it is the share of samples that count, which overlapping windows lower.
        faint: a guess under this may be chance, so the automatic fit first settles the rest with it at 0.
    """

    default: Any
    domain: Domain = Domain.REAL
    prior: Prior | None = None
    _: dataclasses.KW_ONLY
    level: str | None = None
    per_simplex: bool = False
    sample_share: bool = False
    faint: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain) or not isinstance(self.prior, Prior | None):
            raise InputError(
                "After its default a Parameter takes a Domain, such as Domain.POSITIVE, and a Prior."
            )
        if self.level not in ("edges", "triangles") and (self.level is not None or self.per_simplex):
            raise InputError(f'level must be "edges" or "triangles"; got {self.level!r}.')


def as_leaf(value: Any) -> Any:
    """Keep plain numbers as NumPy float64: JAX traces them, and no digits are lost before x64 is on."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jnp.floating):
        return value
    try:
        if np.asarray(value).dtype.kind in "iuf":
            return np.asarray(value, np.float64)
    except ValueError:
        pass
    advice = ", which is text. Write it without quotes, with a decimal point" * isinstance(value, str)
    raise InputError(f"A parameter must be a number or an array of numbers; got {value!r}{advice}.")


def parameter(default: float, domain: Domain, prior: Prior | None = None, **more: Any) -> Any:
    """Declare a field of a parameter section."""
    declaration = Parameter(default, domain, prior, **more)
    return eqx.field(default=default, converter=as_leaf, metadata={"parameter": declaration})
