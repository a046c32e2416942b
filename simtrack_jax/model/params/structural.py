"""The section of `Params` for the structural-equation and Volterra models."""

import equinox as eqx

from simtrack_jax.model.params.domains import Domain, Scalar, parameter


class Structural(eqx.Module):
    """Each node is a regression on its neighbours and on products over its triangles.

    A gain is the size of one term, in standard deviations of the node's own noise. It has no unit.

    Attributes:
        edge_gain: the root-mean-square gain of a neighbour.
        triangle_gain: the root-mean-square gain of a product of two neighbours.
        independence: the share of a step's samples that count as independent.
    """

    edge_gain: Scalar = parameter(0.3, Domain.NON_NEGATIVE)
    triangle_gain: Scalar = parameter(0.3, Domain.NON_NEGATIVE)
    independence: Scalar = parameter(1.0, Domain.PROBABILITY)
