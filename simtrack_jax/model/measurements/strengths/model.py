"""The measurement model, and the state that it carries."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.model.measurements.levels import Levels
from simtrack_jax.model.measurements.protocol import Extension, Likelihood, Measurement
from simtrack_jax.model.measurements.strengths import correlations, guess
from simtrack_jax.model.measurements.strengths.likelihood import PartialCorrelations
from simtrack_jax.model.measurements.strengths.window import (
    SHORT_WINDOW,
    Moments,
    Running,
    Window,
    read_window,
    with_pure_squares,
)
from simtrack_jax.model.params import Parameter, Params, declared
from simtrack_jax.model.signals import Signals
from simtrack_jax.topology import Candidates, Complex

_BYTES_A_TERM = 6 * 2 * 27 * 8  # a few copies of its probabilities: two kinds, 27 levels, float64


class Carried(NamedTuple):
    """Each node's running level and scale, and the faded moments of the other windows."""

    running: Running
    moments: Moments


class Strengths(Measurement):
    """Each edge is a partial correlation with a signed strength of its own, which lasts while it is present.

    Attributes:
        lag: how many samples earlier the neighbours act. Their squares and a node's own past then count.
        products: whether a node also follows the product of the other two nodes of each of its triangles.
    """

    lag: int = eqx.field(default=0, static=True, kw_only=True)
    products: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if type(self.lag) is not int or self.lag < 0:
            raise InputError(f"lag must be a whole number of samples, 0 or more; got {self.lag!r}.")

    def parameters(self) -> Mapping[str, Parameter]:
        return declared("strengths", "persistence")

    def levels(self, candidates: Candidates, params: Params) -> tuple[Levels, Levels | None]:
        prior = params.strengths
        terms, least = (4, correlations.FAINT) if self.lag else (1, correlations.SMALL)
        # A prior heaped on the faintest level would take a small bias of absent edges for links.
        median = jnp.maximum(prior.edge, correlations.SMALL)
        edges = correlations.levels(params, median, prior.spread, prior.positive, terms, least)
        if not self.products or not candidates.num_triangles:
            return edges, None
        sizes = prior.triangle, correlations.PRODUCT_SPREAD
        return edges, correlations.levels(params, *sizes, 0.5, 3 if self.lag else 1, correlations.FAINT)

    def initial_state(self, candidates: Candidates, params: Params) -> Carried:
        nodes, dtype = candidates.num_nodes, jnp.result_type(params.strengths.memory)
        terms = candidates.num_edges * 4 ** bool(
            self.lag
        ) + self.products * candidates.num_triangles * 3 ** bool(self.lag)
        advice = "Name the possible edges with candidates=, or use fewer nodes."
        require_memory(_BYTES_A_TERM * terms, f"Strengths for {terms:,} terms", advice)
        size, nothing = nodes * (3 if self.lag else 1), jnp.zeros(nodes, dtype)
        return Carried(Running(*4 * [nothing]), Moments(jnp.zeros((size, size), dtype), nothing[0]))

    def observe(
        self, candidates: Candidates, params: Params, signals: Signals, state: Carried | None = None
    ) -> Likelihood:
        state = self.initial_state(candidates, params) if state is None else state
        window = self._read(signals, state)
        moments, pooled = window.moments, state.moments.plus(window.moments)
        if self.lag:
            window, pooled = with_pure_squares(window, pooled)
        return PartialCorrelations(
            candidates,
            params,
            window,
            moments,
            pooled,
            self.levels(candidates, params),
            lagged=self.lag > 0,
            short=_is_short(signals),
        )

    def next_state(
        self, candidates: Candidates, params: Params, signals: Signals, state: Carried, posterior: Complex
    ) -> Carried:
        return self._carry(
            candidates, params, signals, state, posterior, self.observe(candidates, params, signals, state)
        )

    def _carry(
        self,
        candidates: Candidates,
        params: Params,
        signals: Signals,
        state: Carried,
        posterior: Complex,
        likelihood: Any,
    ) -> Carried:
        moments = state.moments.plus(likelihood.moments).faded(params.strengths.memory)
        finite = jnp.isfinite(moments.gram.sum())  # signals that overflow must not spoil the later steps
        return jax.tree.map(
            lambda new, old: jnp.where(finite, new, old), Carried(likelihood.window.running, moments), state
        )

    def smooth_states(self, params: Params, signals: Signals, states: Carried) -> Carried:
        def backward(later: Moments, step: tuple[Signals, Carried]) -> tuple[Moments, Carried]:
            now, state = step
            both = Carried(state.running, state.moments.plus(later))
            earlier = later.plus(self._read(now, both).moments).faded(params.strengths.memory)
            return jax.tree.map(
                lambda new, old: jnp.where(jnp.isfinite(earlier.gram.sum()), new, old), earlier, later
            ), both

        nothing = jax.tree.map(lambda leaf: jnp.zeros_like(leaf[0]), states.moments)
        return jax.lax.scan(backward, nothing, (signals, states), reverse=True)[1]

    def check(self, signals: Signals) -> None:
        if signals.nodes is None or signals.edges is not None:
            raise InputError(
                "The strengths models read node signals alone. Leave out the edge signals, or use "
                "measurement='curl'."
            )
        needed = SHORT_WINDOW + self.lag if self.lag or self.products else 1
        if (samples := signals.nodes.shape[-1]) < needed:
            raise InputError(
                f"A lag or products need at least {needed} samples a step, and got {samples}. "
                "Use longer windows, or measurement='strengths'."
            )

    def informs_triangles(self, signals: Signals) -> bool:
        return self.products

    def learnable(self, signals: Signals) -> tuple[str, ...]:
        own = ["edge", "spread", "positive", "background"]
        own += ["triangle"] * self.products + ["jitter"] * (not _is_short(signals))
        return (*(f"strengths.{name}" for name in own), "persistence.*")

    def guess(self, candidates: Candidates, signals: Signals) -> dict[str, Any]:
        memory, independence = guess.memory_and_independence(np.asarray(signals.nodes), self.lag)
        lasting = {key: one.prior.median for key, one in declared("persistence").items() if one.prior}
        return lasting | {"strengths.memory": memory, "strengths.independence": independence}

    def guess_empty(self, candidates: Candidates, signals: Signals) -> tuple[dict[str, Any], dict[str, Any]]:
        return {"strengths.background": 0.0}, {}

    def extension(self, params: Params, free: Collection[str]) -> Extension:
        # Triadic closure, which only the smoother's evidence can tell.
        is_off = "strengths.closure" in free and params.strengths.closure == 0
        return Extension(("strengths.closure",), {"strengths.closure": 0.5}) if is_off else Extension()

    def _read(self, signals: Signals, state: Carried) -> Window:
        return read_window(jnp.asarray(signals.nodes), state.running, state.moments, self.lag)


def _is_short(signals: Signals) -> bool:
    return signals.nodes is not None and signals.nodes.shape[-1] < SHORT_WINDOW
