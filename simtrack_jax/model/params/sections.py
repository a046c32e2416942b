"""The sections of `Params`. The defaults are the paper's simulated experiment."""

import equinox as eqx

from simtrack_jax.model.params.domains import Domain, Scalar, parameter


class Dynamics(eqx.Module):
    """Birth probabilities β and survival probabilities ρ, per transition."""

    edge_birth: Scalar = parameter(0.05, Domain.PROBABILITY)
    edge_survival: Scalar = parameter(0.98, Domain.PROBABILITY)
    triangle_birth: Scalar = parameter(0.05, Domain.PROBABILITY)
    triangle_survival: Scalar = parameter(0.98, Domain.PROBABILITY)


class Initial(eqx.Module):
    """The first step: P(edge), and P(triangle | its three edges)."""

    edge: Scalar = parameter(0.35, Domain.PROBABILITY)
    fill: Scalar = parameter(0.5, Domain.PROBABILITY)


class Variance(eqx.Module):
    """The diagonal of R. The belief filter uses the two for the counts."""

    smoothness: Scalar = parameter(0.1, Domain.POSITIVE)
    edge_count: Scalar = parameter(0.01, Domain.POSITIVE)
    triangle_count: Scalar = parameter(0.01, Domain.POSITIVE)


class Barrier(eqx.Module):
    """The weights λ of the Gaussian filters' barriers."""

    inclusion: Scalar = parameter(0.01, Domain.POSITIVE)
    box: Scalar = parameter(0.01, Domain.POSITIVE)


class SmoothSignal(eqx.Module):
    """Samples of N(0, σ²(I + αL)⁻¹) plus white noise.

    Attributes:
        coupling: α.
        scale: σ, in the signals' unit.
        noise: the power of the white noise over that of the clean signal.
        independence: the share of a step's samples that count as independent.
    """

    coupling: Scalar = parameter(10.0, Domain.NON_NEGATIVE)
    scale: Scalar = parameter(1.0, Domain.POSITIVE)
    noise: Scalar = parameter(0.0, Domain.NON_NEGATIVE)
    independence: Scalar = parameter(1.0, Domain.PROBABILITY)


class NodeSignal(SmoothSignal):
    """`common_mode` multiplies the variance of the mean over nodes: near 0 for average-referenced data."""

    common_mode: Scalar = parameter(1.0, Domain.POSITIVE)


class EdgeSignal(SmoothSignal):
    """`similarity_coupling` takes the place of `coupling` under the similarity model."""

    similarity_coupling: Scalar = parameter(1.0, Domain.NON_NEGATIVE)
