"""Whether node signals fill more triangles than their pairwise structure would by chance."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import scipy.stats
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from simtrack_jax.errors import ComputationError, InputError
from simtrack_jax.filters import Status
from simtrack_jax.model import Params, Signals
from simtrack_jax.topology.complexes import weakest_side
from simtrack_jax.tracking import Tracker, batch

MAX_SURROGATES = 100_000


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class SurrogateTest:
    """The outcome of a surrogate test.

    Attributes:
        observed: the share of the tracked 3-cliques that are filled, over all steps.
        surrogates: that share for each surrogate.
        unsettled: the share of all steps, the surrogates' too, whose update had not converged.
    """

    observed: float
    surrogates: Float[np.ndarray, " S"]
    unsettled: float

    @property
    def p_value(self) -> float:
        """The share of all runs, the observed one among them, that fill at least as much as it does."""
        return float(1 + (self.surrogates >= self.observed).sum()) / (1 + len(self.surrogates))

    def __repr__(self) -> str:
        caveat = (
            f" The update had not settled in {self.unsettled:.1%} of the steps." if self.unsettled else ""
        )
        return (
            f"p = {self.p_value:.3g}: the signals fill {self.observed:.2%} of their 3-cliques, and "
            f"{len(self.surrogates)} surrogates fill {self.surrogates.min():.2%} to "
            f"{self.surrogates.max():.2%}.{caveat}"
        )


def compare_with_surrogates(
    key: PRNGKeyArray, tracker: Tracker, params: Params, signals: Signals, *, surrogates: int = 99
) -> SurrogateTest:
    """Track `signals` and their surrogates with the same parameters, as one batch.

    The null hypothesis is a linear Gaussian process within each step, seen through an increasing function
    of each node. The steps must not share samples, and the triangles' parameters must not have been fitted
    to these signals: either would favour them over their surrogates. `st.surrogate_test` sees to both.
    """
    check_surrogate_test(tracker, signals, surrogates)
    signals = signals.replace(nodes=normal_scores(np.asarray(signals.nodes)), counts=None)
    trials = jax.random.split(key, surrogates + 1), jnp.arange(surrogates + 1) == 0
    shares, status = map(np.asarray, batch(Partial(_filled_share, tracker, params, signals), trials))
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
            "is nothing to test. Use measurement='volterra' or 'volterra-lag'."
        )
    if not tracker.candidates.num_triangles:
        raise InputError("No three candidate edges close a triangle, so there is nothing to test.")


def randomise_phases(key: PRNGKeyArray, samples: Float[Array, "K N M"]) -> Float[Array, "K N M"]:
    """Turn each frequency of each step by a random angle that all nodes share.

    That keeps every circular covariance between nodes, at every lag, and scrambles the third moments.
    """
    steps, _, length = samples.shape
    # White noise has uniform phases, and is real at the two frequencies that must stay real.
    turns = jnp.sign(jnp.fft.rfft(jax.random.normal(key, (steps, 1, length), samples.dtype)))
    return jnp.fft.irfft(jnp.fft.rfft(samples) * turns.at[..., 0].set(1), length)


def normal_scores(samples: Float[np.ndarray, "K N M"]) -> Float[np.ndarray, "K N M"]:
    """Each node's deviations from its steps' medians, made Gaussian by rank, with 0 in the gaps.

    Surrogates are Gaussian and whole, so the signals must not stand out by their skew or their gaps.
    """
    masked = np.ma.masked_invalid(samples)
    deviations = np.ma.filled(masked - np.ma.median(masked, axis=-1, keepdims=True), np.nan)
    by_node = deviations.swapaxes(0, 1)
    series = by_node.reshape(len(by_node), -1)
    seen = np.isfinite(series)
    ranks = scipy.stats.rankdata(np.where(seen, series, np.inf), axis=1)
    scores = scipy.stats.norm.ppf(np.where(seen, ranks / (seen.sum(1, keepdims=True) + 1), 0.5))
    return scores.reshape(by_node.shape).swapaxes(0, 1).astype(samples.dtype)


def _filled_share(
    tracker: Tracker, params: Params, signals: Signals, trial: tuple[PRNGKeyArray, Bool[Array, ""]]
) -> tuple[Float[Array, ""], Int[Array, " K"]]:
    candidates, (key, original) = tracker.candidates, trial
    nodes = jnp.asarray(signals.nodes)
    signals = signals.replace(nodes=jnp.where(original, nodes, randomise_phases(key, nodes)))
    track = tracker.filter(params, signals, keep=("edges", "triangles"))
    cliques = jax.lax.map(lambda edges: weakest_side(candidates, edges).sum(), track.edges).sum()
    return track.triangles.sum() / jnp.where(cliques > 0, cliques, 1), track.status
