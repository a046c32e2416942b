"""The counts of the paper's eq:measurements, and the known edges, as measurements."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.filters.gaussian.precision import Gaussian
from simtrack_jax.model import Params
from simtrack_jax.model.measurements import LinearMeasurement
from simtrack_jax.topology import Candidates

_KNOWN_PRECISION = 1e10  # not infinite, since an absent edge would leave its triangles no interior


class Counts(NamedTuple):
    """The two counts, each multiplied by its `scale`: 1/σ, or 0 where it is missing."""

    rows: Float[Array, "2 D"]
    values: Float[Array, " 2"]
    scale: Float[Array, " 2"]


def count_rows(candidates: Candidates, params: Params, counts: Float[Array, " 2"]) -> Counts:
    is_edge = jnp.arange(candidates.num_edges + candidates.num_triangles) < candidates.num_edges
    variances = jnp.stack([params.variance.edge_count, params.variance.triangle_count])
    missing = jnp.isnan(counts)
    scale = jnp.where(missing, 0, variances**-0.5)
    rows = jnp.where(jnp.stack([is_edge, ~is_edge]), scale[:, None], 0)
    return Counts(rows, scale * jnp.where(missing, 0, counts), scale)


def log_evidence(prior: Gaussian, counts: Counts) -> Float[Array, ""]:
    """The log density of the counts' innovation y − H·x̂ under N(0, H·P·Hᵀ + R)."""
    (a, b), (_, c) = jnp.eye(2) + counts.rows @ prior.precision.solver()(counts.rows.T)
    u, v = counts.values - counts.rows @ prior.mean
    determinant = a * c - b * b
    distance = (c * u * u - 2 * b * u * v + a * v * v) / determinant
    units = jnp.log(jnp.where(counts.scale > 0, counts.scale / jnp.sqrt(2 * jnp.pi), 1)).sum()
    return units - (distance + jnp.log(determinant)) / 2


def with_known_edges(measurement: LinearMeasurement, known: Float[Array, " E"] | None) -> LinearMeasurement:
    if known is None:
        return measurement
    unknown = jnp.isnan(known)
    precision = jnp.where(unknown, 0, _KNOWN_PRECISION)
    return measurement._replace(
        precision=jnp.asarray(measurement.precision).at[: len(known)].add(precision),
        information=jnp.asarray(measurement.information).at[: len(known)].add(precision * (known == 1)),
    )
