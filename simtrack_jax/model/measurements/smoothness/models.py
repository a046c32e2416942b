"""The paper's measurement models: node signals smooth over edges, edge signals smooth over triangles."""

import abc
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from simtrack_jax.errors import InputError
from simtrack_jax.model.measurements.autocorrelation import independent_share
from simtrack_jax.model.measurements.protocol import (
    Extension,
    Likelihood,
    LinearMeasurement,
    Measurement,
    Unit,
)
from simtrack_jax.model.measurements.smoothness import cancellation, guess
from simtrack_jax.model.measurements.smoothness.boundary import Boundary
from simtrack_jax.model.measurements.smoothness.field import GaussianField
from simtrack_jax.model.measurements.smoothness.fusion import Fusion, resolve_fusion
from simtrack_jax.model.measurements.smoothness.gains import node_gains
from simtrack_jax.model.measurements.smoothness.link_scales import scales_differ
from simtrack_jax.model.measurements.smoothness.sampling import DENSE_LIMIT, sample_level
from simtrack_jax.model.params import Parameter, Params, declared
from simtrack_jax.model.params.declarations import Scalar
from simtrack_jax.model.signals import Signals
from simtrack_jax.topology import Candidates, Complex

_MOST_EDGES_FOR_NOISE = 200  # beyond this its two inverses a step would outweigh the rest of a fit
_TRIAL_NOISE = 0.2  # large enough for the evidence to have a slope, which it lacks near 0


class SmoothLikelihood(Likelihood):
    """The levels that inform the edges and the triangles; None where there are no signals.

    Attributes:
        cancelling: each triangle's further ratio from `cancellation`, which depends on no other simplex.
    """

    levels: tuple[GaussianField | None, GaussianField | None]
    variance: Scalar
    cancelling: Float[Array, " T"] | float = 0.0

    @property
    def informs_triangles(self) -> bool:
        return self.levels[1] is not None

    def start(self, belief: Complex) -> tuple:
        return tuple(
            level and level.start(present) for level, present in zip(self.levels, belief, strict=True)
        )

    def ratios(self, belief: Complex, memory: tuple) -> tuple[Complex, tuple]:
        ratios, memory = zip(
            *(
                level.ratios(present, last) if level else (jnp.zeros_like(present), None)
                for level, present, last in zip(self.levels, belief, memory, strict=True)
            ),
            strict=True,
        )
        return Complex(ratios[0], ratios[1] + self.cancelling), memory

    def baseline(self, memory: tuple) -> Scalar | float:
        return sum(level.baseline(now) for level, now in zip(self.levels, memory, strict=True) if level)

    def linearise(self, prediction: Complex) -> LinearMeasurement:
        """The paper's pseudo-measurement 0 = hᵀx + ν, the first row of eq:measurements."""
        parts = zip(self.levels, prediction, strict=True)
        costs = jnp.concatenate([level.mean_costs() if level else jnp.zeros_like(x) for level, x in parts])
        nothing = jnp.zeros_like(costs)
        return LinearMeasurement(costs[None], nothing[:1], jnp.reshape(self.variance, 1), nothing, nothing)


class Smoothness(Measurement):
    """What the two models share. They differ in the cost that a triangle puts on its edges."""

    needs_counts: ClassVar[bool] = True
    _coupling: ClassVar[str]

    @abc.abstractmethod
    def _boundary(self, candidates: Candidates) -> Boundary: ...

    def _edge_signals(self, candidates: Candidates, signals: Signals) -> Float[Array, "*K E M"] | None:
        return signals.edges

    def parameters(self) -> Mapping[str, Parameter]:
        return declared("node_signal", "edge_signal")

    def observe(self, candidates: Candidates, params: Params, signals: Signals) -> SmoothLikelihood:
        nodes = edges = None
        cancelling: Any = 0.0
        if signals.nodes is not None:
            section = params.node_signal
            nodes = GaussianField(
                Boundary.difference(candidates), signals.nodes, section.coupling, section, section.common_mode
            )
        if candidates.num_triangles and (samples := self._edge_signals(candidates, signals)) is not None:
            flows, boundary = params.edge_signal, self._boundary(candidates)
            coupling = getattr(flows, self._coupling)
            edges = GaussianField(boundary, samples, coupling * (1 - flows.cancellation), flows)
            cancelling = cancellation.ratios(
                boundary, edges.samples, coupling * flows.cancellation, flows.independence
            )
        return SmoothLikelihood((nodes, edges), params.variance.smoothness, cancelling)

    def informs_triangles(self, signals: Signals) -> bool:
        return signals.edges is not None

    def learnable(self, signals: Signals) -> tuple[str, ...]:
        keys = []
        if signals.nodes is not None:
            keys += [f"node_signal.{name}" for name in ("coupling", "scale", "common_mode", "loudness")]
        if self.informs_triangles(signals):
            keys += [f"edge_signal.{self._coupling}", "edge_signal.scale", "edge_signal.loudness"]
        if _shows_noise(signals.nodes, DENSE_LIMIT):
            keys.append("node_signal.noise")
        if _shows_noise(signals.edges, _MOST_EDGES_FOR_NOISE):
            keys.append("edge_signal.noise")
        return tuple(keys)

    def guess(self, candidates: Candidates, signals: Signals) -> dict[str, Any]:
        edges = self._edge_signals(candidates, signals)
        on_nodes = _under("node_signal", guess.for_nodes, signals.nodes)
        return on_nodes | _under("edge_signal", guess.for_edges, edges, self._coupling)

    def guess_empty(self, candidates: Candidates, signals: Signals) -> tuple[dict[str, Any], dict[str, Any]]:
        edges = self._edge_signals(candidates, signals)
        hollow = _under("edge_signal", guess.for_unlinked_edges, edges, self._coupling)
        return _under("node_signal", guess.for_unlinked_nodes, signals.nodes) | hollow, hollow

    def extension(self, params: Params, free: Collection[str]) -> Extension:
        """White noise. It differs little from a weaker coupling, so one descent stays where it starts."""
        values, start = params.to_dict(), {}
        couplings = {
            "node_signal.noise": "node_signal.coupling",
            "edge_signal.noise": f"edge_signal.{self._coupling}",
        }
        noises = tuple(key for key in couplings if key in free and values[key] == 0)
        for key in noises:
            start[key] = _TRIAL_NOISE
            if couplings[key] in free:
                start[couplings[key]] = 2 * values[couplings[key]]
        return Extension(noises, start)

    def units(
        self, candidates: Candidates, params: Params, signals: Signals, *, linearised: bool
    ) -> list[Unit]:
        # The smoothness cost is a square, so its variance goes as the fourth power of the unit.
        by_cost = float(params.variance.smoothness / Params().variance.smoothness) ** 0.25
        values, sizes = params.to_dict(), Smoothness.guess(self, candidates, signals)
        return [
            Unit(level, *(("variance.smoothness", by_cost) if linearised else (key, values[key])), sizes[key])
            for level in ("node", "edge")
            if (key := f"{level}_signal.scale") in sizes
        ]

    def gains(
        self, candidates: Candidates, params: Params, present: Float[np.ndarray, "K E"]
    ) -> Float[np.ndarray, "K N N"]:
        return node_gains(candidates, params.node_signal, present)

    def sample(
        self, key: PRNGKeyArray, candidates: Candidates, params: Params, truth: Complex, features: int
    ) -> Signals:
        node_key, edge_key = jax.random.split(key)
        node, edge = params.node_signal, params.edge_signal
        difference, boundary = Boundary.difference(candidates), self._boundary(candidates)
        return Signals(
            sample_level(node_key, difference, truth.edges, features, node.coupling, node, node.common_mode),
            sample_level(edge_key, boundary, truth.triangles, features, getattr(edge, self._coupling), edge),
        )


