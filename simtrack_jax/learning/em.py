"""The prior of terms by expectation maximisation: each iteration is one pass of the smoother."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from simtrack_jax.errors import InputError
from simtrack_jax.filters.belief.amplitudes import Tallies
from simtrack_jax.filters.belief.closure import SILENT_SHARES
from simtrack_jax.learning.outcome import Fit
from simtrack_jax.model import Params
from simtrack_jax.model.measurements.terms.prior import SIZES
from simtrack_jax.model.params import declared
from simtrack_jax.model.params.terms import Family
from simtrack_jax.tracking import Tracker, whole

_ITERATIONS = 60
_NATS_TO_GAIN = 0.25
_NATS_A_TERM = 0.01  # among many present terms, smaller gains change no probability
_QUICKER, _FEWEST_RENEWALS = (0.02, 0.2), 50
_PATIENCE = 5  # iterations like the last, in which a second start must catch up
_DOUBT = 0.03  # the terms that are expected in a family that has shown none
_SILENT_EDGES = 2  # imagined, so that one or two products on links do not make others expected there
_LEAST_SPREAD = 0.5
_MOST_BACKGROUND = 0.06  # a wider one would hide weak links
_MISFIT = 0.12  # of the true products' size: what they lend to others, since no measured law is exact
_USUAL = {key: np.array(one.default) for key, one in declared("terms").items() if one.per_family}

ByFamily = Float[np.ndarray, " F"]


def fit_terms(
    tracker: Tracker,
    recordings: Sequence[whole.Measured],
    given: Mapping[str, Any],
    learn: str | Iterable[str] | None,
    overlap: float,
) -> Fit:
    """Learn the keys in `learn`, or all that are not `given`. One prior serves all the recordings."""
    params = tracker.complete(Params().replace(given))
    sizes = sum(np.asarray(one.statistics.sizes, float) for one in recordings) + np.zeros(len(Family))
    steps = sum(int(one.steps) for one in recordings)
    rate = min(0.1, 2 * len(recordings) / steps)
    start = _start(sizes / len(recordings), tracker.candidates.num_nodes, rate)
    possible = [key for key in start if tracker.rates is None or not key.startswith("dynamics.")]
    keys = [key for key in possible if key not in given] if learn is None else list(params.select(learn))
    if strays := [
        key for key in keys if key not in possible and key not in ("structural.independence", "terms.chosen")
    ]:
        raise InputError(f"The model of terms does not use {strays[0]}, so it cannot learn it.")
    keys = [key for key in keys if key in possible]
    params = params.replace(
        {key: start[key] for key in keys} | {"structural.independence": overlap} | dict(given)
    )

    def climb(params: Params, bar: float = -np.inf) -> tuple[Params, list[float], bool]:
        """The parameters, each iteration's log evidence, and whether it settled. It must soon pass `bar`."""
        history: list[float] = []
        best = params
        while len(history) < _ITERATIONS:
            evidence, tallies = _expect(tracker, params, recordings)
            best = params if evidence >= max(history, default=-np.inf) else best
            gain, history = evidence - history[-1] if history else np.inf, [*history, evidence]
            enough = _NATS_TO_GAIN + _NATS_A_TERM * (tallies.steady + tallies.changing).sum()
            if not keys or (len(history) > 2 and gain < enough) or evidence + _PATIENCE * gain < bar:
                return best, history, True
            values = _maximise(tallies, sizes, rate)
            params = params.replace({key: values[key] for key in keys})
        return best, history, False

    params, history, settled = climb(params)
    # EM leaves a wrong time scale only slowly, so a long recording also starts from quicker ones.
    for quick in _QUICKER if "persistence.renewal" in keys else ():
        if quick * steps / len(recordings) > _FEWEST_RENEWALS:
            # Renewals pay only if they need not draw the sign again.
            signs = (
                {"terms.positive": np.where(params.terms.positive < 0.5, 0.02, 0.98)}
                if "terms.positive" in keys
                else {}
            )
            trial = climb(params.replace({"persistence.renewal": quick} | signs), max(history))
            params, history, settled = max((params, history, settled), trial, key=lambda one: max(one[1]))
    losses = -np.array(history) / steps
    notes = () if settled else (f"The fit stopped after {len(losses)} iterations, before it had settled.",)
    return Fit(params, losses, tuple(keys), settled, notes)


