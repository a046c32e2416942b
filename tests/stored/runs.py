"""The runs whose outputs under format version 1 are in `outputs_v1.npz`, which holds their signals too."""

import numpy as np

import simtrack_jax as st

METHODS = ("belief", "rls", "cm", "ekf", "iekf", "laplace")
MEASUREMENTS = ("curl", "similarity")  # the model of terms has replaced the others that the file holds
FIELDS = ("edges", "triangles", "status", "log_evidence", "edge_variance", "triangle_variance")
CANDIDATES = st.Candidates.complete(5)
PARAMS = st.Params(
    dynamics={"edge_birth": 0.2, "edge_survival": 0.9, "triangle_birth": 0.3, "triangle_survival": 0.8},
    initial={"edge": 0.6},
    node_signal={"coupling": 4.0, "noise": 0.05, "independence": 0.8, "common_mode": 0.7},
    edge_signal={"coupling": 3.0, "scale": 1.1},
    structural={"edge_gain": 0.5, "independence": 0.9},
)
RESUMED_AT = 3


def signals_for(stored, method, measurement):
    """Six steps with a few holes, a gap and a known edge. The belief filter gets no counts."""
    smooth = measurement in ("curl", "similarity")
    return st.Signals(
        stored["nodes"],
        stored["flows"] if smooth else None,
        counts=stored["counts"] if method != "belief" else None,
        elapsed=stored["elapsed"],
        known_edges=stored["known_edges"],
    )


def outputs(stored, method, measurement):
    tracker = st.Tracker(CANDIDATES, method=method, measurement=measurement)
    signals = signals_for(stored, method, measurement)
    tracks = {"filter": tracker.filter(PARAMS, signals)}
    if method == "belief":
        tracks["smooth"] = tracker.smooth(PARAMS, signals)
    if (method, measurement) == ("belief", "curl"):
        tracks["counted"] = tracker.filter(PARAMS, signals.replace(counts=stored["counts"]))
        tracks["nodes"] = tracker.smooth(PARAMS, signals.replace(edges=None))
    return {
        f"{method}.{measurement}.{run}.{name}": np.asarray(getattr(track, name))
        for run, track in tracks.items()
        for name in FIELDS
        if getattr(track, name) is not None
    }
