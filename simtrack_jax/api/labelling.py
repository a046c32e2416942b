"""From recordings to their states: those that they show, or those that were found before."""

import contextlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from simtrack_jax.api.recordings import Entry
from simtrack_jax.api.trials import read_trials, views_of
from simtrack_jax.data import Dataset, States
from simtrack_jax.data.groups import Name
from simtrack_jax.errors import InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.io.read.table import as_names
from simtrack_jax.notes import Notes, some
from simtrack_jax.spelling import spelt
from simtrack_jax.stats.changes.views import Views
from simtrack_jax.stats.confirming import left_out, stand_ins
from simtrack_jax.stats.samples import end_to_end
from simtrack_jax.stats.states import evidence, hidden_markov
from simtrack_jax.stats.states.hidden_markov import Blocks

_MOST_TERMS = 1000  # that tell the states apart: those that vary most


def find(
    data: Any, flows: Any, design: tuple, count: int | None, seed: int, options: dict[str, Any]
) -> States:
    fields, recordings, seen = _read(data, flows, design, options)
    if count is not None and 2 * count > len(seen.bounds) - 1:
        raise InputError(f"The data fills {len(seen.bounds) - 1} blocks of time, too few for {count} states.")
    held, nodes = seen.features[0].weights.sum(axis=0).max(), len(fields["labels"])
    if recordings[0].node_signals is not None and held < nodes:
        raise InputError(
            f"States need more samples than nodes, and these {nodes:,} nodes have about {held:,.0f} usable "
            "samples. Give fewer nodes, or more recordings."
        )
    found = evidence.of_views(seen.features)
    noise = np.maximum(found.precision.max(axis=0), 1e-12) ** -0.5
    centre = (found.precision * found.values).sum(axis=0) / np.maximum(found.precision.sum(axis=0), 1e-12)
    kept = np.argsort(-found.spread)[:_MOST_TERMS]
    blocks = _blocks(found.values[:, kept], found.precision[:, kept], noise[kept], seen, fields["lengths"])
    fit = hidden_markov.learn(blocks, count, seed)
    means, probabilities = (
        np.tile(centre, (len(fit.means), 1)),
        _by_step(fit.probabilities, seen, fields["lengths"]),
    )
    means[:, kept] = fit.means * noise[kept]
    presence, strengths = evidence.complexes(
        seen.features, np.asarray(fit.probabilities), np.random.default_rng(seed)
    )
    shown = np.flatnonzero(presence.max(axis=0) >= 0.5)
    false = stand_ins([one.node_signals for one in recordings], found.nodes[shown], found.measures[shown])
    presence[:, shown[false]] = strengths[:, shown[false]] = 0
    fields["notes"].extend(left_out(false))
    if recordings[0].node_signals is recordings[0].edge_signals is None:
        presence = _in_contact(recordings[0], found, probabilities)
    if len(means) == hidden_markov.MOST_STATES and count is None:
        fields["notes"].append(
            f"That is the most that the search tries. Ask for more with {spelt('n_states')}."
        )
    return States(
        probabilities=probabilities,
        term_nodes=found.nodes,
        term_measures=found.measures,
        presence=presence,
        strengths=strengths,
        means=means,
        noise=noise,
        moves=np.asarray(fit.transitions, float),
        **fields,
    )


def label(states: States, data: Any, flows: Any, design: tuple, options: dict[str, Any]) -> States:
    fields, _, seen = _read(data, flows, design, dict(states.settings) | options)
    labels, found = as_names(fields.pop("labels")), evidence.of_views(seen.features)
    if odd := set(labels) ^ set(as_names(states.labels)):
        raise InputError(f"The data must have the nodes of the states, and differs in {some(sorted(odd))}.")
    own = {key: at for at, key in enumerate(_keys(labels, found.nodes, found.measures))}
    at = np.array(
        [own.get(key, -1) for key in _keys(as_names(states.labels), states.term_nodes, states.term_measures)]
    )
    if (at < 0).all():
        raise InputError("The states were found in another kind of data: node signals, flows or contacts.")
    # A lagged link or a product that does not show at all is 0 throughout.
    values = np.where(at < 0, 0, found.values[:, at])
    precision = np.where(at < 0, states.noise**-2, found.precision[:, at])
    blocks = _blocks(values, precision, states.noise, seen, fields["lengths"])
    model = (np.asarray(one, np.float32) for one in (states.means / states.noise, states.moves))
    probabilities = _by_step(hidden_markov.decode(blocks, *model), seen, fields["lengths"])
    kept = ("labels", "term_nodes", "term_measures", "presence", "strengths", "means", "noise", "moves")
    return States(probabilities=probabilities, **{key: getattr(states, key) for key in kept}, **fields)