def _start(sizes: ByFamily, nodes: int, rate: float) -> dict[str, Any]:
    """A few linear links, and hardly anything else."""
    expected = np.full(len(Family), 0.1)
    expected[[Family.LINEAR, Family.LAGGED]] = nodes / 2, 1
    steady = np.minimum(0.1, expected / np.maximum(sizes, 1))
    return (
        _USUAL
        | {"terms.steady": steady, "terms.changing": steady / 5, "terms.silent": 1.0}
        | _rates(0.5, rate, rate, rate)
    )


def _rates(initial: float, birth: float, death: float, renewal: float) -> dict[str, float]:
    """Triangles are too few for rates of their own."""
    shared = {"birth": birth, "survival": 1 - death}
    rates = {
        f"dynamics.{level}_{name}": one for level in ("edge", "triangle") for name, one in shared.items()
    }
    return rates | {"initial.edge": initial, "initial.fill": initial, "persistence.renewal": renewal}


def _expect(tracker: Tracker, params: Params, recordings: Sequence[whole.Measured]) -> tuple[float, Tallies]:
    """The log evidence, and the expected counts in each family."""
    evidence, parts = 0.0, []
    for one in recordings:
        found = whole.posterior(tracker, params, None, one)
        members = np.eye(len(Family))[np.asarray(one.statistics.terms.family)]
        evidence += float(np.asarray(found.log_evidence).sum(dtype=float))
        parts.append(Tallies(*(np.asarray(count) @ members for count in found.tallies)))
    return evidence, jax.tree.map(lambda *counts: sum(counts), *parts)


def _maximise(counts: Any, sizes: ByFamily, rate: float) -> dict[str, Any]:
    """Each mean has a few imagined terms behind it, with the default values."""

    def share(count: ByFamily) -> ByFamily:
        # A family that rests on less than one term fades, so that chance cannot keep it alive.
        # A family of several keeps its whole count: EM would multiply any loss there.
        return np.minimum((_DOUBT - count * np.expm1(-count)) / (sizes + 1), 0.999)

    negative, positive = np.split(counts.classes[1:], 2)
    present, logs = negative + positive, np.log(SIZES)[:, None]
    total = present.sum(0) + 2
    size = ((present * logs).sum(0) + 2 * np.log(_USUAL["terms.size"])) / total
    spread = ((present * (logs - size) ** 2).sum(0) + 2 * _USUAL["terms.spread"] ** 2) / total
    background = (counts.background + 10 * _USUAL["terms.background"] ** 2) / (counts.classes[0] + 10)
    misfit = _MISFIT * np.exp(size) * np.isin(list(Family), (Family.PRODUCT, Family.LAGGED_PRODUCT))
    moves = (
        (counts.births, counts.absences),
        (counts.deaths, counts.presences),
        (counts.renewals, counts.presences),
    )
    return {
        "terms.steady": share(counts.steady),
        "terms.changing": share(counts.changing),
        "terms.size": np.exp(size),
        "terms.spread": np.maximum(np.sqrt(spread), _LEAST_SPREAD),
        "terms.positive": (positive.sum(0) + 0.5) / (total - 1),
        "terms.silent": SILENT_SHARES[
            (counts.closing.sum(1) + _SILENT_EDGES * np.log(SILENT_SHARES)).argmax()
        ],
        "terms.background": np.minimum(np.maximum(np.sqrt(background), misfit), _MOST_BACKGROUND),
    } | _rates(
        (counts.initial.sum() + 1) / (counts.changing.sum() + 2),
        *(min((made.sum() + 1) / (chances.sum() + min(1 / rate, 100)), 0.5) for made, chances in moves),
    )