class Curl(Smoothness):
    """Neighbours have close signals, and the flow round a filled triangle, z_ab + z_bc − z_ac, is small."""

    _coupling: ClassVar[str] = "coupling"

    def _boundary(self, candidates: Candidates) -> Boundary:
        return Boundary.curl(candidates)

    def guess(self, candidates: Candidates, signals: Signals) -> dict[str, Any]:
        """Where links differ in scale, a small curl may only be quiet links."""
        values = super().guess(candidates, signals)
        if signals.edges is None or not candidates.num_triangles:
            return values
        ends, flows = np.asarray(candidates.edge_nodes), np.asarray(signals.edges)
        if scales_differ(ends, flows, values["edge_signal.independence"]):
            # Steady flows would make every sample look like the last, but their means are judged apart.
            variation = np.ma.masked_invalid(flows).anom(axis=2).filled(np.nan)
            values |= {
                "edge_signal.cancellation": 1.0,
                "edge_signal.independence": independent_share(variation),
            }
        return values


class Similarity(Smoothness):
    """Neighbours have close signals, and so do the three edges of a filled triangle, in any direction.

    Args:
        fusion: builds the edge signals from the node signals: "mean", "product", "distance", "min", "max",
            or a symmetric function of two (E, M) arrays.
    """

    fusion: Fusion | None = eqx.field(static=True)
    _coupling: ClassVar[str] = "similarity_coupling"

    def __init__(self, *, fusion: str | Fusion | None = None) -> None:
        self.fusion = resolve_fusion(fusion)

    def _boundary(self, candidates: Candidates) -> Boundary:
        return Boundary.similarity(candidates)

    def _edge_signals(self, candidates: Candidates, signals: Signals) -> Float[Array, "*K E M"] | None:
        if self.fusion is None or signals.nodes is None:
            return signals.edges
        if signals.nodes.ndim == 3:
            return jax.vmap(lambda now: self._edge_signals(candidates, now))(signals)
        a, b = (signals.nodes[end] for end in candidates.edge_nodes.T)
        missing = jnp.isnan(a) | jnp.isnan(b)
        fused = self.fusion(jnp.where(missing, 1, a), jnp.where(missing, 1, b))  # no NaN in a gradient
        return jnp.where(missing if fused.shape == a.shape else missing.any(1, keepdims=True), jnp.nan, fused)

    def check(self, signals: Signals) -> None:
        if self.fusion is not None and (signals.nodes is None or signals.edges is not None):
            raise InputError(
                "A fusion builds edge signals from node signals. Give node signals and no edge signals, "
                "or leave fusion out."
            )

    def informs_triangles(self, signals: Signals) -> bool:
        return self.fusion is not None or signals.edges is not None


def _under(section: str, estimate: Callable, samples: Array | None, *arguments: str) -> dict[str, Any]:
    values = {} if samples is None else estimate(np.asarray(samples), *arguments)
    return {f"{section}.{name}": value for name, value in values.items()}


def _shows_noise(samples: Float[Array, "K D M"] | None, most: int) -> bool:
    """White noise differs from a weaker coupling only in the dense density of steps without gaps."""
    if samples is None or samples.shape[1] > most:
        return False
    missing = np.isnan(samples)
    whole = ~missing.any(axis=(1, 2))
    return bool(whole.any() and (whole | missing.all(axis=(1, 2))).all())
