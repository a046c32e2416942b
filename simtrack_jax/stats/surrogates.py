"""Whether node signals fill more triangles than their pairwise structure would by chance."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from simtrack_jax.control_flow import in_blocks
from simtrack_jax.errors import ComputationError, InputError
from simtrack_jax.filters import Status
from simtrack_jax.model import Params, Signals
from simtrack_jax.spelling import spelt
from simtrack_jax.stats.marginals import normal_scores, symmetrise
from simtrack_jax.stats.wild_bootstrap import WildBootstrap
from simtrack_jax.topology.complexes import weakest_side
from simtrack_jax.tracking import Tracker, batch, whole

MAX_SURROGATES = 100_000


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class SurrogateTest:
    """The outcome of a surrogate test.

    Attributes:
        observed: the signals' `statistic`.
        surrogates: that of each surrogate.
        unsettled: the share of all steps, the surrogates' too, whose update had not converged.
        statistic: what was compared.
    """

    observed: float
    surrogates: Float[np.ndarray, " S"]
    unsettled: float
    statistic: str = "share of the tracked 3-cliques that are filled"

    @property
    def p_value(self) -> float:
        """The share of all runs, the observed one among them, whose statistic is at least as large."""
        return float(1 + (self.surrogates >= self.observed).sum()) / (1 + len(self.surrogates))

    def __repr__(self) -> str:
        caveat = (
            f" The update had not settled in {self.unsettled:.1%} of the steps." if self.unsettled else ""
        )
        return (
            f"p = {self.p_value:.3g}: the {self.statistic} is {self.observed:.3g} in the signals, and "
            f"{self.surrogates.min():.3g} to {self.surrogates.max():.3g} in {len(self.surrogates)} "
            f"surrogates.{caveat}"
        )


def compare_with_surrogates(
    key: PRNGKeyArray, tracker: Tracker, params: Params, signals: Signals, *, surrogates: int = 99
) -> SurrogateTest:
    """Track `signals` and their surrogates with the same parameters, as one batch.

    The null hypothesis is a linear process with symmetric shocks, of any tails and loudness, in which a node
    may be skewed as by an exponential. The steps must not share samples, and the triangles' parameters must
    not have been fitted to these signals: either would favour them over their surrogates.
    `st.surrogate_test` sees to both when it is given a model as an object.
    """
    check_surrogate_test(tracker, signals, surrogates)
    values = symmetrise(np.asarray(signals.nodes))
    signals = signals.replace(nodes=normal_scores(values), counts=None)
    run = Partial(_filled_share, tracker, params, signals, WildBootstrap.of(values), np.isfinite(values))
    trials = jax.random.split(key, surrogates + 1), jnp.arange(surrogates + 1) == 0
    shares, status = map(np.asarray, batch(run, trials))
    if (failed := status[status > Status.NOT_CONVERGED]).size:
        raise ComputationError(f"The surrogate test failed. {Status(failed[0]).advice}")
    unsettled = float(np.mean(status == Status.NOT_CONVERGED))
    return SurrogateTest(observed=float(shares[0]), surrogates=shares[1:], unsettled=unsettled)


def check_surrogate_test(tracker: Tracker, signals: Signals, surrogates: int) -> None:
    if not isinstance(surrogates, int | np.integer) or not 1 <= surrogates <= MAX_SURROGATES:
        raise InputError(
            f"surrogates must be a whole number from 1 to {MAX_SURROGATES:,}; got {surrogates!r}."
        )
    tracker.check(signals)
    if signals.nodes is None or signals.edges is not None:
        raise InputError("The surrogate test is for node signals alone. Leave out the edge signals.")
    if not tracker.measurement.informs_triangles(signals):
        raise InputError(
            f"The {type(tracker.measurement).__name__} model finds no triangles in node signals, so there "
            f"is nothing to test. Use {spelt('measurement', 'volterra')} or 'volterra-lag'."
        )
    if not tracker.candidates.num_triangles:
        raise InputError("No three candidate edges close a triangle, so there is nothing to test.")


def draw_surrogate(
    key: PRNGKeyArray, bootstrap: WildBootstrap, scores: Float[Array, "K N M"], seen: Bool[Array, "K N M"]
) -> Float[Array, "K N M"]:
    """A draw that is centred and ranked as the signals were. It has their scores, ties and gaps exactly."""
    drawn = jnp.where(seen, bootstrap.draw(key), jnp.nan)
    drawn -= jnp.nanmedian(drawn, axis=-1, keepdims=True)

    def rearrange(like: Float[Array, "K M"], values: Float[Array, "K M"]) -> Float[Array, "K M"]:
        ranks = jnp.argsort(jnp.argsort(like.ravel()))  # NaN comes last in both
        return jnp.sort(values.ravel())[ranks].reshape(like.shape)

    return jnp.where(seen, jax.vmap(rearrange, 1, 1)(drawn, jnp.where(seen, scores, jnp.nan)), 0)


def _filled_share(
    tracker: Tracker,
    params: Params,
    signals: Signals,
    bootstrap: WildBootstrap,
    seen: Bool[Array, "K N M"],
    trial: tuple[PRNGKeyArray, Bool[Array, ""]],
) -> tuple[Float[Array, ""], Int[Array, " K"]]:
    candidates, (key, original) = tracker.candidates, trial
    scores = jnp.asarray(signals.nodes)
    signals = signals.replace(nodes=jnp.where(original, scores, draw_surrogate(key, bootstrap, scores, seen)))
    track = (tracker.smooth if whole.applies(tracker) else tracker.filter)(params, signals)
    cliques = in_blocks(
        lambda edges: weakest_side(candidates, edges).sum(), track.edges, 3 * candidates.num_triangles
    ).sum()
    return track.triangles.sum() / jnp.where(cliques > 0, cliques, 1), track.status
