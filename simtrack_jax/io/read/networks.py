"""A known network, as the candidates of a dataset."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError
from simtrack_jax.io.containers import Dataset
from simtrack_jax.io.read.columns import read_columns
from simtrack_jax.io.read.roles import assign
from simtrack_jax.io.read.signals import load_dataset
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.io.read.sources.files import archive_members
from simtrack_jax.io.read.sources.frames import is_frame
from simtrack_jax.io.read.table import as_label, as_names, read_labels
from simtrack_jax.notes import Notes, counted, some
from simtrack_jax.topology import Candidates

Link = tuple[str, str]


def read_links(source: Any, notes: Notes) -> list[Link]:
    """Pairs of labels, from an edge list as a file, a DataFrame or pairs, a NetworkX graph, or a dataset."""
    if is_path(source) and "edge_nodes.npy" in archive_members(source):
        source = load_dataset(source)
    if isinstance(source, Dataset):
        labels, ends = as_names(source.labels), source.candidates.edge_nodes
    else:
        if not is_path(source) and not is_frame(source):
            try:
                source = pd.DataFrame(list(source.edges() if hasattr(source, "edges") else source))
            except (TypeError, ValueError) as error:
                raise InputError(f"The candidates must be pairs of nodes: {error}.") from error
        labels, ends = read_labels(*assign(read_columns(source, {}, notes), ("source", "target")))
    return [(labels[tail], labels[head]) for tail, head in ends.tolist()]


def candidates_among(labels: np.ndarray, links: list[Link], notes: Notes) -> Candidates:
    """The links between these nodes, in their order and direction."""
    place = {as_label(label): index for index, label in enumerate(labels)}
    if strangers := list(dict.fromkeys(node for node in itertools.chain(*links) if node not in place)):
        links = [link for link in links if link[0] in place and link[1] in place]
        if not links:
            raise InputError(f"The candidates name {some(strangers)}, but the nodes are {some(place)}.")
        notes.warn(f"Left out the candidate edges at {some(strangers)}, which are not among the nodes.")
    distinct: dict[frozenset[str], Link] = {}
    for link in links:
        distinct.setdefault(frozenset(link), link)
    pairs = [(place[tail], place[head]) for tail, head in distinct.values() if tail != head]
    if dropped := len(links) - len(pairs):
        notes.warn(
            f"Left out {counted(dropped, 'candidate edge')}, for repeating another or joining a node to "
            "itself."
        )
    return Candidates.from_edges(pairs, num_nodes=len(labels))


def on_candidates(data: Dataset, candidates: Candidates, notes: Notes) -> Dataset:
    """The same signals over other candidates. A flow changes sign where its link is reversed."""
    if candidates.num_nodes > len(data.labels):
        raise InputError(
            f"The candidates have {candidates.num_nodes:,} nodes, but the signals {len(data.labels):,}. "
            "Node signals have shape (steps, nodes, samples)."
        )
    fields: dict[str, Any] = {
        "edge_nodes": candidates.edge_nodes,
        "triangle_nodes": candidates.triangle_nodes,
    }
    if data.edge_nodes is not None:
        if all(np.array_equal(getattr(data, name), nodes) for name, nodes in fields.items()):
            return data
        tails, heads = np.asarray(candidates.edge_nodes).T
        old = data.candidates.edge_index(tails, heads)
        gaps = np.where(old < 0, np.nan, 1)
        if data.edge_signals is not None:
            signs = gaps * np.where(data.edge_nodes[old, 0] == tails, 1, -1)
            fields["edge_signals"] = data.edge_signals[:, old] * signs[None, :, None]
            if unused := len(data.edge_nodes) - (old >= 0).sum():
                notes.append(f"The signals of {counted(unused, 'edge')} outside the candidates are not used.")
            if (old < 0).any():
                notes.warn(
                    f"There is no edge signal for {counted((old < 0).sum(), 'candidate edge')}, so it "
                    "counts as missing."
                )
        if data.known_edges is not None:
            fields["known_edges"] = data.known_edges[:, old] * gaps
        if data.true_edges is not None:
            fields["true_edges"] = data.true_edges[:, old] & (old >= 0)
        if data.true_triangles is not None:
            index = pd.MultiIndex.from_arrays(data.triangle_nodes.T)
            found = index.get_indexer(pd.MultiIndex.from_arrays(np.asarray(candidates.triangle_nodes).T))
            fields["true_triangles"] = np.pad(data.true_triangles, ((0, 0), (0, 1)))[:, found]
    return data.replace(**fields)
