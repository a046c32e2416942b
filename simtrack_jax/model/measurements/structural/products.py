"""The evidence for triangles: products of two nodes, against what the neighbours leave of the third.

Node i has r = Σ_t s_t b_t p_t + ε, with b_t ~ N(0, gσ²) and p_t the product over the side of t that faces i.
There are too many products to solve for, and they are nearly orthogonal, so each is tested against r less
the others' posterior means. A product belongs to an edge, so nothing here has a size of T × M.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from simtrack_jax.model.measurements.structural.design import Design, saturate, standardise
from simtrack_jax.topology import Candidates

FACING_SIDE = (1, 2, 0)  # of the sides ab, bc and ac, the one that faces a, b and c


class Terms(NamedTuple):
    """The posterior mean gain of each triangle in each of its nodes' equations, and the terms' sum."""

    gains: Float[Array, "3 T"]
    explained: Float[Array, "N M"]


class Products(eqx.Module):
    """Every node's regression on the products over its triangles.

    Attributes:
        values: the standardised product over each edge.
        nodes, sides: each triangle's nodes, and the edge that faces each.
        norms: pᵀp over the node's usable samples.
        slab: the prior variance g of a gain.
    """

    values: Float[Array, "E M"]
    usable: Float[Array, "N M"]
    nodes: Int[Array, "3 T"]
    sides: Int[Array, "3 T"]
    norms: Float[Array, "3 T"]
    slab: Float[Array, ""]
    independence: Float[Array, ""]

    @classmethod
    def of(
        cls, candidates: Candidates, design: Design, slab: Float[Array, ""], independence: Float[Array, ""]
    ) -> Self:
        tails, heads = candidates.edge_nodes.T
        factors = saturate(design.regressors)
        known = design.observed[tails] & design.observed[heads]
        values, _ = standardise(factors[tails] * factors[heads], known)
        nodes = jnp.asarray(candidates.triangle_nodes).T
        sides = jnp.stack([candidates.triangle_edges[:, side] for side in FACING_SIDE])
        usable = design.usable.astype(values.dtype)
        return cls(values, usable, nodes, sides, (usable @ (values**2).T)[nodes, sides], slab, independence)

    def start(self) -> Terms:
        return Terms(jnp.zeros_like(self.norms), jnp.zeros_like(self.usable))

    def fit(
        self, residuals: Float[Array, "N M"], presence: Float[Array, " T"], terms: Terms
    ) -> tuple[Float[Array, "3 T"], Terms]:
        """Each term's log Bayes factor given the other `terms`, and the terms moved towards `presence`."""
        matches = (residuals @ self.values.T)[self.nodes, self.sides] + self.norms * terms.gains
        # Heavy tails make large residuals coincide with large products. The sandwich variance allows for it.
        sandwich = (residuals**2 @ (self.values**2).T)[self.nodes, self.sides]
        spread = jnp.maximum(sandwich, self.norms * self._noise(residuals, terms)[self.nodes])
        scores = matches**2 * self.norms / jnp.where(spread > 0, spread, 1)
        variance = self.slab / (1 + self.slab * self.norms)
        ratios = (self.independence * variance * scores - jnp.log1p(self.slab * self.norms)) / 2
        return ratios, self._move(terms, presence[None] * variance, matches)

    def correction(self, residuals: Float[Array, "N M"], terms: Terms) -> Float[Array, ""]:
        """The log-likelihood that Σ s·ratios leaves out, as each ratio discounts what two terms share."""
        shared = (terms.explained**2).sum(1) - self._by_node(self.norms * terms.gains**2)
        return self.independence * (shared / self._noise(residuals, terms)).sum() / 2

    def _noise(self, residuals: Float[Array, "N M"], terms: Terms) -> Float[Array, " N"]:
        """σ², before the products explain any of it, so that chance terms cannot lend each other weight."""
        power = ((residuals + terms.explained) ** 2).sum(1)
        return jnp.where(power > 0, power, 1) / jnp.maximum(self.usable.sum(1), 1)

    def _by_node(self, values: Float[Array, "3 T"]) -> Float[Array, " N"]:
        return jax.ops.segment_sum(values.ravel(), self.nodes.ravel(), len(self.usable))

    def _move(self, terms: Terms, variance: Float[Array, "3 T"], matches: Float[Array, "3 T"]) -> Terms:
        """A Jacobi step on all gains. A line search a node shortens it where products are collinear."""
        change = variance * matches - terms.gains
        table = jnp.zeros((len(self.usable), len(self.values)), change.dtype)
        effect = self.usable * (
            table.at[self.nodes, self.sides].set(change, unique_indices=True) @ self.values
        )

        slope = self._by_node(change**2 / (variance + jnp.finfo(change.dtype).eps))
        coupling = jnp.maximum((effect**2).sum(1) - self._by_node(self.norms * change**2), 0)
        # The length is 0/0 at the fixed point, which does not depend on it.
        length = jax.lax.stop_gradient(jnp.where(slope > 0, slope / (slope + coupling), 1))
        return Terms(terms.gains + length[self.nodes] * change, terms.explained + length[:, None] * effect)
