"""`jit` for the large programs, with the compiler's options that shorten the wait."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp

Function = TypeVar("Function", bound=Callable[..., Any])

# Up to jaxlib 0.10 XLA has an older CPU code generator, which compiles in a fifth of the memory.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}


def lean_jit(function: Function) -> Function:
    """`equinox.filter_jit`. JAX takes options only for an outermost program, so an inner one has none."""
    inner = eqx.filter_jit(function)
    outermost = eqx.filter_jit(function, compiler_options=_OPTIONS)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        staged = isinstance(jnp.add(0, 0), jax.core.Tracer)
        return (inner if staged else outermost)(*args)

    return cast(Function, call)
