"""One step's statistics for every term of every simplex."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.model.measurements.levels import Levels, TermEvidence
from simtrack_jax.model.measurements.protocol import Likelihood
from simtrack_jax.model.measurements.strengths.correlations import FAINT, Correlations, Covariances
from simtrack_jax.model.measurements.strengths.regression import Cavities, divide, regress
from simtrack_jax.model.measurements.strengths.window import Moments, Window, centre, curvature, without
from simtrack_jax.model.measurements.structural.design import quantile
from simtrack_jax.model.measurements.structural.products import FACING_SIDE
from simtrack_jax.model.params import Params
from simtrack_jax.topology import Candidates, Complex

_GAUSSIAN_KURTOSIS = 3
_PAIRS_FOR_A_MEDIAN = 50  # at which it gets half its weight; among fewer, the links themselves may set it


class PartialCorrelations(Likelihood):
    """One step's residuals, as evidence about every term.

    With a lag an edge has four terms, each node's value and square in the other's equation.
    A triangle has three.
    At the same sample a simplex's equations all test one strength, so their statistics are averaged.
    """

    candidates: Candidates
    params: Params
    window: Window
    moments: Moments  # the window's, before its squares were made pure
    pooled: Moments
    levels: tuple[Levels, Levels | None]
    lagged: bool = eqx.field(static=True)
    short: bool = eqx.field(static=True)

    @property
    def informs_triangles(self) -> bool:
        return self.levels[1] is not None

    def terms(self, power: Float[Array, "R E"]) -> tuple[TermEvidence, TermEvidence | None]:
        nodes, ends = self.candidates.num_nodes, jnp.asarray(self.candidates.edge_nodes).T
        targets, sources = ends, ends[::-1]
        if self.lagged:
            targets, sources = (
                jnp.concatenate([targets, targets]),
                jnp.concatenate([sources, nodes + sources]),
            )
        table = jnp.zeros((nodes, nodes * (1 + self.lagged)), power.dtype).at[targets, sources].set(power)
        cavities = regress(self.window.moments, self.pooled, table, self.params.strengths.independence)
        seen = self.window.seen.astype(power.dtype)
        samples = (seen[:nodes] @ seen[-table.shape[1] :].T)[targets, sources]
        own, pooled = jax.tree.map(lambda sums: sums[targets, sources], (cavities.window, cavities.pooled))
        edges: TermEvidence
        if self.short:
            ratio = self.pooled.samples / jnp.maximum(self.window.moments.samples, 1)
            squares = divide(own.xx, pooled.xx**2) + divide(own.yy, pooled.yy**2)
            edges = Covariances(ratio * divide(own.xy, pooled.xx * pooled.yy), ratio * squares / 2, samples)
        else:
            # Where a few spikes hold all the power, one coincidence is no more than a few samples' evidence.
            spikes = _participation(self.window.values)
            samples = jnp.minimum(
                samples, _GAUSSIAN_KURTOSIS * spikes[targets] * spikes[-table.shape[1] :][sources]
            )
            edges = Correlations(divide(own.xy, own.xx * own.yy), samples * (own.xx * own.yy > 0))
            edges = _against_background(edges) if self.lagged else edges
        both = edges, self._products(cavities) if self.informs_triangles else None
        return both if self.lagged else jax.tree.map(lambda each: each.mean(0, keepdims=True), both)

    def ratios(self, belief: Complex, memory: None) -> tuple[Complex, None]:
        """For a method that carries no strengths: each is drawn afresh from its prior at every step."""
        edges = self.levels[0]
        typical = edges.weights[edges.absent :] @ edges.values[edges.absent :] ** 2
        terms = self.terms(jnp.tile(typical * belief.edges.astype(typical.dtype), (edges.terms, 1)))
        ratios = (
            jnp.zeros_like(present)
            if own is None or prior is None
            else self._ratio(own, prior).astype(present.dtype)
            for own, prior, present in zip(terms, self.levels, belief, strict=True)
        )
        return Complex(*ratios), None

    def baseline(self, memory: None) -> float:
        return 0.0

    def _ratio(self, evidence: TermEvidence, levels: Levels) -> Float[Array, " S"]:
        """One term is present, or none."""
        joint = evidence.log_likelihood(self.params, levels.values)
        absent, present = (
            jax.nn.logsumexp(joint[group], 0, b=levels.weights[group, None, None])
            for group in (slice(levels.absent), slice(levels.absent, None))
        )
        return jax.nn.logsumexp(present - absent, 0, b=1 / levels.terms)

    def _products(self, cavities: Cavities) -> Correlations:
        """Each node's residual against the product over the side that faces it."""
        nodes, (values, seen, moments, _) = self.candidates.num_nodes, self.window
        values, gains = values / moments.units()[:, None], cavities.gains * moments.units()[None]
        residuals = centre(values[:nodes] - gains @ values / moments.units()[:nodes, None], seen[:nodes])
        factors = slice(nodes, 2 * nodes) if self.lagged else slice(nodes)
        products, known = _pure_products(self.candidates, values[factors], seen[factors])
        corners = jnp.asarray(self.candidates.triangle_nodes).T
        sides = jnp.stack([self.candidates.triangle_edges[:, side] for side in FACING_SIDE])

        def total(of_nodes: Float[Array, "N M"], of_edges: Float[Array, "E M"]) -> Float[Array, "3 T"]:
            return (of_nodes @ of_edges.T)[corners, sides]

        usable, squares = seen[:nodes].astype(values.dtype), products**2
        samples = total(usable, known)
        # Heavy tails make large residuals coincide with large products. The sandwich variance allows for it.
        spread = jnp.maximum(
            samples * total(residuals**2, squares), total(residuals**2, known) * total(usable, squares)
        )
        return Correlations(divide(total(residuals, products), spread), samples * (spread > 0))


def _against_background(terms: Correlations) -> Correlations:
    """Lagged terms less their median, which is that of the absent ones: a global feedback shifts them all.

    A signal of two values has no square, so that term is absent wherever its value is heard.
    """
    heard = terms.samples > 0
    count = heard.sum(1, keepdims=True, dtype=terms.samples.dtype)
    shift = (
        jnp.clip(quantile(terms.correlation, heard, 0.5), -FAINT, FAINT)
        * count
        / (count + _PAIRS_FOR_A_MEDIAN)
    )
    samples = jnp.where(heard, terms.samples, jnp.tile(terms.samples[:2], (2, 1)))
    return Correlations(jnp.where(heard, terms.correlation - shift, 0), samples)


def _participation(rows: Float[Array, "P M"]) -> Float[Array, " P"]:
    """The number of samples that share each row's power: 1 for a spike, and a third of a Gaussian's."""
    shares = divide(rows, (rows**2).sum(1, keepdims=True)) ** 2
    return 1 / jnp.maximum((shares**2).sum(1), 1 / rows.shape[1])


def _pure_products(
    candidates: Candidates, values: Float[Array, "N M"], seen: Array
) -> tuple[Float[Array, "E M"], Float[Array, "E M"]]:
    """The product over each edge, less what its nodes and their squares explain; and where it is known."""
    (a, b), bent = candidates.edge_nodes.T, curvature(values, seen)
    known = seen[a] & seen[b]
    rows = [centre(row, known) for row in (values[a], values[b], bent[a], bent[b], values[a] * values[b])]
    while len(rows) > 1:  # Gram–Schmidt
        rows = [without(row, rows[0]) for row in rows[1:]]
    return rows[0], known.astype(values.dtype)
