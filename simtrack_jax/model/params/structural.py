"""The section of `Params` for the structural-equation and Volterra models."""

import equinox as eqx

from simtrack_jax.model.params.domains import Domain, Scalar, parameter


class Structural(eqx.Module):
    """Each node is a regression on its neighbours and on products over its triangles."""

    scale: Scalar = parameter(1.0, Domain.POSITIVE)
