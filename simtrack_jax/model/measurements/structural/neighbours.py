"""The evidence for edges: one spike-and-slab regression a node, with gains and noise integrated out.

Node i has y = Σ_j s_j a_j x_j + ε, with a_j ~ N(0, gσ²). Every uncertain s_j g is replaced by a weight w_j,
so y ~ N(0, σ²C) with C = I + Σ_j w_j x_j x_jᵀ. Taking one term out of C leaves that regressor's cavity.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from simtrack_jax.control_flow import in_blocks
from simtrack_jax.linalg import full_precision, spd_inverse
from simtrack_jax.model.measurements.structural.design import Design

_LEAST_WEIGHT = 1e-12  # the solver divides by √w
_OWN_PAST_VARIANCE = 10.0  # a vague prior for the one gain that is always present


class NeighbourFit(NamedTuple):
    """Row i is node i's equation, and column j its regressor j.

    Attributes:
        ratios: the log Bayes factor of each regressor, given the others.
        baseline: what Σ s·ratios leaves of the log-likelihood gained over an equation with no neighbour.
        norms: x_jᵀC⁻¹x_j in j's cavity, which is how much of x_j the others cannot stand in for.
        residuals: the targets less the offsets and the neighbours' posterior mean.
    """

    ratios: Float[Array, "N N"]
    baseline: Float[Array, ""]
    norms: Float[Array, "N N"]
    residuals: Float[Array, "N M"]


class _Solution(NamedTuple):
    """x_jᵀC⁻¹x_j and x_jᵀC⁻¹y, the factor 1 − w_j·x_jᵀC⁻¹x_j that turns them into the cavity's, log|C|."""

    norms: Float[Array, "*N N"]
    matches: Float[Array, "*N N"]
    shrinkage: Float[Array, "*N N"]
    log_determinant: Float[Array, "*N"]


class Neighbours(eqx.Module):
    """Every node's regression on the others.

    Attributes:
        slab: the prior variance g of a gain.
        freedom: each node's number of independent samples, less one for its mean.
        own_weight: w of a node's own past; 0 at the same sample.
        grams: each node's XᵀX over its usable samples, or None when the samples are fewer than the nodes.
    """

    design: Design
    slab: Float[Array, ""]
    freedom: Float[Array, " N"]
    own_weight: Float[Array, ""]
    grams: Float[Array, "N N N"] | None

    @classmethod
    def of(cls, design: Design, slab: Float[Array, ""], independence: Float[Array, ""], lag: int) -> Self:
        nodes, samples = design.regressors.shape
        usable = design.usable.astype(slab.dtype)
        grams = None
        if samples >= nodes:
            grams = in_blocks(
                lambda row: design.regressors * row[None] @ design.regressors.T, usable, nodes * samples
            )
        own_weight = jnp.asarray(_OWN_PAST_VARIANCE if lag else 0, slab.dtype)
        return cls(design, slab, independence * jnp.maximum(usable.sum(1) - 1, 0), own_weight, grams)

    def lone_norms(self) -> Float[Array, "N N"]:
        """x_jᵀx_j over node i's samples: the cavity norm if nothing else were present."""
        return self.design.usable.astype(self.slab.dtype) @ (self.design.regressors**2).T

    def fit(
        self, presence: Float[Array, "N N"], norms: Float[Array, "N N"], offsets: Float[Array, "N M"]
    ) -> NeighbourFit:
        """Solve with each regressor's probability of `presence`, and the cavity `norms` of the last fit.

        `offsets` is the part of each target that the products explain.
        """
        own = jnp.eye(len(presence), dtype=bool)
        weights = presence * self.slab / (1 + self.slab * norms * (1 - presence))
        weights = jnp.where(own, self.own_weight, weights) + _LEAST_WEIGHT
        targets = self.design.targets - offsets
        solved = self._solve(targets, weights)

        gains = weights * solved.matches
        residuals = jnp.where(self.design.usable, targets - gains @ self.design.regressors, 0)
        misfit = self._floor((residuals**2).sum(1) + (gains * solved.matches).sum(1))  # yᵀC⁻¹y
        norms = jnp.maximum(solved.norms, 0) / solved.shrinkage
        matches = solved.matches / solved.shrinkage
        misfit_without = misfit[:, None] + gains * matches

        def log_factor(variance: Float[Array, "..."]) -> Float[Array, "N N"]:
            explained = variance * matches**2 / ((1 + variance * norms) * misfit_without)
            # No regressor can explain more than a perfect match would, whatever the rounding.
            explained = jnp.minimum(explained, variance * norms / (1 + variance * norms))
            factor = -self.freedom[:, None] * jnp.log1p(-explained) - jnp.log1p(variance * norms)
            return jnp.where(own, 0, factor / 2)

        total = self._floor((self.design.targets**2).sum(1))
        alone = misfit + (offsets * (2 * residuals + offsets)).sum(1)  # the products claim their own part
        gained = (self.freedom * jnp.log(total / alone) - solved.log_determinant).sum() / 2
        return NeighbourFit(log_factor(self.slab), gained - log_factor(weights).sum(), norms, residuals)

    def _floor(self, squares: Float[Array, " N"]) -> Float[Array, " N"]:
        return jnp.where(self.design.usable.any(1), squares, 1)

    def _solve(self, targets: Float[Array, "N M"], weights: Float[Array, "N N"]) -> _Solution:
        regressors = self.design.regressors
        if self.grams is not None:
            inputs = self.grams, targets @ regressors.T, weights
            return in_blocks(lambda node: _solve(_by_nodes, *node), inputs, weights.size)

        def by_samples(node: tuple[Array, Array, Array]) -> _Solution:
            return _solve(_by_samples, jnp.where(node[0][None], regressors, 0), *node[1:])

        return in_blocks(by_samples, (self.design.usable, targets, weights), targets.size)


