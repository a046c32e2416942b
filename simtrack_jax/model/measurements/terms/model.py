"""The measurement model of terms, and its presets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_device_memory, require_memory
from simtrack_jax.model.measurements.protocol import Likelihood, Measurement
from simtrack_jax.model.measurements.terms import prior
from simtrack_jax.model.measurements.terms.simulator import sample_nodes
from simtrack_jax.model.measurements.terms.statistics import Scope, Statistics, measure
from simtrack_jax.model.params import Parameter, Params, declared
from simtrack_jax.model.signals import Signals
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates, Complex

LONGEST_LAG = 5
MOST_FACTORS = 3
REMEMBERED_STEPS = 31
_REMEMBERED_SAMPLES = 1024
_MOST_LAGS = 100
_BYTES_A_SAMPLE = 1_000  # at the peak, beside what each lag takes


class History(NamedTuple):
    """The latest samples, and whether each of the latest steps came after a gap. NaN is before the first."""

    nodes: Float[Array, "N n"]
    breaks: Bool[Array, " W"]

    def before(self, signals: Signals) -> tuple[Float[Array, "K N M"], Bool[Array, " K"]]:
        """The remembered steps and then those of `signals`, with the same flags."""
        assert signals.nodes is not None
        count, length = signals.nodes.shape[1:]
        steps = min(REMEMBERED_STEPS, _REMEMBERED_SAMPLES // length)
        earlier = self.nodes[:, _REMEMBERED_SAMPLES - steps * length :].reshape(count, steps, length)
        return (
            jnp.concatenate([earlier.swapaxes(0, 1), signals.nodes]),
            jnp.concatenate([self.breaks[REMEMBERED_STEPS - steps :], breaks(signals)]),
        )

    def after(self, signals: Signals, steps: Int[Array, ""] | int) -> "History":
        """With the first so many steps of `signals` as the latest."""
        assert signals.nodes is not None
        rows = jnp.hstack([self.nodes, signals.nodes.swapaxes(0, 1).reshape(len(self.nodes), -1)])
        return History(
            jax.lax.dynamic_slice_in_dim(rows, steps * signals.nodes.shape[-1], _REMEMBERED_SAMPLES, 1),
            jax.lax.dynamic_slice_in_dim(jnp.hstack([self.breaks, breaks(signals)]), steps, REMEMBERED_STEPS),
        )


def breaks(signals: Signals) -> Bool[Array, " K"]:
    """Whether each step does not follow straight on from the one before."""
    return np.zeros(len(signals), bool) if signals.elapsed is None else signals.elapsed != 1  # type: ignore[return-value]


class Recent(Likelihood):
    """The statistics of the remembered steps, of which the last is the present one."""

    statistics: Statistics
    params: Params

    def ratios(self, belief: Complex, memory: None) -> tuple[Complex, None]:
        """Those of the present step alone: of the likeliest term of each simplex."""
        terms, z, precision, *_ = self.statistics
        posterior, _ = prior.observe(prior.classes(self.params.terms, terms.family), z[-1], precision[-1])
        absent, present = prior.masses(posterior.weight)
        ratios = jnp.full(sum(map(len, belief)) + 1, -jnp.inf, absent.dtype)
        ratios = ratios.at[terms.simplex].max(jnp.log(present) - jnp.log(absent))[:-1]
        # A simplex that screening left out has less evidence than any that it kept.
        ratios = jnp.where(ratios == -jnp.inf, jnp.log(present / absent).min(), ratios)
        return Complex(*jnp.split(ratios, [len(belief.edges)])), None


class Terms(Measurement):
    """Each node follows its own past, and any of the other nodes, their squares and their products.

    Args:
        lags: the longest lag in samples, or the lags themselves. 0 is the same sample.
        squares: whether a node may follow the square of another.
        products: whether it may follow the product of two others, which is a triangle.
        factors: the most hidden causes that all the nodes may share.
    """

    lags: tuple[int, ...] = eqx.field(static=True)
    squares: bool = eqx.field(static=True)
    products: bool = eqx.field(static=True)
    factors: int = eqx.field(static=True)

    def __init__(
        self,
        *,
        lags: int | Iterable[int] = LONGEST_LAG,
        squares: bool = True,
        products: bool = True,
        factors: int = MOST_FACTORS,
    ) -> None:
        listed = list(lags) if isinstance(lags, Iterable) else [lags]
        if not listed or any(type(lag) is not int or not 0 <= lag <= _MOST_LAGS for lag in listed):
            raise InputError(f"A lag must be a whole number of samples from 0 to {_MOST_LAGS}; got {lags!r}.")
        if type(factors) is not int or not 0 <= factors <= 10:
            raise InputError(f"factors must be a whole number from 0 to 10; got {factors!r}.")
        self.lags = tuple(sorted(set(listed)) if isinstance(lags, Iterable) else range(lags + 1))
        self.squares, self.products, self.factors = squares, products, factors

    @property
    def lag(self) -> int:
        """The shortest of the lags."""
        return self.lags[0]

    def parameters(self) -> Mapping[str, Parameter]:
        return declared("terms", "structural", "persistence")

    def measure(
        self, candidates: Candidates, nodes: Float[Array, "K N M"], breaks: Bool[Array, " K"]
    ) -> Statistics:
        """The evidence about each term in each step. No parameter enters it."""
        longest = max(LONGEST_LAG, *self.lags)
        require_device_memory(
            nodes.size * (_BYTES_A_SAMPLE + 12 * longest),
            f"Measuring terms in {nodes.size:,} samples",
            f"Use fewer lags, or track the recording in parts with {spelt('resume')}.",
        )
        step = min((lag for lag in self.lags if lag), default=1)
        times = np.array([0 in self.lags, step in self.lags])
        scope = Scope(np.isin(np.arange(longest + 1), self.lags), times & self.squares, times & self.products)
        return measure(candidates, nodes, breaks, scope, step, self.factors)

    def initial_state(self, candidates: Candidates, params: Params) -> History:
        nodes = jnp.full(
            (candidates.num_nodes, _REMEMBERED_SAMPLES), jnp.nan, params.persistence.renewal.dtype
        )
        return History(nodes, jnp.zeros(REMEMBERED_STEPS, bool))

    def observe(
        self, candidates: Candidates, params: Params, signals: Signals, state: History | None = None
    ) -> Recent:
        state = self.initial_state(candidates, params) if state is None else state
        return Recent(self.measure(candidates, *state.before(_as_sequence(signals))), params)

    def next_state(
        self, candidates: Candidates, params: Params, signals: Signals, state: History, posterior: Complex
    ) -> History:
        return state.after(_as_sequence(signals), 1)

    def check(self, signals: Signals) -> None:
        if signals.nodes is None or signals.edges is not None:
            raise InputError(
                "The model of terms reads node signals alone. For edge signals use "
                f"{spelt('measurement', 'curl')}."
            )

    def seconds_a_step(self, candidates: Candidates, signals: Signals) -> float:
        return 3e-3 * candidates.num_nodes

    def informs_triangles(self, signals: Signals) -> bool:
        return self.products

    def learnable(self, signals: Signals) -> tuple[str, ...]:
        return (*(key for key, one in declared("terms").items() if one.per_family), "persistence.renewal")

    def sample(
        self, key: PRNGKeyArray, candidates: Candidates, params: Params, truth: Complex, features: int
    ) -> Signals:
        """Every simplex acts at the shortest of the lags."""
        needed = 24 * candidates.num_nodes ** (2 + self.products)
        require_memory(needed, f"Simulating {candidates.num_nodes:,} nodes", "Use fewer nodes.")
        section = params.structural
        gains = Complex(truth.edges * section.edge_gain, truth.triangles * section.triangle_gain)
        return Signals(sample_nodes(key, candidates, gains, features, lag=self.lag, products=self.products))


def _as_sequence(signals: Signals) -> Signals:
    return jax.tree.map(lambda field: jnp.asarray(field)[None], signals)


class Strengths(Terms):
    """The preset with neighbours at one `lag`, their squares if it is not 0, and perhaps `products`."""

    def __init__(self, *, lag: int = 0, products: bool = False) -> None:
        super().__init__(lags=[lag], squares=lag != 0, products=products)


class StructuralEquation(Terms):
    """The preset with neighbours at one `lag`, and nothing else."""

    def __init__(self, *, lag: int = 0) -> None:
        super().__init__(lags=[lag], squares=False, products=False)


class Volterra(Terms):
    """The preset with neighbours and their products at one `lag`."""

    def __init__(self, *, lag: int = 0) -> None:
        super().__init__(lags=[lag], squares=False)
