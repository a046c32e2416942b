"""From what the user gave to a tracker and its signals."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from simtrack_jax.api import many_nodes
from simtrack_jax.api.checks import check_evidence, check_node_count, check_size
from simtrack_jax.api.model_names import settle, with_options
from simtrack_jax.data import Result
from simtrack_jax.errors import InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.networks import candidates_among, on_candidates, read_links
from simtrack_jax.io.read.signals import load_dataset, open_input, read_input
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.io.read.table import as_names
from simtrack_jax.memory import make_room_for_jax
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.measurements import Terms
from simtrack_jax.model.params import read_values
from simtrack_jax.model.signals import as_real
from simtrack_jax.notes import Notes, some
from simtrack_jax.options import MODEL
from simtrack_jax.preprocess.windows import Stream
from simtrack_jax.spelling import spelt
from simtrack_jax.topology import Candidates
from simtrack_jax.tracking import Tracker, whole


class Problem(NamedTuple):
    """What is to be tracked.

    Attributes:
        choices: the options that were settled by looking at the data.
        triangles_to_follow: whether the tracker has the pairs alone, since the triples were too many.
        measured: the statistics of terms, once they are found. The fit and the smoother share them.
    """

    tracker: Tracker
    signals: Signals
    data: Dataset
    stream: Stream | None
    choices: dict[str, Any]
    triangles_to_follow: bool = False
    measured: whole.Measured | None = None

    @property
    def overlap(self) -> float:
        """The share of a window's samples that the window before did not have."""
        return 1.0 if self.stream is None else self.stream.overlap


def given_values(params: Any) -> dict[str, Any]:
    """The parameters that the user stated, under dotted keys."""
    if params is None or isinstance(params, Params):
        return {} if params is None else params.to_dict()
    if not is_path(params) and not isinstance(params, Mapping):
        raise InputError(f"params must be Params, a TOML file or a mapping; got {type(params).__name__}.")
    return read_values(params)


def build_problem(
    source: Any,
    flows: Any,
    options: Mapping[str, Any],
    params: Any,
    notes: Notes,
    earlier: Result | None = None,
    floor: float | None = None,
    *,
    pairs_alone: bool = False,
) -> Problem:
    """Read and check everything. `options` are the model and reading options; None leaves one to the data."""
    refuse_fork()
    make_room_for_jax()
    start = Params().replace(given := given_values(params))
    data, stream = _read(source, flows, options, notes, earlier)
    measurement = settle(options, data, params, given)
    model = with_options(measurement, options)
    if many := many_nodes.too_many_triples(data, options, model, floor):
        data = many_nodes.on_pairs_alone(data)
        if isinstance(model, Terms) and model.products:
            data = many_nodes.with_screened_triangles(data, notes)
    check_size(options.get("method") or "belief", data)
    candidates = data.candidates
    if not (candidates.num_triangles or many or pairs_alone):
        notes.warn("No three candidate edges close a triangle, so only edges are tracked.")
    method = options.get("method") or "belief"
    known = options.get("known_edges")
    if known is None and stream is not None and data.node_signals is None:
        known = True
        notes.append(
            f"Every link is taken as present; {spelt('known_edges', False)} tracks the links as well."
        )
    own_counts = data.counts is not None and options.get("counts") is options.get("density") is None
    if own_counts and options.get("candidates") is not None and _may_miss_simplices(data):
        notes.warn(
            "The data's counts are taken to hold among the candidates. If they count other edges too, give "
            f"{spelt('counts', False)}."
        )
    signals = data.signals.replace(
        counts=_counts(data, options.get("counts"), options.get("density"), start, notes),
        known_edges=_known_edges(data, known, notes),
    )
    tracker = Tracker(candidates, method=method, measurement=model)
    tracker = tracker._with(method=tracker.method._for("values"))
    tracker.check(signals)
    signals, outages = tracker.measurement.prepare(signals)
    for outage in outages:
        notes.warn(outage)
    check_evidence(tracker, signals, notes)
    choices = {"method": method, "measurement": measurement, "known_edges": known}
    to_follow = many and not isinstance(model, Terms)
    if to_follow and model.informs_triangles(signals):
        tracker, to_follow = many_nodes.after_pairwise_run(tracker, signals, notes), False
    return Problem(tracker, signals, data, stream, choices, to_follow)


