"""The Newton system (Λ + Aᵀ·W·A)·step = rhs of the interior-point method, where W is diagonal.

Λ is dense, but close to a matrix in which a triangle touches only its own edges. Together with Aᵀ·W·A
that matrix needs only an E × E factorisation, and as a preconditioner it stays good however large W gets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.control_flow import when
from simtrack_jax.filters.gaussian import constraints, dense
from simtrack_jax.filters.gaussian.precision import Precision, woodbury
from simtrack_jax.topology import Candidates

_RESIDUAL = 0.03  # of the first; the next Newton step corrects what is left
_MAX_PRODUCTS = 30  # about the cost of the dense factorisation that takes over


def direct(candidates: Candidates, hessian: Precision, scaling: Float[Array, " M"]) -> dense.Solve:
    """The system's solver, by one dense factorisation."""
    return hessian.plus_blocks(candidates, constraints.blocks(candidates, scaling)).solver()


class Preconditioner(NamedTuple):
    """Λ's matrix as Σ_t own·(x_t − gating·x_edges)² + Σ_e edges·x_e²."""

    edges: Float[Array, " E"]
    own: Float[Array, " T"]
    gating: Float[Array, "T 3"]


def preconditioner(candidates: Candidates, matrix: Float[Array, "D D"]) -> Preconditioner:
    """Match the diagonal, and the entries between each triangle and its edges."""
    count, sides = candidates.num_edges, candidates.triangle_edges
    edges, own = jnp.split(jnp.diagonal(matrix), [count])
    gating = -matrix[jnp.arange(count, len(matrix))[:, None], sides] / own[:, None]
    rest = edges.at[sides].add(-own[:, None] * gating**2)
    return Preconditioner(jnp.maximum(rest, 1e-3 * edges), own, gating)


def _factorise(candidates: Candidates, sparse: Preconditioner, scaling: Float[Array, " M"]) -> dense.Solve:
    """The preconditioner's solver: eliminate the triangles, and factor what is left on the edges."""
    count, sides = candidates.num_edges, candidates.triangle_edges
    lower, upper, inclusion = constraints.unpack(candidates, scaling)
    bounds = lower + upper
    pivot = sparse.own + bounds[count:] + inclusion.sum(axis=1)
    cross = sparse.own[:, None] * sparse.gating + inclusion
    share = cross / pivot[:, None]
    blocks = (
        sparse.own[:, None, None] * sparse.gating[:, :, None] * sparse.gating[:, None, :]
        + inclusion[:, :, None] * jnp.eye(3)[None]
        - cross[:, :, None] * share[:, None, :]
    )
    reduced = jnp.diag(sparse.edges + bounds[:count]).at[sides[:, :, None], sides[:, None, :]].add(blocks)
    on_edges = dense.solver(reduced)

    def solve(b: Float[Array, "D *R"]) -> Float[Array, "D *R"]:
        top, bottom = jnp.split(b.reshape(len(b), -1), [count])
        edges = on_edges(top.at[sides].add(share[:, :, None] * bottom[:, None, :]))
        followed = sum(share[:, side, None] * edges[sides[:, side]] for side in range(3))
        return jnp.concatenate([edges, bottom / pivot[:, None] + followed]).reshape(b.shape)

    return solve


class _Search(NamedTuple):
    step: Float[Array, " D"]
    residual: Float[Array, " D"]
    direction: Float[Array, " D"]
    energy: Float[Array, ""]
    products: Int[Array, ""]


def _conjugate_gradients(
    candidates: Candidates,
    hessian: Precision,
    sparse: Preconditioner,
    scaling: Float[Array, " M"],
    rhs: Float[Array, " D"],
    wanted: Bool[Array, ""],
) -> tuple[Float[Array, " D"], Bool[Array, ""]]:
    """An approximate step by preconditioned conjugate gradients, and whether it is good enough."""
    precondition = woodbury(_factorise(candidates, sparse, scaling), hessian.rows)

    def improve(search: _Search) -> _Search:
        direction = search.direction
        image = hessian.times(direction) + constraints.adjoint(
            candidates, scaling * constraints.change(candidates, direction)
        )
        length = search.energy / (direction @ image)
        residual = search.residual - length * image
        downhill = precondition(residual)
        energy = residual @ downhill
        turned = downhill + energy / search.energy * direction
        return _Search(search.step + length * direction, residual, turned, energy, search.products + 1)

    first = precondition(rhs)
    goal = _RESIDUAL**2 * (rhs @ first)
    search = jax.lax.while_loop(
        lambda search: wanted & (search.energy > goal) & (search.products < _MAX_PRODUCTS),
        improve,
        _Search(jnp.zeros_like(rhs), rhs, first, rhs @ first, jnp.int32(0)),
    )
    return search.step, jnp.abs(search.energy) <= goal


def solve(
    candidates: Candidates,
    hessian: Precision,
    sparse: Preconditioner,
    scaling: Float[Array, " M"],
    rhs: Float[Array, " D"],
    iterative: Bool[Array, ""],
    needed: Bool[Array, ""] | bool = True,
) -> tuple[Float[Array, " D"], Bool[Array, ""]]:
    """The step, and whether conjugate gradients found it. If they fail or are not tried, `direct` does.

    Args:
        needed: False for a trial that has converged and only keeps pace with its batch.
    """
    step, found = when(
        iterative & needed,
        lambda: _conjugate_gradients(candidates, hessian, sparse, scaling, rhs, iterative & needed),
        (rhs, jnp.bool_(False)),
    )
    return when(~found & needed, lambda: direct(candidates, hessian, scaling)(rhs), step), found
