"""Recordings read with one window, and put on the same nodes and candidates."""

import collections
from collections.abc import Mapping
from typing import Any

import numpy as np

from simtrack_jax.api import many_nodes
from simtrack_jax.api.checks import check_node_count
from simtrack_jax.api.ledger import Ledger, QuietNotes
from simtrack_jax.api.model_names import settle, with_options
from simtrack_jax.api.problem import Problem, build_problem, given_values
from simtrack_jax.api.recordings import own_options
from simtrack_jax.data.groups import Name
from simtrack_jax.errors import InputError
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.networks import candidates_among, on_candidates, read_links
from simtrack_jax.io.read.signals import Reading, open_input, read_input
from simtrack_jax.io.read.table import as_names, typed_labels
from simtrack_jax.notes import Notes, counted, some
from simtrack_jax.options import MODEL, RUN
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates

_FIELDS = ("node_signals", "edge_signals", "counts", "known_edges")


def build_problems(
    sources: Mapping[Name, Any], options: dict[str, Any], ledger: Ledger, notes: Notes
) -> dict[Name, Problem]:
    """A problem for each usable recording. Nodes that a recording lacks are missing in it."""
    readings = _on_common_nodes(_read(sources, options, ledger, notes), ledger)
    widest, labels, typed = _all_nodes(readings)
    measurement = with_options(
        settle(options, widest[0], options["params"], given_values(options["params"])), options
    )
    pairs_alone = options["candidates"] is None and many_nodes.too_many_triples(
        widest[0], options, measurement, options["floor"], len(widest)
    )
    if pairs_alone:
        candidates = many_nodes.on_pairs_alone(_on_nodes(widest[0], typed, QuietNotes())).candidates
        notes.append(
            "So large a study tracks edges alone. For triangles, name the possible edges with "
            f"{spelt('candidates')}."
        )
    else:
        candidates = _candidates(widest, labels, options["candidates"], notes)
    held = collections.Counter(label for data in widest for label in as_names(data.labels))
    if lacking := [
        f"{label!r} in {len(widest) - held[label]:,}" for label in labels if held[label] < len(widest)
    ]:
        notes.warn(
            f"Some of the {len(widest):,} recordings lack {counted(len(lacking), 'node')}: "
            f"{', '.join(lacking[:6])}. Their edges are left out of those recordings' means."
        )
    model = {name: options[name] for name in MODEL} | {"candidates": None}

    def build(name: Name, reading: Reading) -> Problem:
        own = ledger.notes[name]
        data = on_candidates(_on_nodes(reading.data, typed, own), candidates, own)
        flows_alone = reading.stream is not None and data.node_signals is None
        known = True if flows_alone and model["known_edges"] is None else model["known_edges"]
        problem = build_problem(
            data, None, model | {"known_edges": known}, options["params"], own, pairs_alone=pairs_alone
        )
        return problem._replace(stream=reading.stream)

    return ledger.each(build, readings)


def read_together(
    sources: Mapping[Name, Any], options: dict[str, Any], ledger: Ledger, notes: Notes
) -> dict[Name, Reading]:
    """Each usable recording on the nodes of all, and on the links of all if it has flows."""
    readings = _on_common_nodes(_read(sources, {"candidates": None} | options, ledger, notes), ledger)
    widest, labels, typed = _all_nodes(readings)
    links = None if widest[0].edge_signals is None else _candidates(widest, labels, None, notes)

    def align(name: Name, reading: Reading) -> Reading:
        data = _on_nodes(reading.data, typed, own := ledger.notes[name])
        return reading._replace(data=data if links is None else on_candidates(data, links, own))

    return ledger.each(align, readings)


def _all_nodes(readings: Mapping[Name, Reading]) -> tuple[list[Dataset], list[str], list[Any]]:
    """The datasets, those with most nodes first; and all their nodes, as text and as they are shown."""
    widest = sorted((one.data for one in readings.values()), key=lambda data: -len(data.labels))
    labels = list(dict.fromkeys(label for data in widest for label in as_names(data.labels)))
    numbered = all(data.labels.dtype.kind in "iu" for data in widest)
    return widest, labels, typed_labels(labels) if numbered else labels


