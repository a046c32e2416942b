"""What a measurement model provides to the filters, the simulator and the fit."""

import abc
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from simtrack_jax.errors import InputError
from simtrack_jax.model.component import Component
from simtrack_jax.model.outages import without_outages
from simtrack_jax.model.params import Params
from simtrack_jax.model.signals import Signals
from simtrack_jax.topology import Candidates, Complex


class LinearMeasurement(NamedTuple):
    """What a Gaussian filter adds to its objective, over x = (edges, triangles):

    ½ Σ (values − rows·x)² / variances + ½ Σ precision·x² − information·x.
    """

    rows: Float[Array, "R D"]
    values: Float[Array, " R"]
    variances: Float[Array, " R"]
    precision: Float[Array, " D"]
    information: Float[Array, " D"]


class Likelihood(eqx.Module):
    """One step's data, as evidence about each simplex.

    A simplex's evidence usually depends on which others are present. The belief filter therefore
    calls `ratios` once a sweep with its current probabilities, and carries a `memory` between calls.
    """

    @property
    def informs_triangles(self) -> bool:
        """False where every triangle's ratio is zero, so that the belief filter can skip them."""
        return True

    def start(self, belief: Complex) -> PyTree:
        """The memory for the first sweep."""
        return None

    @abc.abstractmethod
    def ratios(self, belief: Complex, memory: PyTree) -> tuple[Complex, PyTree]:
        """Each simplex's log p(data | present) − log p(data | absent), and the next memory."""

    def baseline(self, memory: PyTree) -> Float[Array, ""] | float:
        """The b with log p(data | s) ≈ b + Σ s·ratios, given the memory that came with those ratios.

        A fit without labels needs it if it depends on a parameter that is learned. By default it is 0.
        """
        return 0.0

    def linearise(self, prediction: Complex) -> LinearMeasurement:
        """The Gaussian filters' view. By default each ratio is a measurement of 0 or 1 with that ratio."""
        ratios = jnp.concatenate(self.ratios(prediction, self.start(prediction))[0])
        precision = 2 * jnp.abs(ratios)
        none = jnp.zeros(0, ratios.dtype)
        rows = jnp.zeros((0, len(ratios)), ratios.dtype)
        return LinearMeasurement(rows, none, none, precision, ratios + precision / 2)


class Evidence(Likelihood):
    """A likelihood whose ratios do not depend on the other simplices.

    Attributes:
        edges, triangles: log p(data | present) − log p(data | absent).
        empty: log p(data | empty complex). A fit without labels needs it if it depends on what is learned.
    """

    edges: Float[Array, " E"]
    triangles: Float[Array, " T"]
    empty: Float[Array, ""] | float = 0.0

    def ratios(self, belief: Complex, memory: None) -> tuple[Complex, None]:
        dtype = belief.edges.dtype
        return Complex(self.edges.astype(dtype), self.triangles.astype(dtype)), None

    def baseline(self, memory: None) -> Float[Array, ""] | float:
        return self.empty


class Extension(NamedTuple):
    """An optional part of a model: its own `keys`, and the values to `start` a fit of it from."""

    keys: tuple[str, ...] = ()
    start: dict[str, Any] | None = None


class Unit(NamedTuple):
    """The size of signals that the parameter under `key` is `suited` to, and the size that was `found`."""

    signals: str
    key: str
    suited: float
    found: float


class Measurement(Component):
    """How signals relate to the complex. Subclass it, define `observe`, and pass it as `measurement=`."""

    needs_counts: ClassVar[bool] = False
    """Whether a Gaussian filter collapses towards the empty complex without counts."""

    @abc.abstractmethod
    def observe(self, candidates: Candidates, params: Params, signals: Signals) -> Likelihood:
        """The likelihood of one step's signals. It runs under `jit`, and NaN means missing.

        A model that has an `initial_state` is also given the keyword `state`.
        """

    def initial_state(self, candidates: Candidates, params: Params) -> PyTree:
        """The arrays that the model carries into its first step, or None if it carries nothing."""
        return None

    def next_state(
        self, candidates: Candidates, params: Params, signals: Signals, state: PyTree, posterior: Complex
    ) -> PyTree:
        """What it carries on, after a step with these `signals` and this `posterior`."""
        return state

    def prepare(self, signals: Signals) -> tuple[Signals, list[str]]:
        """A recording as `track` and the automatic fit are to see it, and a warning for each repair.

        By default, censored samples, flat channels and wild cells become missing.
        """
        return without_outages(signals)

    def check(self, signals: Signals) -> None:
        """Raise an `InputError` if the fields or shapes of `signals` do not suit this model."""

    def seconds_a_step(self, candidates: Candidates, signals: Signals) -> float:
        """A rough time on a CPU, beyond what grows with the candidates. A slow model gets a shorter fit."""
        return 0.0

    def informs_triangles(self, signals: Signals) -> bool:
        """Whether such signals say anything about a triangle beyond its edges."""
        return True

    def learnable(self, signals: Signals) -> tuple[str, ...]:
        """The keys, outside `params.extra`, that the belief filter can learn from such signals."""
        return ()

    def guess(self, candidates: Candidates, signals: Signals) -> dict[str, Any]:
        """Values read off a whole recording, by dotted key, for a fit to start from.

        A key that is not `learnable` keeps its value, so this is also where the share of independent
        samples is estimated.
        """
        return {}

    def guess_empty(self, candidates: Candidates, signals: Signals) -> tuple[dict[str, Any], dict[str, Any]]:
        """The values that best explain a recording with no edges, and with no triangles.

        The automatic fit compares its evidence with theirs, to tell whether anything was found.
        """
        return {}, {}

    def extension(self, params: Params, free: Collection[str]) -> Extension:
        """A part that `params` leaves off, and that a fit of the `free` keys could switch on.

        The automatic fit tries it in a second descent, and keeps it only if it explains clearly more.
        """
        return Extension()

    def units(
        self, candidates: Candidates, params: Params, signals: Signals, *, linearised: bool
    ) -> list[Unit]:
        """The parameters that carry the signals' unit, so that `track` can warn if one is held far off."""
        return []

    def gains(
        self, candidates: Candidates, params: Params, present: Float[np.ndarray, "K E"]
    ) -> Float[np.ndarray, "K N N"] | None:
        """Each node's regression on the others, if the model fixes it. Otherwise it is estimated."""
        return None

    def sample(
        self, key: PRNGKeyArray, candidates: Candidates, params: Params, truth: Complex, features: int
    ) -> Signals:
        """Signals for a sequence of complexes, (K, E) and (K, T). Only the simulator needs it.

        A model whose `sample` has the keyword `inputs` is given those of all the steps.
        """
        raise InputError(f"{type(self).__name__} cannot simulate signals. Give it a `sample` method.")
