"""The section of `Params` for the model of terms."""

import enum
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from simtrack_jax.model.params.declarations import Domain, Parameter, Prior, Scalar, as_leaf, parameter

ByFamily = Float[Array, " F"]
"""A value for each `Family` of terms."""


class Family(enum.IntEnum):
    """The kinds of term, in the order of the arrays in `params.terms`. DISTANT is any lag past 1."""

    LINEAR = 0
    SQUARE = 1
    PRODUCT = 2
    LAGGED = 3
    DISTANT = 4
    LAGGED_SQUARE = 5
    LAGGED_PRODUCT = 6


def _for_each(value: Any) -> Any:
    value = as_leaf(value)
    return value if value.ndim else value + np.zeros(len(Family), value.dtype)


def _by_family(default: Any, domain: Domain, spread: float = 1.0) -> Any:
    """One number stands for all the families."""
    values = tuple(np.broadcast_to(default, len(Family)).tolist())
    declaration = Parameter(values, domain, Prior(float(np.median(values)), spread), per_family=True)
    return eqx.field(default=values, converter=_for_each, metadata={"parameter": declaration})


_SPARSE = np.array([0.05, 1e-3, 1e-4, 5e-3, 1e-3, 1e-3, 1e-4])  # the larger a family, the rarer its terms


class TermPrior(eqx.Module):
    """What is believed of a term before the data. A strength is a partial correlation, taken as Fisher's z.

    Attributes:
        steady: the share of terms that are present throughout, with one strength.
        changing: the share that come and go, as `initial` and `dynamics` say. The rest are never present.
        size, spread: the median size of a present term's strength, and the standard deviation of its log.
        positive: the share of present terms whose strength is positive.
        background: the standard deviation of an absent term's strength.
        silent: the probability that an edge with no pairwise term exists all the same, and so may close a
            triangle. At 1 a product is as likely on any triple, and at 0 it needs three links.
        chosen: 1 if these parameters belong to this model. As a number it lets any two `Params` stack.
    """

    steady: ByFamily = _by_family(_SPARSE, Domain.PROBABILITY, 4.0)
    changing: ByFamily = _by_family(_SPARSE / 5, Domain.PROBABILITY, 4.0)
    size: ByFamily = _by_family(0.3, Domain.POSITIVE)
    spread: ByFamily = _by_family(0.7, Domain.POSITIVE, 0.5)
    positive: ByFamily = _by_family(0.5, Domain.PROBABILITY, 2.0)
    background: ByFamily = _by_family(0.03, Domain.NON_NEGATIVE, 0.3)
    silent: Scalar = parameter(1.0, Domain.PROBABILITY)
    chosen: Scalar = parameter(0.0, Domain.PROBABILITY)
