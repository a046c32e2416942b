"""Which measurement model a call means, and how fitted parameters record theirs."""

import fnmatch
from collections.abc import Mapping
from typing import Any

from simtrack_jax.data import Dataset
from simtrack_jax.errors import InputError
from simtrack_jax.filters import resolve_method
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.model import Measurement, Params
from simtrack_jax.model.measurements import Terms, resolve_measurement
from simtrack_jax.model.params.tree import stated_version
from simtrack_jax.spelling import spelt

AUTO = "auto"
MARK = "terms.chosen"


def marked(params: Params, measurement: Measurement) -> Params:
    return params.replace({MARK: float(isinstance(measurement, Terms))})


def is_counted(data: Dataset, options: Mapping[str, Any]) -> bool:
    counts = options.get("counts")
    return options.get("density") is not None or (
        data.counts is not None if counts is None else counts is not False
    )


def settle(options: Mapping[str, Any], data: Dataset, params: Any, given: Mapping[str, Any]) -> Any:
    """The name or the object of the model that the options, the signals and the parameters call for."""
    asked, method = options.get("measurement"), resolve_method(options.get("method") or "belief")
    if asked is not None and asked != AUTO:
        return asked
    if options.get("fusion") is not None:
        return "similarity"
    if data.node_signals is None or data.edge_signals is not None:
        return "curl"
    if given.get(MARK) or any(options.get(name) is not None for name in ("lags", "factors")):
        return "terms"
    if isinstance(params, Params) or is_counted(data, options) or not method.offers("calibration"):
        return "curl"
    keys = [*given, *(options.get("learn") or ())]
    if fnmatch.filter(keys, "terms*"):
        return "terms"
    for_curl = fnmatch.filter(keys, "node_signal.*") or (is_path(params) and stated_version(params) == 1)
    return "curl" if options.get("learn") is not None or (for_curl and asked is None) else "terms"


def with_options(measurement: Any, options: Mapping[str, Any]) -> Measurement:
    """The model, with the `lags` and `factors` that were asked for."""
    model = resolve_measurement(measurement, options.get("fusion"))
    asked = {name: options[name] for name in ("lags", "factors") if options.get(name) not in (None, AUTO)}
    if not asked:
        return model
    if not isinstance(model, Terms):
        raise InputError(
            f"{spelt(next(iter(asked)))} belongs to the model of terms, which reads node signals alone."
        )
    return Terms(**vars(model) | asked)
