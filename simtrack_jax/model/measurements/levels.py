"""What a measurement model with strengths gives the belief filter, which then carries them between steps.

A simplex has R terms, such as the two directions of a lagged link, and is present if any term is.
Each term takes one of G levels of strength, of which the first few mean that it is absent.
"""

import abc

import equinox as eqx
from jaxtyping import Array, Float

from simtrack_jax.model.params import Params


class Levels(eqx.Module):
    """The strengths that a term may take. The `weights` sum to 1 over the absent ones, and over the rest."""

    values: Float[Array, " G"]
    weights: Float[Array, " G"]
    absent: int = eqx.field(static=True)
    terms: int = eqx.field(static=True, default=1)


class TermEvidence(eqx.Module):
    """Statistics of one step, as (R, S) arrays, from which its likelihood follows under any parameters."""

    @abc.abstractmethod
    def log_likelihood(self, params: Params, values: Float[Array, " G"]) -> Float[Array, "G R S"]:
        """The log density of each term's statistics at each strength, less a constant."""
