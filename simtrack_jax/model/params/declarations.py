"""What is declared of a parameter: its default, the values it may take, and its prior."""

import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from simtrack_jax.errors import InputError

Scalar = Float[Array, ""]

_EDGE = 1e-6  # a fit that starts on the edge of a domain starts this far inside


class Domain(enum.Enum):
    """The values a parameter may take: PROBABILITY, POSITIVE, NON_NEGATIVE or REAL."""

    PROBABILITY = "between 0 and 1"
    POSITIVE = "finite and above 0"
    NON_NEGATIVE = "finite and at least 0"
    REAL = "finite"

    def holds(self, value: Any) -> Any:
        """Whether each number of an array, traced or not, is in the domain."""
        below = value <= 1 if self is Domain.PROBABILITY else value < np.inf
        if self is Domain.REAL:
            return below & (value > -np.inf)
        return below & (value > 0 if self is Domain.POSITIVE else value >= 0)

    def check(self, key: str, value: PyTree) -> None:
        """Raise unless all of `value` is in the domain. A traced array cannot be checked."""
        for leaf in jax.tree.leaves(value):
            if not isinstance(leaf, jax.core.Tracer) and not np.all(self.holds(np.asarray(leaf))):
                raise InputError(f"The parameter {key} must be {self.value}; got {leaf}.")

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
        default: a number, an array or a pytree of them.
        prior: what a fit without labels believes before the data. None is flat.
        level: "edges" or "triangles", if it is about those alone. A fit skips it where they have no evidence.
        per_simplex: whether it may have one value for each simplex of that level.
        per_family: whether it has one value for each family of terms.
        sample_share: whether it is the share of samples that count, which overlapping windows lower.
        faint: a guess under this may be chance, so the automatic fit first settles the rest with it at 0.
    """

    default: Any
    domain: Domain = Domain.REAL
    prior: Prior | None = None
    _: dataclasses.KW_ONLY
    level: str | None = None
    per_simplex: bool = False
    per_family: bool = False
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


def as_value(value: Any) -> PyTree:
    """A parameter of a user's own: a number, an array, or a pytree of them such as an Equinox network.

    A list of plain numbers is an array.
    """
    paths, tree = jax.tree.flatten_with_path(value)
    plain = all(
        np.isscalar(leaf) and all(isinstance(key, jax.tree_util.SequenceKey) for key in path)
        for path, leaf in paths
    )
    if jax.tree_util.treedef_is_leaf(tree) or plain:
        return as_leaf(value)

    def converted(path: tuple, leaf: Any) -> Any:
        if callable(leaf):
            return as_pytree(leaf)
        if isinstance(leaf, int | str) and isinstance(path[-1], jax.tree_util.GetAttrKey):
            raise InputError(
                f"{jax.tree_util.keystr(path)} is {leaf!r}, which a fit cannot learn. "
                "Declare that field with equinox.field(static=True), or leave its layer out."
            )
        return as_leaf(leaf)

    return jax.tree.map_with_path(converted, value)


def as_pytree(leaf: Any) -> Any:
    """A function, such as a network's activation, as a pytree with no leaves: `jit` and `grad` pass it by."""
    return jax.tree_util.Partial(leaf) if callable(leaf) else leaf


def parameter(default: float, domain: Domain, prior: Prior | None = None, **more: Any) -> Any:
    """Declare a field of a parameter section."""
    declaration = Parameter(default, domain, prior, **more)
    return eqx.field(default=default, converter=as_leaf, metadata={"parameter": declaration})
