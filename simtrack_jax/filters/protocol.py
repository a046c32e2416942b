"""What an update rule provides to `Tracker`, and what it reports."""

import abc
import enum
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array, Float, Int, PyTree

from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex


class Status(enum.IntEnum):
    """How a step ended. Failure under `jit` is a flag, never an exception."""

    OK = 0
    NOT_CONVERGED = 1
    NOT_FINITE = 2
    BAD_INPUT = 3
    GAP_TOO_LONG = 4

    @property
    def advice(self) -> str:
        """What happened, and what to try."""
        return {
            Status.OK: "The step succeeded.",
            Status.NOT_CONVERGED: "The update had not settled at its last iteration, so the estimate is "
            "approximate. Check that the parameters suit the signals, or in Python raise the method's "
            "`sweeps` or `max_iterations`.",
            Status.NOT_FINITE: "The update overflowed, so the step kept the earlier estimate. "
            "Rescale the signals, check the parameters, or use float64.",
            Status.BAD_INPUT: "The step held an infinite signal, or an impossible count, gap or known edge, "
            "which was treated as missing. Correct it, or mark it as missing with NaN.",
            Status.GAP_TOO_LONG: "`elapsed` exceeds the longest gap that the method predicts across. "
            "Raise the method's longest_gap, or use the belief filter.",
        }[self]


class Estimate(eqx.Module):
    """One step's output.

    Attributes:
        edges, triangles: values in [0, 1], with no triangle above its edges.
        status: a `Status`.
        iterations: solver iterations or sweeps.
        log_evidence: the log density of this step's data given the earlier steps'. For the Gaussian
            filters the data are the counts alone.
        edge_variance, triangle_variance: the diagonal of P, from the Gaussian filters.
    """

    edges: Float[Array, " E"]
    triangles: Float[Array, " T"]
    status: Int[Array, ""] | int = 0
    iterations: Int[Array, ""] | int = 0
    log_evidence: Float[Array, ""] | float = 0.0
    edge_variance: Float[Array, " E"] | None = None
    triangle_variance: Float[Array, " T"] | None = None


class Method(eqx.Module):
    """An update rule. Subclass it, define `init` and `step`, and pass it as `method=`.

    Its settings are static fields, and what it learns lives in `params.extra`.
    """

    threshold: ClassVar[float] = 0.5
    """The value at which a simplex counts as present."""

    needs_float64: ClassVar[bool] = False

    @abc.abstractmethod
    def init(self, candidates: Candidates, params: Params, known: Complex | None) -> PyTree:
        """The state before the first step's data: from `params.initial`, or the `known` complex."""

    @abc.abstractmethod
    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: PyTree,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[PyTree, Estimate]:
        """Predict across `transitions`, then update with one step's `likelihood`, counts and known edges.

        `transitions` is 0 at the first step, and at most 1 when `signals.elapsed` is None.
        """

    def check(self, candidates: Candidates) -> None:
        """Raise an `InputError` if the method cannot run on these candidates, as for lack of memory."""

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        """The keys or patterns, outside `params.extra`, that a fit learns unless told otherwise."""
        return ("dynamics.*",)
