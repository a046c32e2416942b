"""One measurement update in CVXPY, from the paper's formulas: an independent solver to compare with."""

import cvxpy as cp
import numpy as np
import scipy.sparse
from jaxtyping import Float

import simtrack_jax as st


def inclusion_matrix(candidates: st.Candidates) -> scipy.sparse.csr_array:
    """A_inc: the row of triangle t and its edge e gives x_e − x_t."""
    identity = scipy.sparse.eye_array(candidates.num_edges + candidates.num_triangles, format="csr")
    triangles = np.repeat(candidates.num_edges + np.arange(candidates.num_triangles), 3)
    return identity[candidates.triangle_edges.ravel()] - identity[triangles]


def solve_update(
    candidates: st.Candidates,
    hessian: Float[np.ndarray, "D D"],
    centre: Float[np.ndarray, " D"],
    weights: tuple[float, float] | None = None,
    **settings: float,
) -> Float[np.ndarray, " D"]:
    """The least ½‖x − centre‖² in the metric `hessian`, over C or plus the barriers, by Clarabel.

    Args:
        weights: λ_inc and λ_box.
        settings: Clarabel's.
    """
    x = cp.Variable(len(centre))
    gaps = inclusion_matrix(candidates) @ x
    cost = cp.quad_form(x, cp.psd_wrap(hessian)) / 2 - (hessian @ centre) @ x
    if weights is None:
        problem = cp.Problem(cp.Minimize(cost), [x >= 0, x <= 1, gaps >= 0])
    else:
        barriers = weights[0] * cp.sum(cp.log(gaps)) + weights[1] * cp.sum(cp.log(x) + cp.log(1 - x))
        problem = cp.Problem(cp.Minimize(cost - barriers))
    problem.solve(solver=cp.CLARABEL, **settings)
    if x.value is None:
        raise st.ComputationError(f"Clarabel ended with the status {problem.status!r}.")
    return x.value
