"""What an update rule provides to `Tracker`, and what it reports."""

import abc
import dataclasses
import enum
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from simtrack_jax.control_flow import IN_CACHE, in_blocks, when
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.component import Component
from simtrack_jax.model.measurements import Likelihood, Measurement
from simtrack_jax.model.measurements.terms.catalogue import TermIndex
from simtrack_jax.model.rates import ParamsInto
from simtrack_jax.topology import Candidates, Complex

LONGEST_GAP = 32  # transitions, unless a method has a `longest_gap`; a gradient stores a state for each

Purpose = Literal["values", "gradients", "rates"]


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
            "which was treated as missing: correct it, or mark it as missing with NaN. Or a rate or another "
            "parameter was outside its domain, and the estimate is not to be used.",
            Status.GAP_TOO_LONG: "`elapsed` exceeds the longest gap that the method predicts across. "
            "Raise the method's longest_gap, or use the belief filter.",
        }[self]


class TermEstimate(NamedTuple):
    """The S terms that passed screening. A smoother gives one row of `which` and `loadings` for all.

    Attributes:
        mean, variance: of Fisher's z of the term's strength, if it is present.
        loadings: each node's correlation with each shared cause. A row of zeros is no cause.
    """

    which: TermIndex
    probability: Float[Array, "*K S"]
    mean: Float[Array, "*K S"]
    variance: Float[Array, "*K S"]
    loadings: Float[Array, "*K R N"]


class Estimate(eqx.Module):
    """One step's output.

    Attributes:
        edges, triangles: values in [0, 1], with no triangle above its edges.
        status: a `Status`.
        iterations: solver iterations or sweeps.
        log_evidence: the log density of this step's data given the earlier steps'. For the Gaussian
            filters the data are the counts alone.
        edge_variance, triangle_variance: the diagonal of P, from the Gaussian filters.
        edge_strengths, triangle_strengths: signed posterior means, near 0 where absent, if the model has any.
        terms: those behind the simplices, under the model of terms.
    """

    edges: Float[Array, " E"]
    triangles: Float[Array, " T"]
    status: Int[Array, ""] | int = 0
    iterations: Int[Array, ""] | int = 0
    log_evidence: Float[Array, ""] | float = 0.0
    edge_variance: Float[Array, " E"] | None = None
    triangle_variance: Float[Array, " T"] | None = None
    edge_strengths: Float[Array, " E"] | None = None
    triangle_strengths: Float[Array, " T"] | None = None
    terms: TermEstimate | None = None


class Calibration(NamedTuple):
    """What the automatic fit needs to know of a method.

    Attributes:
        start: starting values, by dotted key.
        empty, hollow: the values under which it reports no edge, and no triangle.
        unused: the parameters that cannot be learned, since the method never reads them.
        uncoupled: more parameters to learn, with their starts, where nothing informs the triangles.
    """

    start: dict[str, Any]
    empty: dict[str, Any]
    hollow: dict[str, Any]
    unused: tuple[str, ...] = ()
    uncoupled: dict[str, Any] | None = None


class ForwardPass(NamedTuple):
    """A finished run of the filter, for a smoother to revise. Arrays have the steps on their first axis.

    Attributes:
        start, latent: the method's state before the first step.
        transitions: the number before each step.
        likelihood: that of the step with this index.
        params_into: the parameters of the move into the step with this index, which a `Tracker`'s rates may
            change. A backward pass asks for the next step's, and may do so at the last step too.
    """

    start: PyTree
    latent: PyTree
    estimates: Estimate
    signals: Signals
    transitions: Int[Array, " K"]
    likelihood: Callable[[Int[Array, ""]], Likelihood]
    measurement: Measurement
    params_into: ParamsInto

    @property
    def onward(self) -> Int[Array, " K"]:
        """The transitions after each step. The last follows itself across none, which leaves it as it is."""
        return jnp.roll(self.transitions, -1).at[-1].set(0)

    def _until_last_reading(self) -> Bool[Array, " K"]:
        """False on the empty steps that pad a recording to the length of a batch."""
        fields = jax.tree.leaves(self.signals.replace(elapsed=None))
        read = sum((~jnp.isnan(field)).reshape(len(field), -1).any(1) for field in fields)
        return jnp.cumsum((read + jnp.zeros(len(self.signals), int))[::-1])[::-1] > 0


