"""The paper's five filters, and the pieces they are made of.

Vectors list the candidate edges and then the candidate triangles, D numbers in all.
"""

from simtrack_jax.filters.gaussian import barriers
from simtrack_jax.filters.gaussian.base import GaussianFilter
from simtrack_jax.filters.gaussian.objective import Objective
from simtrack_jax.filters.gaussian.precision import Blocks, Gaussian, Precision
from simtrack_jax.filters.gaussian.prediction import predict
from simtrack_jax.filters.gaussian.rules import CM, EKF, IEKF, RLS, Laplace
from simtrack_jax.filters.gaussian.solver import Solution, solve

__all__ = [
    "CM",
    "EKF",
    "IEKF",
    "RLS",
    "Blocks",
    "Gaussian",
    "GaussianFilter",
    "Laplace",
    "Objective",
    "Precision",
    "Solution",
    "barriers",
    "predict",
    "solve",
]

RULES: dict[str, type[GaussianFilter]] = {"rls": RLS, "cm": CM, "ekf": EKF, "iekf": IEKF, "laplace": Laplace}
