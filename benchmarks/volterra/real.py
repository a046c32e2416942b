"""The two real tables, and the default for node signals beside the models that it replaces."""

import warnings

import numpy as np

import simtrack_jax as st
from benchmarks.own_files import SIGNALS, real_tables
from benchmarks.table import header, row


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


def real() -> None:
    """The surrogate test on the two tables."""
    tables = {name: data for name, (data, _) in read_tables().items()}
    header("table", "model", "surrogate test")
    for name, data in tables.items():
        for model in ("volterra", "volterra-lag"):
            row(name, model, st.surrogate_test(data, measurement=model))