class Method(Component):
    """An update rule. Subclass it, define `init`, `predict` and `update`, and pass it as `method=`.

    A rule that does not split in two defines `step` in place of the last two. Add `smooth` to offer a
    smoother, and `calibration` to have `track` fit it unasked.
    """

    threshold: ClassVar[float] = 0.5
    """The value at which a simplex counts as present."""

    needs_float64: ClassVar[bool] = False

    linearises: ClassVar[bool] = False
    """Whether it reads a likelihood through `linearise`, and not through `ratios`."""

    _smooths_terms: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if not (self.offers("step") or (self.offers("predict") and self.offers("update"))):
            raise TypeError(f"{type(self).__name__} must define predict and update, or step.")

    def offers(self, ability: str) -> bool:
        """Whether the method defines the optional function of this name, such as "smooth"."""
        own = getattr(type(self), ability, None)
        return callable(own) and own is not getattr(Method, ability, None)

    @abc.abstractmethod
    def init(self, candidates: Candidates, params: Params, known: Complex | None) -> PyTree:
        """The state before the first step's data: from `params.initial`, or the `known` complex."""

    def predict(self, candidates: Candidates, params: Params, state: PyTree) -> PyTree:
        """The state after one transition."""
        raise NotImplementedError

    def update(
        self, candidates: Candidates, params: Params, state: PyTree, likelihood: Likelihood, signals: Signals
    ) -> tuple[PyTree, Estimate]:
        """The predicted `state` corrected by one step's `likelihood`, counts and known edges."""
        raise NotImplementedError

    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: PyTree,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[PyTree, Estimate]:
        """Predict across `transitions`, then update.

        `transitions` is 0 at the first step, and at most 1 when `signals.elapsed` is None.
        """
        longest = 1 if signals.elapsed is None else getattr(self, "longest_gap", LONGEST_GAP)
        prior = repeat(lambda state: self.predict(candidates, params, state), state, transitions, longest)
        state, estimate = self.update(candidates, params, prior, likelihood, signals)
        status = jnp.where(transitions > longest, Status.GAP_TOO_LONG.value, estimate.status)
        return state, dataclasses.replace(estimate, status=status)

    def _init_latent(self, candidates: Candidates, params: Params, measurement: Measurement) -> PyTree:
        """State whose shape follows the measurement model. It stays apart from what `step` is given."""
        return None

    def _step_latent(
        self,
        candidates: Candidates,
        params: Params,
        measurement: Measurement,
        states: tuple[PyTree, PyTree],
        *step: Any,
    ) -> tuple[tuple[PyTree, PyTree], Estimate]:
        """`step` for the state and the latent state together."""
        state, estimate = self.step(candidates, params, states[0], *step)
        return (state, states[1]), estimate

    def smooth(self, candidates: Candidates, params: Params, forward: ForwardPass) -> Estimate:
        """Every step's estimate given the whole recording, stacked over time."""
        raise NotImplementedError

    def sampler(
        self, candidates: Candidates, params: Params, forward: ForwardPass
    ) -> Callable[[PRNGKeyArray], Complex]:
        """A pytree that, called with a key, draws one trajectory from the posterior."""
        raise NotImplementedError

    def marginals(self, candidates: Candidates, state: PyTree) -> Complex:
        """The state's probabilities, from which a forecast follows the model's chain in closed form.

        Without it a forecast is the method's own `step`, with no data.
        """
        raise NotImplementedError

    def _forecast_latent(
        self,
        candidates: Candidates,
        params: Params,
        measurement: Measurement,
        states: tuple[PyTree, PyTree],
        transitions: Int[Array, " H"],
        params_into: ParamsInto,
    ) -> Complex | None:
        """The forecast, if it needs the latent state."""
        return None

    def check(self, candidates: Candidates) -> None:
        """Raise an `InputError` if the method cannot run on these candidates, as for lack of memory."""

    def seconds_a_step(self, candidates: Candidates) -> float:
        """A rough time on a CPU, which sets how often `track` reports progress."""
        return 2e-6 * (candidates.num_edges + candidates.num_triangles)

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        """The keys or patterns, outside `params.extra`, that a fit learns unless told otherwise."""
        return ("dynamics.*",)

    def beyond_evidence(self, sequences: Sequence[Signals]) -> dict[str, str]:
        """The keys that a fit without a truth must hold, each with the reason. It may raise instead."""
        return {}

    def _for(self, purpose: Purpose) -> "Method":
        """The method as it best gives values alone, any gradient, or the evidence's gradient in the rates."""
        return self

    def calibration(self, candidates: Candidates) -> Calibration:
        """The method's part in the automatic fit.

        Offer it only if `log_evidence` is the density of the signals, so that the measurement model's
        parameters can be learned from it.
        """
        raise NotImplementedError


def over_steps(
    candidates: Candidates, signals: Signals, function: Callable[[PyTree], PyTree], steps: PyTree
) -> PyTree:
    """`vmap(function)` over independent `steps`, as many at once as signals of this size allow."""
    on_nodes, on_edges = (1 if level is None else level.shape[-1] for level in (signals.nodes, signals.edges))
    values = candidates.num_edges * on_nodes + candidates.num_triangles * on_edges
    return in_blocks(function, steps, values, cpu_block=IN_CACHE)


def repeat(function: Callable[[PyTree], PyTree], state: PyTree, times: Int[Array, ""], most: int) -> PyTree:
    """Apply `function` so many `times`, up to `most`, in a way that has a reverse derivative."""

    def advance(state: PyTree, done: Int[Array, ""] | int) -> tuple[PyTree, None]:
        return when(done < times, lambda: function(state), state), None

    if most == 1:
        return advance(state, 0)[0]
    return jax.lax.scan(jax.checkpoint(advance), state, jnp.arange(most))[0]
