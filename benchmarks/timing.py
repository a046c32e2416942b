"""Warm time, compile time and peak memory, each measured apart from the others."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Row(NamedTuple):
    """One line of the speed table."""

    work: str
    ratio: float


def warm_seconds(function: Callable[..., Any], *args: Any, repeats: int = 5, budget: float = 5.0) -> float:
    """The least wall time of `function(*args)` over `repeats` calls, leaving out what XLA spends compiling.

    The repeats stop early once they have taken `budget` seconds, so slow work is timed at its first call.
    """
    compiling: list[float] = []

    def listen(event: str, seconds: float, **_: Any) -> None:
        if event.endswith("backend_compile_duration"):
            compiling.append(seconds)

    jax.monitoring.register_event_duration_secs_listener(listen)
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        compiling.clear()
        start = time.perf_counter()
        jax.block_until_ready(function(*args))
        times.append(time.perf_counter() - start - sum(compiling))
    jax.monitoring.unregister_event_duration_listener(listen)
    return min(times)


def compile_timed(function: Callable[..., Any], *args: Any) -> tuple[jax.stages.Compiled, float]:
    """`function` compiled for `args`, and the seconds that tracing and compiling took."""
    start = time.perf_counter()
    compiled = jax.jit(function).lower(*args).compile()
    return compiled, time.perf_counter() - start


def peak_bytes(compiled: jax.stages.Compiled, *, scratch_only: bool = False) -> int:
    """The device memory that one call needs, by the compiler's own plan.

    Args:
        scratch_only: leave out the arguments and the outputs.
    """
    plan: Any = compiled.memory_analysis()
    held = plan.argument_size_in_bytes + plan.output_size_in_bytes - plan.alias_size_in_bytes
    return plan.temp_size_in_bytes + (0 if scratch_only else held)