def _by_nodes(
    gram: Float[Array, "N N"], cross: Float[Array, " N"], weights: Float[Array, " N"]
) -> tuple[_Solution, Float[Array, "N N"]]:
    """Invert B = I + √W XᵀX √W, of size N. C⁻¹X√W = X√W B⁻¹ gives everything without a subtraction."""
    roots, diagonal = jnp.sqrt(weights), jnp.eye(len(weights), dtype=bool)
    scaled = roots[:, None] * gram
    inverse, log_det = spd_inverse(diagonal + scaled * roots[None])
    norms = (inverse * scaled).sum(0) / roots
    overlaps = jnp.where(diagonal, norms[None], -inverse / roots[:, None] / roots[None])
    return _Solution(norms, inverse @ (roots * cross) / roots, jnp.diagonal(inverse), log_det), overlaps


def _by_samples(
    rows: Float[Array, "N M"], target: Float[Array, " M"], weights: Float[Array, " N"]
) -> tuple[_Solution, Float[Array, "N N"]]:
    """Invert C itself, of size M."""
    inverse, log_det = spd_inverse(
        jnp.eye(len(target), dtype=target.dtype) + rows.T @ (weights[:, None] * rows)
    )
    whitened = rows @ inverse
    norms = (whitened * rows).sum(1)
    shrinkage = jnp.maximum(1 - weights * norms, 1 / (1 + weights * (rows**2).sum(1)))
    return _Solution(norms, whitened @ target, shrinkage, log_det), whitened @ rows.T


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(solver: Callable[..., tuple], regressors: Array, target: Array, weights: Array) -> _Solution:
    """One node's solution. The `solver` also gives XᵀC⁻¹X, from which the derivative needs no inverse."""
    return solver(regressors, target, weights)[0]


@functools.partial(_solve.defjvp, symbolic_zeros=True)
def _solve_jvp(solver: Callable[..., tuple], primals: tuple, tangents: tuple) -> tuple[_Solution, _Solution]:
    regressors, _, weights = primals
    changes = [jnp.zeros(one.shape, one.dtype) if isinstance(one, SymbolicZero) else one for one in tangents]
    with full_precision():  # a derivative rule is traced outside its caller's context
        if not isinstance(tangents[0], SymbolicZero):  # by the signals, which no fit asks for
            return jax.jvp(lambda *inputs: solver(*inputs)[0], primals, tuple(changes))
        (solved, overlaps), (_, target, change) = solver(*primals), changes
        cross = target if solver is _by_nodes else regressors @ target
        norms = -(overlaps**2) @ change
        matches = cross - overlaps @ (weights * cross + solved.matches * change)
        return solved, _Solution(
            norms, matches, -solved.norms * change - weights * norms, solved.norms @ change
        )
