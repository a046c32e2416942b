"""Track the edges and triangles of a changing simplicial complex from signals."""

import importlib
from typing import TYPE_CHECKING, Any

from simtrack_jax import forking as _forking  # noqa: F401 (it must be there to see a fork)

__version__ = "0.1.0"

if TYPE_CHECKING:
    from simtrack_jax import io, learning, plot
    from simtrack_jax.api import change_test, compare_models, find_states, surrogate_test, track, track_many
    from simtrack_jax.api.containers import ChangeTest, FlowParts, Result, States, Study, Trajectories, load
    from simtrack_jax.errors import ComputationError, DataWarning, InputError
    from simtrack_jax.filters import (
        Calibration,
        Estimate,
        ForwardPass,
        Method,
        Status,
        TermEstimate,
        gaussian,
    )
    from simtrack_jax.filters.belief import Belief
    from simtrack_jax.io.containers import Dataset
    from simtrack_jax.learning import fit, losses
    from simtrack_jax.model import (
        Domain,
        Evidence,
        Measurement,
        Parameter,
        Params,
        Prior,
        Signals,
        dynamics,
        measurements,
        moments,
        simulate,
    )
    from simtrack_jax.model.params import sections
    from simtrack_jax.topology import Candidates, Complex, metrics
    from simtrack_jax.tracking import State, Track, Tracker, batch

# Names load on first use, so that `simtrack --help` does not wait for JAX.
_HOMES = {
    "": ("io", "learning", "plot"),
    ".api": ("change_test", "compare_models", "find_states", "surrogate_test", "track", "track_many"),
    ".api.containers": ("ChangeTest", "FlowParts", "Result", "States", "Study", "Trajectories", "load"),
    ".errors": ("ComputationError", "DataWarning", "InputError"),
    ".filters": ("Calibration", "Estimate", "ForwardPass", "Method", "Status", "TermEstimate", "gaussian"),
    ".filters.belief": ("Belief",),
    ".io.containers": ("Dataset",),
    ".learning": ("fit", "losses"),
    ".model": (
        "Domain",
        "Evidence",
        "Measurement",
        "Parameter",
        "Params",
        "Prior",
        "Signals",
        "dynamics",
        "measurements",
        "moments",
        "simulate",
    ),
    ".model.params": ("sections",),
    ".topology": ("Candidates", "Complex", "metrics"),
    ".tracking": ("State", "Track", "Tracker", "batch"),
}

__all__ = [
    "Belief",
    "Calibration",
    "Candidates",
    "ChangeTest",
    "Complex",
    "ComputationError",
    "DataWarning",
    "Dataset",
    "Domain",
    "Estimate",
    "Evidence",
    "FlowParts",
    "ForwardPass",
    "InputError",
    "Measurement",
    "Method",
    "Parameter",
    "Params",
    "Prior",
    "Result",
    "Signals",
    "State",
    "States",
    "Status",
    "Study",
    "TermEstimate",
    "Track",
    "Tracker",
    "Trajectories",
    "batch",
    "change_test",
    "compare_models",
    "dynamics",
    "find_states",
    "fit",
    "gaussian",
    "io",
    "learning",
    "load",
    "losses",
    "measurements",
    "metrics",
    "moments",
    "plot",
    "sections",
    "simulate",
    "surrogate_test",
    "track",
    "track_many",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            if not home:
                return importlib.import_module(f".{name}", __name__)
            return getattr(importlib.import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
