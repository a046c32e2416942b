"""The two measurement models."""

from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.model.measurements.protocol import Likelihood, Measurement
from simtrack_jax.model.measurements.structural.design import design, least_gain, slab_variance
from simtrack_jax.model.measurements.structural.independence import effective_share
from simtrack_jax.model.measurements.structural.likelihood import Regressions
from simtrack_jax.model.measurements.structural.neighbours import Neighbours
from simtrack_jax.model.measurements.structural.products import Products
from simtrack_jax.model.measurements.structural.simulator import sample_nodes
from simtrack_jax.model.params import Parameter, Params, declared
from simtrack_jax.model.signals import Signals
from simtrack_jax.topology import Candidates, Complex

_FEWEST_SAMPLES = 4  # a mean, a gain and a noise level leave nothing to test with fewer
_BYTES_A_VALUE = 8  # float64


class StructuralEquation(Measurement):
    """Each node is a weighted sum of its neighbours, with gains of either sign. It informs edges only.

    Attributes:
        lag: how many samples earlier the neighbours act. At 0 an edge is a partial correlation.
    """

    lag: int = eqx.field(default=0, static=True, kw_only=True)
    _has_products: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if type(self.lag) is not int or self.lag < 0:
            raise InputError(f"lag must be a whole number of samples, 0 or more; got {self.lag!r}.")

    def parameters(self) -> Mapping[str, Parameter]:
        return declared("structural")

    def observe(self, candidates: Candidates, params: Params, signals: Signals) -> Likelihood:
        assert signals.nodes is not None  # `check` has seen to it
        samples = signals.nodes.shape[-1] - self.lag
        self._require_memory(candidates, samples)
        rows = design(jnp.asarray(signals.nodes), self.lag)
        section = params.structural
        edge_gain, triangle_gain, independence = (
            jnp.asarray(value, rows.targets.dtype)
            for value in (section.edge_gain, section.triangle_gain, section.independence)
        )
        edge_slab = slab_variance(edge_gain, independence, samples)
        products = None
        if self._has_products:
            triangle_slab = slab_variance(triangle_gain, independence, samples)
            products = Products.of(candidates, rows, triangle_slab, independence)
        neighbours = Neighbours.of(rows, edge_slab, independence, self.lag)
        return Regressions(candidates, neighbours, products, lagged=self.lag > 0)

    def check(self, signals: Signals) -> None:
        name = f"The {type(self).__name__} model"
        if signals.nodes is None:
            raise InputError(f"{name} needs node signals. For edge signals alone, use measurement='curl'.")
        if signals.edges is not None:
            raise InputError(
                f"{name} would ignore the edge signals. Leave them out, or use measurement='curl'."
            )
        if (samples := signals.nodes.shape[-1]) < (needed := _FEWEST_SAMPLES + self.lag):
            raise InputError(
                f"{name} needs at least {needed} samples a step, and got {samples}. "
                "Use longer windows, or measurement='curl'."
            )

    def seconds_a_step(self, candidates: Candidates, signals: Signals) -> float:
        assert signals.nodes is not None
        return (
            5e-9 * (candidates.num_nodes * min(signals.nodes.shape[-2:])) ** 2
        )  # an inverse a node and sweep

    def informs_triangles(self, signals: Signals) -> bool:
        return self._has_products

    def learnable(self, signals: Signals) -> tuple[str, ...]:
        return ("structural.edge_gain", *["structural.triangle_gain"] * self._has_products)

    def guess(self, candidates: Candidates, signals: Signals) -> dict[str, Any]:
        assert signals.nodes is not None
        self._require_memory(candidates, signals.nodes.shape[-1] - self.lag)
        independence = effective_share(jnp.asarray(signals.nodes), self.lag)
        # Under its floor the evidence is flat in a gain, and a fit would stay where it started.
        floor = least_gain(independence, signals.nodes.shape[-1] - self.lag)
        gains = {key: max(self.parameters()[key].default, 1.5 * floor) for key in self.learnable(signals)}
        return gains | {"structural.independence": independence}

    def sample(
        self, key: PRNGKeyArray, candidates: Candidates, params: Params, truth: Complex, features: int
    ) -> Signals:
        needed = 3 * _BYTES_A_VALUE * candidates.num_nodes ** (2 + self._has_products)
        require_memory(needed, f"Simulating {candidates.num_nodes:,} nodes", "Use fewer nodes.")
        section = params.structural
        gains = Complex(
            jnp.where(truth.edges, section.edge_gain, 0), jnp.where(truth.triangles, section.triangle_gain, 0)
        )
        return Signals(
            sample_nodes(key, candidates, gains, features, lag=self.lag, products=self._has_products)
        )

    def _require_memory(self, candidates: Candidates, samples: int) -> None:
        nodes, edges = candidates.num_nodes, candidates.num_edges
        values = 20 * nodes**2 + 2 * nodes**3 * (samples >= nodes)
        values += 4 * edges * (nodes + samples) * self._has_products
        work = f"The {type(self).__name__} model on {nodes:,} nodes and {samples:,} samples a step"
        require_memory(_BYTES_A_VALUE * values, work, "Use fewer nodes, or measurement='curl'.")


class Volterra(StructuralEquation):
    """The structural equation plus, for each of a node's triangles, the product of the other two nodes.

    Attributes:
        lag: how many samples earlier the neighbours and the products act.
    """

    _has_products: ClassVar[bool] = True

    def pairwise(self) -> StructuralEquation:
        return StructuralEquation(lag=self.lag)
