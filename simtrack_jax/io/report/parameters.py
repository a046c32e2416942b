"""The parameters that a run used, and its settings, in plain words."""

import fnmatch
from typing import Any

import numpy as np

from simtrack_jax.data import Result
from simtrack_jax.filters import METHODS
from simtrack_jax.model.params.terms import Family
from simtrack_jax.model.params.tree import declared

_MOST_VALUES_TO_LIST = 8  # what fits on a line
_SMOOTHNESS_MODELS = ("curl", "similarity")
_BARRIER_METHODS = ("ekf", "iekf", "laplace")
_UNDETERMINED = "not determined by the data"
_FAMILIES = {family: family.name.lower().replace("_", " ") for family in Family} | {
    Family.LAGGED: "lag 1",
    Family.DISTANT: "longer lags",
}
WORDS = {
    "dynamics.edge_birth": "Chance in each step that an absent edge appears",
    "dynamics.edge_survival": "Chance in each step that a present edge stays",
    "dynamics.triangle_birth": "Chance in each step that three edges become a filled triangle",
    "dynamics.triangle_survival": "Chance in each step that a filled triangle stays",
    "initial.edge": "Chance that an edge is present at the start",
    "initial.fill": "Chance that three edges are filled at the start",
    "variance.smoothness": "Variance of the smoothness measurement",
    "variance.edge_count": "Variance of the count of edges",
    "variance.triangle_count": "Variance of the count of triangles",
    "barrier.inclusion": "Weight that keeps a triangle under its edges",
    "barrier.box": "Weight that keeps values between 0 and 1",
    "node_signal.coupling": "How strongly an edge pulls its nodes together",
    "node_signal.scale": "Size of the node signals",
    "node_signal.noise": "Noise in the node signals, over their power",
    "node_signal.independence": "Share of a step's node samples that count as independent",
    "node_signal.common_mode": "Relative variance of what all nodes share",
    "node_signal.loudness": "How much the node signals' size varies between steps",
    "edge_signal.coupling": "How strongly a triangle damps the flow round it",
    "edge_signal.similarity_coupling": "How strongly a triangle pulls its edges together",
    "edge_signal.scale": "Size of the edge signals",
    "edge_signal.noise": "Noise in the edge signals, over their power",
    "edge_signal.independence": "Share of a step's edge samples that count as independent",
    "edge_signal.loudness": "How much the edge signals' size varies between steps",
    "edge_signal.cancellation": "How far a triangle is judged against its own links' size",
    "structural.edge_gain": "Effect of a simulated neighbour",
    "structural.triangle_gain": "Effect of a simulated product of two neighbours",
    "terms.steady": "Share of terms that are present throughout",
    "terms.changing": "Share of terms that come and go",
    "terms.size": "Typical strength of a term",
    "terms.spread": "Spread of the terms' strengths, on a log scale",
    "terms.positive": "Share of terms that are positive",
    "terms.silent": "Chance that an edge with no term of its own can close a triangle",
    "terms.background": "Typical strength of an absent term",
    "persistence.renewal": "Chance in each step that a changing term takes a new strength",
    "structural.independence": "Share of a window that is new, under 1 where windows overlap",
    "persistence.steady": "Share of edges that never change",
}


def used(result: Result) -> list[dict[str, Any]]:
    """A row for each parameter that the run read, the fitted ones first."""
    values = {} if result.params is None else result.params.to_dict()
    patterns = _patterns(result)
    rows = [
        _row(result, key, value)
        for key, value in values.items()
        if key in result.learned
        or (any(fnmatch.fnmatch(key, pattern) for pattern in patterns) and _has_effect(result, key, value))
    ]
    return sorted(rows, key=lambda row: row["key"] not in result.learned)


def settings(result: Result) -> list[tuple[str, str]]:
    named = {"method": result.method, "measurement": result.measurement, **result.settings}
    return [(key, _as_text(value)) for key, value in named.items() if value not in (None, [], {}, "unknown")]


def _patterns(result: Result) -> list[str]:
    """The sections that the run's method and model read. Of a user's own component nothing is known."""
    model, method = result.measurement, result.method
    gaussian, patterns = method != "belief", ["initial.*", "extra.*"]
    if method not in METHODS or not model.startswith(
        (*_SMOOTHNESS_MODELS, "terms", "sem", "volterra", "strengths")
    ):
        return [*patterns, "dynamics.*", *_changed(result)]
    patterns += ["dynamics.*"] * (method != "rls") + ["barrier.*"] * (method in _BARRIER_METHODS)
    patterns += ["variance.*_count"] * _had_counts(result)
    if model not in _SMOOTHNESS_MODELS:
        return [*patterns, "terms.[!c]*", "terms.changing", "structural.independence", "persistence.renewal"]
    patterns += ["persistence.steady"] * (not gaussian)
    if gaussian:
        return [*patterns, "variance.smoothness"]
    flows_alone = result.settings.get("known_edges") is True and "node_signal.scale" not in result.learned
    coupling = "edge_signal.coupling" if model == "curl" else "edge_signal.similarity_coupling"
    shared = [key for key in declared("edge_signal") if not key.endswith("coupling")]
    return [*patterns, coupling, *shared, *["node_signal.*"] * (not flows_alone)]


def _has_effect(result: Result, key: str, value: Any) -> bool:
    if (declaration := declared().get(key)) is None:
        return True
    is_off = not np.any(declaration.default) and not np.any(value)
    is_known = result.settings.get("known_edges") is True and key.startswith(
        ("dynamics.edge", "initial.edge")
    )
    return not (is_off or is_known or (declaration.level == "triangles" and not result.triangles_informed))


def _changed(result: Result) -> list[str]:
    values = {} if result.params is None else result.params.to_dict()
    return [key for key, one in declared().items() if key in WORDS and np.any(values.get(key) != one.default)]


def _had_counts(result: Result) -> bool:
    given = any(result.settings.get(name) not in (None, False) for name in ("counts", "density"))
    return given or any("counts of edges and triangles were used" in note for note in result.notes)


def _row(result: Result, key: str, value: Any) -> dict[str, Any]:
    text, source = _as_text(value), "fitted" if key in result.learned else "not fitted"
    if key in declared() and declared()[key].per_family:
        text = "; ".join(f"{_FAMILIES[family]}: {value[family]:.3g}" for family in Family)
    if (error := result.standard_errors.get(key)) is not None:
        text, source = (f"{text} ± {error:.2g}", source) if np.isfinite(error) else (text, _UNDETERMINED)
    return {"key": key, "words": WORDS.get(key), "value": text, "source": source}


def _as_text(value: Any) -> str:
    if hasattr(value, "shape"):
        if value.size > _MOST_VALUES_TO_LIST:
            return f"{value.size:,} values from {value.min():.4g} to {value.max():.4g}"
        return np.array2string(np.asarray(value), formatter={"float": "{:.4g}".format})
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
