"""The update rules, by name."""

from collections.abc import Callable

from simtrack_jax.errors import unknown_name
from simtrack_jax.filters import gaussian
from simtrack_jax.filters.belief import Belief
from simtrack_jax.filters.protocol import Calibration, Estimate, ForwardPass, Method, Status, TermEstimate

__all__ = [
    "METHODS",
    "Calibration",
    "Estimate",
    "ForwardPass",
    "Method",
    "Status",
    "TermEstimate",
    "gaussian",
    "resolve_method",
]

METHODS: dict[str, Callable[[], Method]] = {
    "belief": Belief,
    **gaussian.RULES,
}


def resolve_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method (a name, or an instance of a Method subclass)", method, METHODS)
    return METHODS[method]()
