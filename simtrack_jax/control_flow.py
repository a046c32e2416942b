"""Branches and loops that stay cheap and safe under `vmap`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PyTree

IN_CACHE, ONE_BY_ONE = 2**17, 0  # the values of a block: a megabyte, or a single row
_VALUES_AT_ONCE = 2**22  # 34 MB an array
_VALUES_ON_AN_ACCELERATOR = 2**28  # 2 GB an array. Each block is a launch of its own there


def when(condition: Bool[Array, ""], compute: Callable[[], PyTree], otherwise: PyTree) -> PyTree:
    """`compute()` if the condition holds. A batch pays for it only if one of its trials needs it.

    A plain `cond` on a batched value always runs both branches.
    """
    # A gradient would otherwise store the branch's matrices at every call, taken or not.
    compute = jax.checkpoint(compute, prevent_cse=False)
    # The inner `cond` keeps a NaN in a trial that does not need the branch out of its gradient.
    return jax.lax.cond(
        in_any_trial(condition),
        lambda: jax.lax.cond(condition, compute, lambda: otherwise),
        lambda: otherwise,
    )


@jax.custom_batching.custom_vmap
def in_any_trial(condition: Bool[Array, ""]) -> Bool[Array, ""]:
    """The condition itself, and under `vmap` one value for the whole batch."""
    return condition


@in_any_trial.def_vmap
def _over_the_batch(_: int, __: list[bool], conditions: Bool[Array, " B"]) -> tuple[Bool[Array, ""], bool]:
    return in_any_trial(conditions.any()), False


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, make `vmap` a loop. Any other platform gets the batched program.

    Batched LAPACK calls wait on the thread pool that runs them, so two at once can deadlock a machine with
    few cores. The result has no reverse mode: call it only where derivatives are supplied by other means.
    """
    call = jax.custom_batching.custom_vmap(function)

    @call.def_vmap
    def batched(_: int, is_batched: list[PyTree], *args: PyTree) -> tuple[PyTree, PyTree]:
        (leaves, tree), flags = jax.tree.flatten(list(args)), jax.tree.leaves(is_batched)
        if not any(flags):  # as when only the tangents of a Hessian are batched; `call` would come back here
            results = function(*args)
            return results, jax.tree.map(lambda _: False, results)
        trials = [leaf if flag else None for leaf, flag in zip(leaves, flags, strict=True)]

        def arguments(trial: list[Array | None]) -> list[PyTree]:
            own = (shared if leaf is None else leaf for leaf, shared in zip(trial, leaves, strict=True))
            return jax.tree.unflatten(tree, own)

        results = jax.lax.platform_dependent(
            cpu=lambda: jax.lax.map(lambda trial: call(*arguments(trial)), trials),
            default=lambda: jax.vmap(lambda trial: function(*arguments(trial)))(trials),
        )
        return results, jax.tree.map(lambda _: True, results)

    return call


def keeping_rule(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `custom_jvp` function for its own rule to call, so that second derivatives use that rule too.

    The gradient of a scan would put the function's body in its place, but leaves a checkpoint whole.
    """
    return jax.checkpoint(function, prevent_cse=False)


def at_once(function: Callable[[PyTree], PyTree], inputs: PyTree) -> tuple[PyTree, PyTree]:
    """`vmap(function)` in two parts for `equinox.combine`: what varies with the inputs, and the rest."""
    varies: list[PyTree] = []

    @jax.custom_batching.custom_vmap
    def probe(arrays: PyTree) -> None:
        return None

    @probe.def_vmap
    def note(_: int, is_batched: list[PyTree], __: PyTree) -> tuple[None, None]:
        varies.append(is_batched[0])
        return None, None

    def parted(one: PyTree) -> tuple[PyTree, PyTree]:
        arrays, rest = eqx.partition(function(one), eqx.is_array)
        probe(arrays)
        own, shared = eqx.partition(arrays, varies[0] if varies else False)
        return own, eqx.combine(shared, rest)

    return eqx.filter_vmap(parted, out_axes=(0, None))(inputs)


def in_blocks(
    function: Callable[[PyTree], PyTree],
    inputs: PyTree,
    values_each: int,
    *,
    cpu_block: int = _VALUES_AT_ONCE,
) -> PyTree:
    """`vmap(function)`, in as few equal blocks as keep its largest array, `values_each` a row, modest.

    Args:
        cpu_block: the most values in a block on a CPU. On an accelerator only its memory sets a limit.
    """
    count = len(jax.tree.leaves(inputs)[0])

    def split(blocks: int, inputs: PyTree) -> PyTree:
        if blocks <= 1:
            return jax.vmap(function)(inputs)
        width = math.ceil(count / blocks)
        if width == 1:
            return jax.lax.map(jax.checkpoint(function), inputs)
        padded = jax.tree.map(lambda leaf: leaf[jnp.arange(blocks * width) % count], inputs)
        results = jax.lax.map(jax.checkpoint(function), padded, batch_size=width)
        return jax.tree.map(lambda leaf: leaf[:count], results)

    on_cpu, elsewhere = (
        math.ceil(count / max(values // max(values_each, 1), 1))
        for values in (cpu_block, _VALUES_ON_AN_ACCELERATOR)
    )
    if on_cpu == elsewhere:
        return split(on_cpu, inputs)
    function = jax.jit(function)  # traced once for both platforms
    # Without the checkpoint a gradient on a CPU would make room for what the other branch stores.
    return jax.checkpoint(
        functools.partial(
            jax.lax.platform_dependent,
            cpu=functools.partial(split, on_cpu),
            default=functools.partial(split, elsewhere),
        ),
        prevent_cse=False,
    )(inputs)