def _read(
    data: Any, flows: Any, design: tuple, options: dict[str, Any]
) -> tuple[dict[str, Any], Sequence[Dataset], Views]:
    refuse_fork()
    notes, reading = Notes(), {key: value for key, value in options.items() if key != "factors"}
    readings, entries = read_trials(data, flows, reading, notes, *design)
    recordings = [one.data for one in readings.values()]
    seen = views_of(recordings, end_to_end, options["factors"])
    notes.extend(seen.notes)
    stream, settings = next(iter(readings.values())).stream, {}
    window = {"window": int(stream.window)} if stream is not None and stream.by_rows else {}
    for key, value in (options | window).items():
        with contextlib.suppress(TypeError):  # a table or an object must be given again
            settings[key] = json.loads(json.dumps(value))
    return _about(recordings, entries) | {"settings": settings, "notes": notes}, recordings, seen.whole


def _about(recordings: Sequence[Dataset], entries: dict[Name, Entry]) -> dict[str, Any]:
    one_clock = len({(one.times.dtype.kind, one.timezone) for one in recordings}) == 1
    return {
        "labels": recordings[0].labels,
        "times": np.concatenate(
            [one.times if one_clock else np.arange(len(one.times)) for one in recordings]
        ),
        "timezone": recordings[0].timezone if one_clock else None,
        "lengths": np.array([len(one.times) for one in recordings]),
        "groups": {name: entry.group for name, entry in entries.items()},
        "subjects": {name: entry.subject for name, entry in entries.items()},
        "covariates": {name: dict(entry.covariates) for name, entry in entries.items()},
    }


def _blocks(
    values: np.ndarray, precision: np.ndarray, noise: np.ndarray, seen: Views, lengths: np.ndarray
) -> Blocks:
    recordings = np.searchsorted(np.cumsum(lengths), (seen.bounds[:-1] + seen.bounds[1:]) / 2)
    scaled: Any = [one.astype(np.float32) for one in (values / noise, precision * noise**2)]
    return Blocks(scaled[0], scaled[1], np.diff(recordings, prepend=-1) > 0)  # type: ignore[arg-type]


def _by_step(probabilities: Any, seen: Views, lengths: np.ndarray) -> np.ndarray:
    """Those of the block that holds the middle of each step."""
    blocks = np.searchsorted(seen.bounds[1:-1], np.arange(lengths.sum()) + 0.5)
    return np.asarray(probabilities, float)[blocks]


def _in_contact(data: Dataset, found: evidence.Evidence, probabilities: np.ndarray) -> np.ndarray:
    """The share of each state's steps in which each simplex was present."""
    levels = [one[:, one.any(axis=0)] for one in (data.true_edges, data.true_triangles) if one is not None]
    present = np.hstack(levels)[:, : len(found.nodes)]
    return np.asarray(probabilities.T @ present / np.maximum(probabilities.sum(axis=0), 1e-12)[:, None]).clip(
        0, 1
    )


def _keys(labels: list[str], nodes: np.ndarray, measures: np.ndarray) -> list[tuple]:
    """What names a term, in whatever order the nodes come. Only a lagged one has a last node."""
    named = [[labels[node] for node in row if node >= 0] for row in nodes]
    return [
        (measure, frozenset(own), own[-1] * ("lagged" in measure))
        for own, measure in zip(named, measures, strict=True)
    ]
