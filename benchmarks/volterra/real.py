"""Every model for node signals on the two real tables, and the choice of the default among them."""

import warnings

import jax
import numpy as np

import simtrack_jax as st
from benchmarks.own_files import SIGNALS, real_tables
from benchmarks.table import header, row
from benchmarks.volterra.heldout import held_out_score
from benchmarks.volterra.planted import simulated

LAGS = {"curl": 0, "sem": 0, "volterra": 0, "sem-lag": 1, "volterra-lag": 1}
_HELD_SAMPLES = 5


def read_tables() -> dict[str, tuple[st.Dataset, np.ndarray]]:
    """Each table in windows, and the pairs of nodes that are expected to be linked."""
    if not SIGNALS.is_dir():
        raise SystemExit("The real tables are not in ../shared. docs/data.md says where to get them.")
    tables = {}
    for name, (path, options, expected) in real_tables().items():
        with warnings.catch_warnings(action="ignore", category=st.DataWarning):  # stations with no readings
            data = st.io.read_signals(path, **options)
        tables[name.split(",")[0]] = data, expected(data.labels)[tuple(data.candidates.edge_nodes.T)]
    return tables


def _held_out_scores(signals: np.ndarray) -> dict[tuple[int, str], float]:
    held = np.arange(signals.shape[-1]) >= signals.shape[-1] - _HELD_SAMPLES
    scores, graphs = {}, {}
    for model, lag in LAGS.items():
        result = st.track(np.where(held, np.nan, signals), measurement=model, floor=0)
        graphs[model] = st.Complex(result.edges, result.triangles * result.triangles_informed)
        scores[lag, model] = held_out_score(signals, held, graphs[model], lag=lag)
    for lag, model in enumerate(("sem", "sem-lag")):
        static = st.Complex(*(np.broadcast_to(level.mean(0), level.shape) for level in graphs[model]))
        empty = st.Complex(*map(np.zeros_like, static))
        scores[lag, "static graph"] = held_out_score(signals, held, static, lag=lag)
        scores[lag, "static graph and gains"] = held_out_score(signals, held, static, lag=lag, pooled=True)
        scores[lag, "no graph"] = held_out_score(signals, held, empty, lag=lag)
    return scores


def real() -> None:
    """The last samples of each window are hidden from the tracker, and then predicted."""
    tables = {name: data for name, (data, _) in read_tables().items()}
    scores = [_held_out_scores(data.node_signals) for data in tables.values()]
    header("predicted from", "graph", *tables)
    for lag, graph in sorted(scores[0], key=lambda key: key[0]):
        row(("the other nodes", "the sample before")[lag], graph, *(table[lag, graph] for table in scores))
    print()
    header("table", "model", "surrogate test")
    for name, data in tables.items():
        for model in ("volterra", "volterra-lag"):
            row(name, model, st.surrogate_test(data, measurement=model))


def default() -> None:
    """The edges that `st.track` finds under each model at the same sample."""
    models = ("curl", "sem", "volterra")
    header("signals", "score", *models)
    for name, (data, expected) in read_tables().items():
        judged = ~np.ma.getmaskarray(expected)
        edges = [st.track(data, measurement=model).edges[:, judged] for model in models]
        aucs = (
            st.metrics.auc(found, np.broadcast_to(expected[judged], found.shape)).mean() for found in edges
        )
        row(name, "AUC", *map(float, aucs))
    truth, signed = simulated(0, "volterra", samples=50, products=False)
    _, smooth = st.simulate(
        jax.random.key(0), st.Candidates.complete(20), st.Params(), features=50, topology=truth
    )
    for name, signals in (("smooth", np.asarray(smooth.nodes)), ("gains of both signs", signed)):
        edges = [st.track(signals, measurement=model).edges for model in models]
        row(name, "F1", *(float(st.metrics.f1(found, truth.edges).mean()) for found in edges))
