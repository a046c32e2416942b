"""Files, and the labelled containers that they hold."""

import importlib
import sys

from simtrack_jax.data import Dataset, Result
from simtrack_jax.io.loading import load
from simtrack_jax.io.read.contacts import read_contacts
from simtrack_jax.io.read.signals import read_signals

__all__ = ["Dataset", "Result", "load", "read_contacts", "read_signals"]

# Release 0.1 had these modules here, and its programs and pickles name them.
for _name in ("axes", "dataset", "interchange", "labelled", "result", "scoring", "tables", "timeline"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = importlib.import_module(
        f"simtrack_jax.data.{_name}"
    )
