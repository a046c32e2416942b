"""One value per candidate edge and triangle."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Shaped

from simtrack_jax.topology.candidates import Candidates


class Complex(NamedTuple):
    """A value per candidate simplex: presence, a probability or a log-likelihood ratio."""

    edges: Shaped[Array, "*steps E"]
    triangles: Shaped[Array, "*steps T"]


def weakest_side(candidates: Candidates, edges: Shaped[Array, "*steps E"]) -> Shaped[Array, "*steps T"]:
    """The least value among each triangle's edges. For booleans, whether its boundary is present."""
    ab, bc, ac = (edges[..., side] for side in candidates.triangle_edges.T)
    return jnp.minimum(jnp.minimum(ab, bc), ac)


def close(candidates: Candidates, values: Complex) -> Complex:
    """Lower each triangle to its weakest edge, so that any threshold gives a simplicial complex."""
    return Complex(values.edges, jnp.minimum(values.triangles, weakest_side(candidates, values.edges)))
