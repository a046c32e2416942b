"""The nodes' regressions, combined into one ratio a simplex."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.protocol import Likelihood
from simtrack_jax.model.measurements.structural.neighbours import NeighbourFit, Neighbours
from simtrack_jax.model.measurements.structural.products import Products, Terms
from simtrack_jax.topology import Candidates, Complex


class Memory(NamedTuple):
    norms: Float[Array, "N N"]
    terms: Terms | None
    baseline: Float[Array, ""]


class Regressions(Likelihood):
    """With a lag, the equations are independent and their log Bayes factors add.

    At the same sample an edge's two equations test one partial correlation, and a triangle's three test one
    third moment, so their log Bayes factors are averaged.
    """

    candidates: Candidates
    neighbours: Neighbours
    products: Products | None
    lagged: bool = eqx.field(static=True)

    @property
    def informs_triangles(self) -> bool:
        return self.products is not None

    def start(self, belief: Complex) -> Memory:
        terms = None if self.products is None else self.products.start()
        return Memory(self.neighbours.lone_norms(), terms, jnp.zeros_like(self.neighbours.slab))

    def ratios(self, belief: Complex, memory: Memory) -> tuple[Complex, Memory]:
        fit = self._fit_neighbours(belief, memory)
        tails, heads = self.candidates.edge_nodes.T
        edges = self._share(2) * (fit.ratios[tails, heads] + fit.ratios[heads, tails])
        triangles, terms, baseline = jnp.zeros_like(belief.triangles), None, self._share(2) * fit.baseline
        if self.products is not None and memory.terms is not None:
            presence = belief.triangles.astype(edges.dtype)
            corners, terms = self.products.fit(fit.residuals, presence, memory.terms)
            triangles = self._share(3) * corners.sum(0)
            baseline += self._share(3) * self.products.correction(fit.residuals, memory.terms)
        dtype = belief.edges.dtype
        return Complex(edges.astype(dtype), triangles.astype(dtype)), Memory(fit.norms, terms, baseline)

    def baseline(self, memory: Memory) -> Float[Array, ""]:
        """Relative to independent white noise, so that the evidence has no unit."""
        return memory.baseline

    def _share(self, equations: int) -> float:
        return 1.0 if self.lagged else 1 / equations

    def _fit_neighbours(self, belief: Complex, memory: Memory) -> NeighbourFit:
        tails, heads = self.candidates.edge_nodes.T
        presence = jnp.zeros_like(memory.norms).at[tails, heads].set(belief.edges.astype(memory.norms.dtype))
        offsets = (
            jnp.zeros_like(self.neighbours.design.targets) if memory.terms is None else memory.terms.explained
        )
        return self.neighbours.fit(presence + presence.T, memory.norms, offsets)
