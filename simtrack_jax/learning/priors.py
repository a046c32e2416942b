"""The priors that parameters declare, as one penalty."""

import dataclasses
from collections.abc import Mapping
from typing import Self

import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from simtrack_jax.model import Domain, Parameter, Params, Prior


@dataclasses.dataclass(frozen=True)
class LogPrior:
    """A negative log prior. Equal declarations give equal objects, so that a fit is compiled once."""

    terms: tuple[tuple[str, Domain, Prior], ...]

    @classmethod
    def of(cls, declarations: Mapping[str, Parameter]) -> Self:
        return cls(tuple((key, one.domain, one.prior) for key, one in declarations.items() if one.prior))

    def __call__(self, params: Params, steps: Float[Array, ""]) -> Float[Array, ""]:
        values, total = params.to_dict(), jnp.zeros(())
        for key, domain, prior in self.terms:
            free = domain.unconstrain(ravel_pytree(values[key])[0])
            median = domain.unconstrain(jnp.asarray(prior.median, free.dtype))
            total += prior.penalty((free - median) / prior.spread, steps)
        return total
