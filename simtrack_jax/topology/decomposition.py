"""The Hodge decomposition of flows on one complex, on the host."""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import splu

from simtrack_jax.errors import ComputationError
from simtrack_jax.topology.candidates import Candidates
from simtrack_jax.topology.complexes import Complex
from simtrack_jax.topology.hodge import boundaries

_SHIFT = 1e-5  # far above rounding, and below nearly every Laplacian's least positive eigenvalue
_TOLERANCE, _MOST_ROUNDS = 1e-12, 10_000


def decompose(
    candidates: Candidates, present: Complex, flows: Float[np.ndarray, "E M"]
) -> Float[np.ndarray, "3 E M"]:
    """The gradient, curl and harmonic parts of each sample. They are 0 on the edges that are not `present`.

    An edge that a sample lacks is NaN in its parts, and leaves that sample's complex with its triangles.
    """
    edges, triangles = map(np.asarray, present)
    seen = np.isfinite(flows)
    parts = np.stack([np.where(seen, 0.0, np.nan)] * 3)
    patterns, which = np.unique(seen & edges[:, None], axis=1, return_inverse=True)
    for at, kept in enumerate(patterns.T):
        if not kept.any():
            continue
        whole = triangles & kept[candidates.triangle_edges].all(axis=1)
        first, second = boundaries(candidates, Complex(kept, whole))
        rows, columns = np.ix_(kept, which.ravel() == at)
        flow = flows[rows, columns].astype(float)
        gradient, curl = _project(first.T, flow), _project(second, flow)
        parts[:, rows, columns] = gradient, curl, flow - gradient - curl
    return parts


def curls(candidates: Candidates, flows: Float[np.ndarray, "E M"]) -> Float[np.ndarray, "T M"]:
    """The flow round each triangle (a, b, c): z_ab + z_bc − z_ac."""
    return (flows[candidates.triangle_edges] * candidates.triangle_signs[..., None]).sum(axis=1)


def _project(basis: sparse.sparray, vectors: Float[np.ndarray, "E M"]) -> Float[np.ndarray, "E M"]:
    """Onto the span of columns that may be dependent, by iterated Tikhonov with one sparse factorisation."""
    projection, size = np.zeros_like(vectors), np.abs(vectors).max(axis=0)
    if not basis.shape[1]:
        return projection
    tall = basis.shape[0] >= basis.shape[1]
    gram = basis.T @ basis if tall else basis @ basis.T
    solve = splu(sparse.csc_array(gram + _SHIFT * sparse.eye_array(gram.shape[0]))).solve
    for _ in range(_MOST_ROUNDS):
        rest = vectors - projection
        # The last product of each clears what the solve has made of rounding outside the span.
        step = basis @ solve(basis.T @ rest) if tall else gram @ solve(solve(gram @ rest))
        projection += step
        if (np.abs(step) <= _TOLERANCE * size).all():
            return projection
    raise ComputationError("The parts of the flow did not converge. Split the network into smaller ones.")
