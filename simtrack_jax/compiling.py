"""`jit` for the large programs, with the compiler's options that shorten the wait."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.extend

Output = TypeVar("Output")

# Level 1 compiles in two thirds of the time and runs a tenth slower. Level 0 runs three times slower.
_CPU_OPTIONS = {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
if jax.__version_info__ < (0, 11):  # these have an older code generator, which needs a fifth of the memory
    _CPU_OPTIONS["xla_cpu_use_fusion_emitters"] = False


def lean_jit(function: Callable[..., Output]) -> Callable[..., Output]:
    """`equinox.filter_jit`, with those options where it is the outermost program on a CPU.

    JAX takes options only there. Inside a caller's own transformation nothing depends on the platform.
    """
    plain = eqx.filter_jit(function)
    lean = eqx.filter_jit(function, compiler_options=_CPU_OPTIONS)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: Any) -> Output:
        return (lean if is_outermost() and jax.default_backend() == "cpu" else plain)(*args)

    return call


def is_outermost() -> bool:
    """The arguments cannot tell: a function among them may close over what is differentiated."""
    here = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return here == jax.extend.core.get_opaque_trace_state()
