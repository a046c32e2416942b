"""The paper's closure for terms: a triangle is born only while its three edges exist, and dies with any one.

An edge exists if it has a pairwise term. Without one it may exist all the same, and is then *silent*. So a
pure product can be found, and where products are seen to lie on links, such triples become the likelier ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from simtrack_jax.filters.belief.amplitudes import Posterior, Rates
from simtrack_jax.model.measurements.terms.catalogue import TermIndex
from simtrack_jax.topology import Candidates

SILENT_SHARES = np.array([1, 0.3, 0.1, 0.03, 0.01])
"""The values of `terms.silent` among which EM chooses."""

_LEAST = 1e-4  # of an edge's probability, so that its cube stays within float32


class Closure(NamedTuple):
    """What the edges tell each term. Both are 1 for a pairwise term.

    Attributes:
        weight: the probability that its triangle is ever closed, over the mean of that among the candidates.
        closed: the probability that it is closed in each step, given that it ever is.
    """

    weight: Float[Array, " S"]
    closed: Float[Array, "K S"]

    def shares(self, steady: Float[Array, " S"], changing: Float[Array, " S"]) -> tuple[Array, Array]:
        """A family's shares for these triangles. One can be steady only if it is closed throughout."""
        total = jnp.clip(steady + changing, 1e-15, 1 - 1e-6)
        gain = -jnp.expm1(self.weight * jnp.log1p(-total)) / total
        lasting = self.closed.min(0)
        return gain * steady * lasting, gain * (changing + steady * (1 - lasting))

    def rates(self, rates: Rates) -> Rates:
        before = jnp.concatenate([self.closed[:1], self.closed[:-1]])
        opened = jnp.maximum(1 - self.closed / before, 0)
        return Rates(rates.birth * self.closed, rates.death + (1 - rates.death) * opened, rates.renewal)


def of_terms(candidates: Candidates, terms: TermIndex, found: Posterior, silent: Float[Array, ""]) -> Closure:
    """The message from the pairwise terms that were `found`."""
    if not candidates.num_triangles:
        return Closure(jnp.ones_like(found.present[0]), jnp.ones_like(found.present))
    sides, product = jnp.asarray(candidates.triangle_edges), terms.simplex >= candidates.num_edges
    own = jnp.vstack([found.tallies.steady + found.tallies.changing, found.present])
    linked = jnp.zeros((len(own), candidates.num_edges), own.dtype)
    linked = linked.at[:, jnp.where(terms.simplex < 0, candidates.num_edges, terms.simplex)].max(
        own, mode="drop"
    )
    exists = jnp.maximum(linked + (1 - linked) * silent, _LEAST)
    closed = exists[:, sides[jnp.maximum(terms.simplex - candidates.num_edges, 0)]].prod(-1)
    return Closure(
        jnp.where(product, closed[0] / exists[0, sides].prod(-1).mean(), 1),
        jnp.where(product[None], jnp.minimum(closed[1:] / closed[:1], 1), 1),
    )
