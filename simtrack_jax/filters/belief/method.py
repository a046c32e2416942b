"""The belief filter's `init` and `step`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.filters.belief.chain import passage, predict
from simtrack_jax.filters.belief.update import Update
from simtrack_jax.filters.protocol import Estimate, Method, Status
from simtrack_jax.memory import require_memory
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Likelihood
from simtrack_jax.topology import Candidates, Complex
from simtrack_jax.topology.complexes import close

_BYTES_PER_TRIANGLE = 600
_LEAST_MASS = 10  # simplices, so that one wavering edge does not flag a nearly empty complex
_SWEEPS, _PACE = 9, 0.6
_SAMPLES_AT_FULL_PACE, _MOST_SLOWING = 200, 10


class Belief(Method):
    """A probability for each simplex, by loopy belief propagation. Its state is those probabilities.

    Args:
        sweeps: rounds of messages a step. By default 9, and more above 200 samples a step.
        damping: the least share of its last value that a message or a probability keeps. By default 0.4,
            rising with the sweeps.
        tolerance: a step is NOT_CONVERGED if its last sweep moved more than this share of the probability.
    """

    sweeps: int | None = eqx.field(static=True, default=None, kw_only=True)
    damping: float | None = eqx.field(static=True, default=None, kw_only=True)
    tolerance: float = eqx.field(static=True, default=0.1, kw_only=True)

    def __check_init__(self) -> None:
        sweeps, damping = schedule(self, Signals())
        if not isinstance(sweeps, int) or sweeps < 2 or not 0 <= damping < 1:
            raise InputError(f"Belief needs at least 2 sweeps and a damping in [0, 1); got {self}.")

    def check(self, candidates: Candidates) -> None:
        require_memory(
            candidates.num_triangles * _BYTES_PER_TRIANGLE,
            f"The belief filter on {candidates.num_triangles:,} candidate triangles",
            "Restrict the search to a known network with candidates=, or use fewer nodes.",
        )

    def learnable(self, signals: Signals, *, supervised: bool) -> tuple[str, ...]:
        return ("dynamics.*", "initial.*")

    def init(self, candidates: Candidates, params: Params, known: Complex | None) -> Complex:
        if known is not None:
            return known
        edge, fill = params.initial.edge, params.initial.fill
        return Complex(
            jnp.full(candidates.num_edges, edge), jnp.full(candidates.num_triangles, fill * edge**3)
        )

    def step(
        self,
        candidates: Candidates,
        params: Params,
        state: Complex,
        likelihood: Likelihood,
        signals: Signals,
        transitions: Int[Array, ""],
    ) -> tuple[Complex, Estimate]:
        ahead = passage(params, transitions, gaps=signals.elapsed is not None)
        prediction = predict(candidates, state, ahead)
        update = Update(candidates, params, prediction, likelihood, signals)
        sweeps, damping = schedule(self, signals)
        sweep = jax.checkpoint(lambda last, _: (update.sweep(last, damping), None), prevent_cse=False)
        last, _ = jax.lax.scan(sweep, update.start(), length=sweeps)
        belief, evidence = update.finish(last)

        moved, mass = jnp.abs(last.pull).sum(), belief.edges.sum()
        if update.coupled:
            moved += jnp.abs(belief.triangles - last.belief.triangles).sum()
            mass += belief.triangles.sum()
        status = jnp.where(unsettled(self, moved, mass), Status.NOT_CONVERGED.value, Status.OK.value)

        finite = jnp.isfinite(evidence + mass)
        belief = jax.tree.map(lambda new, prior: jnp.where(finite, new, prior), belief, prediction.marginals)
        belief = close(candidates, belief)
        status = jnp.where(finite, status, Status.NOT_FINITE.value)
        return belief, Estimate(belief.edges, belief.triangles, status, sweeps, evidence)


def schedule(method: Belief, signals: Signals) -> tuple[int, float]:
    """The sweeps and the damping. Strong evidence makes neighbours overreact, so it gets shorter moves."""
    lengths = [level.shape[-1] for level in (signals.nodes, signals.edges) if level is not None]
    slowing = min(max(max(lengths, default=1) / _SAMPLES_AT_FULL_PACE, 1) ** 0.6, _MOST_SLOWING)
    sweeps = round(_SWEEPS * slowing) if method.sweeps is None else method.sweeps
    return sweeps, 1 - _PACE / slowing if method.damping is None else method.damping


def unsettled(method: Belief, moved: Float[Array, "*K"], mass: Float[Array, "*K"]) -> Bool[Array, "*K"]:
    return moved > method.tolerance * (mass + _LEAST_MASS)
