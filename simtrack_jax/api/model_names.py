"""Which measurement model a call means, and how fitted parameters record theirs."""

import fnmatch
from collections.abc import Mapping
from typing import Any

from simtrack_jax.errors import InputError
from simtrack_jax.filters import Method
from simtrack_jax.io.read.sources import is_path
from simtrack_jax.model import Params, Signals
from simtrack_jax.model.params.tree import declared, stated_version

AUTO = "auto"
SWITCHES = tuple(declared("model"))

# The values of model.strengths, model.structural, model.lag and model.products.
_NAMES = {
    (0, 0, 0, 0): "curl",
    (0, 1, 0, 0): "sem",
    (0, 1, 1, 0): "sem-lag",
    (0, 1, 0, 1): "volterra",
    (0, 1, 1, 1): "volterra-lag",
    (1, 0, 0, 0): "strengths",
    (1, 0, 1, 0): "strengths-lag",
    (1, 0, 0, 1): "strengths-products",
    (1, 0, 1, 1): "strengths-lag-products",
}


def name_of(*, strengths: bool, lag: bool, products: bool = False) -> str:
    return _NAMES[strengths, not strengths, lag, products]


def recording(params: Params, measurement: Any) -> Params:
    """`params`, marked as those of this model. One that is not in the table leaves them unmarked."""
    values = next((values for values, name in _NAMES.items() if name == measurement), (0, 0, 0, 0))
    return params.replace(dict(zip(SWITCHES, values, strict=True)))


def settle(
    options: Mapping[str, Any], method: Method, signals: Signals, params: Any, given: Mapping[str, Any]
) -> Any:
    """The model that the options and the parameters call for, or `AUTO` if the data is to decide."""
    asked, learn = options.get("measurement"), options.get("learn")
    if asked is not None and asked != AUTO:
        return asked
    if options.get("fusion") is not None:
        return "similarity"
    if signals.nodes is None or signals.edges is not None:
        return "curl"
    if any(switches := tuple(float(given.get(key, 0)) for key in SWITCHES)):
        if switches not in _NAMES:
            raise InputError(
                f"The section [model] names no model: {switches}. Leave it out, and give measurement=."
            )
        return _NAMES[switches]  # type: ignore[index]
    if (
        isinstance(params, Params)
        or learn is not None
        or signals.counts is not None
        or not method.offers("calibration")
    ):
        return "curl"  # nothing here could be fitted and compared
    for_curl = fnmatch.filter(given, "node_signal.*") or (is_path(params) and stated_version(params) == 1)
    return "curl" if for_curl and asked is None else AUTO