def _read(
    sources: Mapping[Name, Any], options: dict[str, Any], ledger: Ledger, notes: Notes
) -> dict[Name, Reading]:
    """A window that is left to the data is the median of the recordings' own. It is set in `options`."""
    fixed = options["candidates"] if isinstance(options["candidates"], Candidates) else None
    widths: dict[Name, str] = {}
    own = own_options(sources, options)

    def read(name: Name, source: Any) -> Reading:
        reading: Any = {key: value for key, value in options.items() if key not in MODEL | RUN}
        reading |= own.get(name, {})
        ledger.notes[name].clear()
        source = open_input(source, reading, ledger.notes[name])
        if isinstance(source, np.ndarray) and source.ndim > 1:
            widths[name] = f"{source.shape[1]:,} unnamed nodes"
        elif isinstance(source, list):
            names = [column.name for column in source if not column.is_index]
            if names == list(map(str, range(len(names)))):
                widths[name] = f"{len(names):,} unnamed nodes"
        found = read_input(source, None, reading, ledger.notes[name], candidates=fixed)
        if found.data.node_signals is None and found.data.edge_signals is None:
            raise InputError("The data holds no signals.")
        return found

    readings = ledger.each(read, sources)
    readings = ledger.alike(readings, widths, "Give NaN for a node that is missing, or name the columns.")
    forms = {name: _form(one) for name, one in readings.items()}
    readings = ledger.alike(readings, forms, "Give all the recordings in one form.")
    windows = {name: one.stream.window for name, one in readings.items() if one.stream is not None}
    if windows and options.get("window") in (None, "auto"):
        window = options["window"] = int(sorted(windows.values())[len(windows) // 2])
        notes.append(f"Each step is a window of {window} samples; choose another with {spelt('window')}.")
        readings = ledger.each(
            lambda name, one: one if windows[name] == window else read(name, sources[name]), readings
        )
    return readings


def _form(reading: Reading) -> str:
    held = " and ".join(name for name in _FIELDS if getattr(reading.data, name) is not None)
    return f"{held} {'in steps' if reading.stream is None else 'in a table'}"


def _on_common_nodes(readings: dict[Name, Reading], ledger: Ledger) -> dict[Name, Reading]:
    """Without the recordings whose nodes are not the others', as when a table is transposed."""
    counts = collections.Counter(label for one in readings.values() for label in as_names(one.data.labels))

    def check(_: Name, reading: Reading) -> Reading:
        if len(readings) > 1 and sum(counts[label] > 1 for label in as_names(reading.data.labels)) < 2:
            raise InputError(
                f"No other recording has its nodes ({some(reading.data.labels)}). Name them alike in all."
            )
        return reading

    return ledger.each(check, readings)


def _candidates(datasets: list[Dataset], labels: list[str], network: Any, notes: Notes) -> Candidates:
    """Those given; or else all pairs, unless every recording lists its own edges."""
    if isinstance(network, Candidates):
        check_node_count(network, labels)
        return network
    if network is not None:
        return candidates_among(np.array(labels), read_links(network, notes), notes)
    if any(data.edge_nodes is None for data in datasets):
        return Candidates.complete(len(labels))
    shared = ("labels", "edge_nodes", "triangle_nodes")
    if all(
        np.array_equal(getattr(data, key), getattr(datasets[0], key)) for data in datasets for key in shared
    ):
        return datasets[0].candidates
    links = [link for data in datasets for link in read_links(data, notes)]
    return candidates_among(np.array(labels), links, QuietNotes())  # most links repeat, as they should


def _on_nodes(data: Dataset, labels: list[Any], notes: Notes) -> Dataset:
    """The signals of `data` on these nodes, in their order."""
    own, names = as_names(data.labels), as_names(labels)
    data = data.replace(true_edges=None, true_triangles=None)
    if own == names:
        return data.replace(labels=labels)
    place = np.array([names.index(label) for label in own])
    if absent := [label for label in names if label not in own]:
        notes.append(f"It has no signal for {some(absent)}: those nodes' edges are only the prior's.")
    nodes = None
    if data.node_signals is not None:
        nodes = np.full(
            (len(data.times), len(names), data.node_signals.shape[2]), np.nan, data.node_signals.dtype
        )
        nodes[:, place] = data.node_signals
    edges = None if data.edge_nodes is None else place[data.edge_nodes]
    return data.replace(labels=labels, node_signals=nodes, edge_nodes=edges, triangle_nodes=None)