def _read(
    source: Any, flows: Any, options: Mapping[str, Any], notes: Notes, earlier: Result | None
) -> tuple[Dataset, Stream | None]:
    network, stream = options.get("candidates"), None
    reading: Any = {name: value for name, value in options.items() if name not in MODEL}
    fixed = network if isinstance(network, Candidates) else None
    if earlier is not None:
        triangles = earlier.resume.get("triangle_nodes", earlier.triangle_nodes)
        fixed = Candidates.from_edges(earlier.edge_nodes, num_nodes=len(earlier.labels), triangles=triangles)
        stream = Stream.from_arrays(earlier.resume)
    links = None if network is None or isinstance(network, Candidates) else read_links(network, notes)
    if fixed is None and links is not None:  # the links may name the columns of bare edge signals
        source, flows = (open_input(part, reading, notes) for part in (source, flows))
        nodes, edges = (source.nodes, source.edges) if isinstance(source, Signals) else (source, flows)
        if getattr(edges, "ndim", 0) == 3 and (nodes is None or getattr(nodes, "ndim", 0) == 3):
            fixed = candidates_among(_labels_of_arrays(nodes, reading.get("labels"), links), links, notes)
    data, now, _ = read_input(source, flows, reading, notes, stream=stream, candidates=fixed)
    if data.node_signals is None and data.edge_signals is None:
        raise InputError(
            "The data holds no signals. To draw some on its complex, use simtrack simulate --topology."
        )
    if isinstance(network, Candidates) and now is not None:
        check_node_count(network, data.labels)
    if earlier is not None:
        data = _continuing(data, earlier, (stream is None) == (now is None), timed=now is not None)
    if links is not None and (fixed is None or earlier is not None):
        network = candidates_among(data.labels, links, notes)
    if earlier is not None and network and not np.array_equal(network.edge_nodes, earlier.edge_nodes):
        raise InputError(f"A resumed run keeps the earlier candidates. Leave out {spelt('candidates')}.")
    chosen = fixed or network
    return (data if chosen is None else on_candidates(data, chosen, notes)), now


def _labels_of_arrays(nodes: Any, labels: Any, links: list[tuple[str, str]]) -> np.ndarray:
    if labels is not None:
        return np.asarray(labels)
    if nodes is not None:
        return np.arange(np.shape(nodes)[1])
    if not all(node.isdecimal() and len(node) < 8 for link in links for node in link):
        raise InputError(f"The candidates name their nodes, so give the nodes' order with {spelt('labels')}.")
    return np.arange(1 + max(int(node) for link in links for node in link))


def _continuing(data: Dataset, earlier: Result, same_form: bool, *, timed: bool) -> Dataset:
    """The data with the earlier run's labels, and with its steps numbered on if it only numbers them."""
    if not same_form:
        raise InputError("Resume a run on a table with a table, and a run on steps of signals with steps.")
    unnamed = np.array_equal(data.labels, np.arange(len(earlier.labels)))
    if not unnamed and as_names(data.labels) != as_names(earlier.labels):
        raise InputError(
            f"The nodes ({some(data.labels)}) are not the earlier run's ({some(earlier.labels)})."
        )
    times = data.times
    if (
        not timed
        and times.dtype.kind == earlier.times.dtype.kind == "i"
        and np.array_equal(times, range(len(times)))
    ):
        times = times + earlier.times[-1] + 1
    elif not timed and times.dtype.kind == earlier.times.dtype.kind != "U" and times[0] <= earlier.times[-1]:
        raise InputError(
            f"The new steps start at {times[0]}, but the earlier run reached {earlier.times[-1]}. "
            "Give only the steps after it."
        )
    return data.replace(labels=earlier.labels, times=times)


def _counts(
    data: Dataset, counts: Any, density: Any, params: Params, notes: Notes
) -> Float[np.ndarray, "K 2"] | None:
    steps, candidates = len(data.times), data.candidates
    if density is not None:
        if counts is not None and counts is not False:
            raise InputError(f"Give {spelt('counts')} or {spelt('density')}, not both.")
        shares = np.atleast_1d(as_real("density", density))
        if shares.shape not in ((1,), (2,)) or not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"density must be one or two shares between 0 and 1; got {density!r}.")
        if len(shares) == 1:
            shares = np.append(shares, np.mean(params.initial.fill) * shares**3)
        counts = shares * [candidates.num_edges, candidates.num_triangles]
    if counts is None and data.counts is not None:
        notes.append(
            f"The data's counts of edges and triangles were used; {spelt('counts', False)} leaves them out."
        )
    if counts is None or counts is False:
        return None if counts is False else data.counts
    if is_path(counts) or isinstance(counts, Dataset):
        other = load_dataset(counts)
        if other.counts is None and other.truth is None:
            raise InputError(f"The dataset given as {spelt('counts')} has neither counts nor a true complex.")
        counts = (
            np.column_stack([level.sum(1) for level in other.truth or ()])
            if other.counts is None
            else other.counts
        )
    counts = np.asarray(as_real("counts", counts))
    if counts.shape not in ((2,), (steps, 2)):
        raise InputError(
            f"counts must have shape (2,) or ({steps}, 2), a row for each step; got {counts.shape}."
        )
    return np.broadcast_to(counts, (steps, 2))


def _may_miss_simplices(data: Dataset) -> bool:
    """Whether the data's count of edges may include some that are not candidates."""
    if data.true_edges is None or data.counts is None:
        return 2 * data.candidates.num_edges < len(data.labels) * (len(data.labels) - 1)
    return bool((data.counts[:, 0] > data.true_edges.sum(axis=1)).any())


def _known_edges(data: Dataset, known: Any, notes: Notes) -> Any:
    if known is None or known is False:
        return None if known is False else data.known_edges
    if known is True:
        return np.ones(data.candidates.num_edges)
    if not is_path(known) and not isinstance(known, Dataset):
        return known
    other = load_dataset(known)
    if other.true_edges is None or as_names(other.labels) != as_names(data.labels):
        raise InputError(
            f"The dataset given as {spelt('known_edges')} must have true edges, on the same nodes in order."
        )
    return on_candidates(other, data.candidates, notes).true_edges
