"""The sections of `Params`. The defaults are the paper's simulated experiment."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from simtrack_jax.model.params.declarations import Domain, Prior, Scalar, as_leaf, parameter

__all__ = ["Barrier", "Dynamics", "EdgeSignal", "Initial", "NodeSignal", "Variance"]

Rate = Float[Array, "*S"]
"""One number, or one for each simplex of its level."""


def _rate(default: float, typical: float, level: str) -> Rate:
    """Under weak evidence a rate runs to 0 or 1. The prior says that simplices are sparse and lasting."""
    return parameter(default, Domain.PROBABILITY, Prior(typical), level=level, per_simplex=True)


def _coupling(default: float, level: str) -> Scalar:
    """Under white noise a coupling runs to infinity. The prior centres on half of the paper's."""
    return parameter(default, Domain.NON_NEGATIVE, Prior(5.0), level=level)


def _independence() -> Scalar:
    return parameter(1.0, Domain.PROBABILITY, sample_share=True)


@dataclasses.dataclass(frozen=True)
class _CostEachStep(Prior):
    """A heavy-tailed prior that grows with the recording: dear to leave the median, cheap to go further.

    A free common mode would leave the scale to the approximate part of the evidence, whose error grows too.
    """

    def penalty(self, distance: Float[Array, "*shape"], steps: Scalar) -> Scalar:
        return steps * jnp.log1p(distance**2).sum() / 2


class Dynamics(eqx.Module):
    """Birth probabilities β and survival probabilities ρ, per transition."""

    edge_birth: Rate = _rate(0.05, 0.05, "edges")
    edge_survival: Rate = _rate(0.98, 0.9, "edges")
    triangle_birth: Rate = _rate(0.05, 0.05, "triangles")
    triangle_survival: Rate = _rate(0.98, 0.9, "triangles")


class Initial(eqx.Module):
    """The first step: P(edge), and P(triangle | its three edges)."""

    edge: Rate = _rate(0.35, 0.2, "edges")
    fill: Rate = _rate(0.5, 0.3, "triangles")


class Variance(eqx.Module):
    """The diagonal of R. The belief filter uses the two for the counts."""

    smoothness: Scalar = parameter(0.1, Domain.POSITIVE)
    edge_count: Scalar = parameter(0.01, Domain.POSITIVE)
    triangle_count: Scalar = parameter(0.01, Domain.POSITIVE)


class Barrier(eqx.Module):
    """The weights λ of the Gaussian filters' barriers."""

    inclusion: Scalar = parameter(0.01, Domain.POSITIVE)
    box: Scalar = parameter(0.01, Domain.POSITIVE)


class NodeSignal(eqx.Module):
    """Samples of N(0, σ²(I + αL)⁻¹) plus white noise.

    Attributes:
        coupling: α.
        scale: σ, in the signals' unit.
        noise: the power of the white noise over that of the clean signal.
        independence: the share of a step's samples that count as independent.
        common_mode: multiplies the variance of the mean over nodes: near 0 for average-referenced data.
        loudness: the standard deviation of log σ from step to step. Above 0, each step has its own σ.
    """

    coupling: Scalar = _coupling(10.0, "edges")
    scale: Scalar = parameter(1.0, Domain.POSITIVE, level="edges")
    noise: Scalar = parameter(0.0, Domain.NON_NEGATIVE, level="edges")
    independence: Scalar = _independence()
    common_mode: Scalar = parameter(1.0, Domain.POSITIVE, _CostEachStep(1.0, 0.1), level="edges")
    loudness: Scalar = parameter(0.0, Domain.NON_NEGATIVE, level="edges")


class EdgeSignal(eqx.Module):
    """As `NodeSignal`. `similarity_coupling` takes the place of `coupling` under the similarity model.

    Attributes:
        cancellation: the share of the coupling that judges a triangle against the size of its own links in
            the step, not against σ. The automatic fit sets it to 1 if links differ in scale.
    """

    coupling: Scalar = _coupling(10.0, "triangles")
    scale: Scalar = parameter(1.0, Domain.POSITIVE, level="triangles")
    noise: Scalar = parameter(0.0, Domain.NON_NEGATIVE, level="triangles")
    independence: Scalar = _independence()
    similarity_coupling: Scalar = _coupling(1.0, "triangles")
    loudness: Scalar = parameter(0.0, Domain.NON_NEGATIVE, level="triangles")
    cancellation: Scalar = parameter(0.0, Domain.PROBABILITY, level="triangles")


SmoothSignal = NodeSignal | EdgeSignal
_FIXED_BY = {
    "node_signal.loudness": "node_signal.scale",
    "edge_signal.loudness": "edge_signal.scale",
    "edge_signal.cancellation": "edge_signal.scale",
    "persistence.steady": "dynamics.edge_survival",
}


def with_implied(stated: Mapping[str, Any]) -> dict[str, Any]:
    """A stated scale or rate holds throughout, unless its variation is stated too: a fit must not add any."""
    return {key: as_leaf(0.0) for key, scale in _FIXED_BY.items() if scale in stated} | dict(stated)


class Persistence(eqx.Module):
    """What the belief filter remembers besides presence.

    Attributes:
        steady: the share of edges that keep their presence. The rest follow `dynamics`. It applies under
            smoothness, where neither triangles nor counts have evidence.
        renewal: the probability a transition that a changing term which stays draws a new strength.
    """

    steady: Scalar = parameter(0.0, Domain.PROBABILITY, Prior(0.7, 1.5))
    renewal: Scalar = parameter(0.0, Domain.PROBABILITY, Prior(0.05, 1.5))


class Structural(eqx.Module):
    """The signals of the model of terms.

    Attributes:
        edge_gain, triangle_gain: of a simulated neighbour and product, in units of a node's own noise.
        independence: the share of a step's samples that no other step holds.
    """

    edge_gain: Scalar = parameter(0.3, Domain.NON_NEGATIVE, level="edges")
    triangle_gain: Scalar = parameter(0.3, Domain.NON_NEGATIVE, level="triangles")
    independence: Scalar = _independence()
