"""Importing the packages that only some features need."""

import importlib
from types import ModuleType


def import_extra(module: str, *, extra: str | None = None) -> ModuleType:
    """Import `module`, or raise an `ImportError` with the command that installs its `extra`."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs {package}, which could not be imported ({error}). "
            f"Install it with: pip install 'simtrack-jax[{extra or package}]'",
            name=package,
        ) from error
