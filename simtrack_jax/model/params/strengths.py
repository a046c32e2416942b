"""The sections of `Params` for what lasts from step to step, and for the model that the rest belongs to."""

import equinox as eqx

from simtrack_jax.model.params.declarations import Domain, Prior, Scalar, parameter


class Persistence(eqx.Module):
    """What the belief filter remembers of a simplex besides its presence.

    Attributes:
        steady: the share of simplices that keep their presence and strength. The rest follow `dynamics`.
            Without strengths it applies only where neither triangles nor counts have evidence.
        renewal: the probability a transition that one of the rest draws a new strength.
    """

    steady: Scalar = parameter(0.0, Domain.PROBABILITY, Prior(0.7, 1.5))
    renewal: Scalar = parameter(0.0, Domain.PROBABILITY, Prior(0.05, 1.5))


class StrengthPrior(eqx.Module):
    """The `strengths` models. A strength is a partial correlation, and its size is taken as Fisher's z.

    Attributes:
        edge, triangle: the median size of a present simplex's strength.
        spread: the standard deviation of the logarithm of an edge's size.
        positive: the share of present edges whose strength is positive.
        background: the standard deviation of an absent simplex's strength, over the least present one.
        jitter: the standard deviation of a window's strength round its lasting value.
        memory: the weight that a window keeps, each step, in the regression on the other nodes.
        independence: the share of a step's samples that count as independent.
        closure: the share of the edges' prior that the smoother gives to pairs by their shared neighbours.
    """

    edge: Scalar = parameter(0.3, Domain.POSITIVE, Prior(0.3), level="edges")
    triangle: Scalar = parameter(0.2, Domain.POSITIVE, Prior(0.2), level="triangles")
    spread: Scalar = parameter(0.5, Domain.POSITIVE, Prior(0.5, 0.5))
    positive: Scalar = parameter(0.5, Domain.PROBABILITY, Prior(0.7, 2.0), level="edges")
    background: Scalar = parameter(0.25, Domain.PROBABILITY, Prior(0.25, 1.5))
    jitter: Scalar = parameter(0.05, Domain.NON_NEGATIVE, Prior(0.05))
    memory: Scalar = parameter(0.9, Domain.PROBABILITY)
    independence: Scalar = parameter(1.0, Domain.PROBABILITY, sample_share=True)
    closure: Scalar = parameter(0.0, Domain.PROBABILITY, level="edges")


class ChosenModel(eqx.Module):
    """The model for node signals that these parameters belong to: 1 for yes and 0 for no. All 0 is `curl`.

    They are numbers, so that every `Params` has one tree and any two can be stacked.
    """

    strengths: Scalar = parameter(0.0, Domain.PROBABILITY)
    structural: Scalar = parameter(0.0, Domain.PROBABILITY)
    lag: Scalar = parameter(0.0, Domain.PROBABILITY)
    products: Scalar = parameter(0.0, Domain.PROBABILITY)
