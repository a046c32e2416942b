"""One function over many trials, on every device."""

import math
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from simtrack_jax.errors import InputError
from simtrack_jax.memory import available_bytes

_AXIS = "trials"
_CPU_CHUNK_BYTES = 2**20  # on a CPU, vmap pays only while a chunk stays in the cache


def batch(
    function: Callable[[PyTree], PyTree],
    trials: PyTree,
    *,
    chunk: int | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> PyTree:
    """`jax.vmap(function)(trials)`, in chunks that suit the memory and shared among the devices.

    It works under `jit` and `grad`. With `jax.distributed`, every process passes all the trials and gets
    all the results. Trials do not affect each other, so a failed one shows in its own status alone.

    Args:
        function: of one trial. `jax.tree_util.Partial(tracker.filter, params)` is compiled once for
            all `params`, where a new lambda is compiled again.
        trials: arrays that share their first axis, such as keys, `Signals` or `Params`.
        chunk: how many trials a device runs at once. By default it follows the size of a trial.
        devices: all of them by default.
    """
    lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(trials)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            f"The trials must be arrays with one first axis of length 1 or more; got {sorted(lengths)}. "
            "Stack a list of trials with jax.tree.map(lambda *fields: jnp.stack(fields), *trials)."
        )
    if chunk is not None and (not isinstance(chunk, int | np.integer) or chunk < 1):
        raise InputError(f"chunk must be a whole number of trials, at least 1; got {chunk!r}.")
    chosen = tuple(jax.devices() if devices is None else devices)
    if not chosen:
        raise InputError("devices is empty. Leave it out to use every device.")
    return _batch(function, trials, None if chunk is None else int(chunk), chosen)


@eqx.filter_jit
def _batch(function: Callable, trials: PyTree, chunk: int | None, devices: tuple[jax.Device, ...]) -> PyTree:
    count = len(jax.tree.leaves(trials)[0])
    share = math.ceil(count / len(devices))
    one = jax.jit(lambda trial: function(trial))  # traced once, for its size and for the run
    if chunk is None:
        first = jax.tree.map(lambda leaf: leaf[0], trials)
        chunk = max(_budget(devices[0]) // max(_bytes(jax.make_jaxpr(one)(first).jaxpr), 1), 1)
    rounds = math.ceil(share / chunk)
    chunk = math.ceil(share / rounds)

    def work(some: PyTree) -> PyTree:
        return jax.lax.map(one, some, batch_size=chunk if chunk > 1 else None)

    # Copies of real trials fill the last chunk: they cannot fail where zeros might.
    padded = jax.tree.map(lambda leaf: leaf[jnp.arange(len(devices) * rounds * chunk) % count], trials)
    if len(devices) == 1 and devices[0] == jax.devices()[0]:
        results = work(padded)
    else:
        mesh, split = Mesh(np.array(devices), (_AXIS,)), PartitionSpec(_AXIS)
        results = jax.shard_map(work, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(padded)
        results = jax.lax.with_sharding_constraint(results, NamedSharding(mesh, PartitionSpec()))
    return jax.tree.map(lambda leaf: leaf[:count], results)


def _budget(device: jax.Device) -> int:
    if device.platform == "cpu":
        return _CPU_CHUNK_BYTES
    # Every process must choose the same chunk, and only a local device can be asked.
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", available_bytes()) // 2


def _bytes(jaxpr: jax.extend.core.Jaxpr) -> int:
    """The size of every value that a trial computes, a loop's counted once: a bound on its memory."""
    values = (variable.aval for equation in jaxpr.eqns for variable in equation.outvars)
    own = sum(
        value.size * value.dtype.itemsize for value in values if isinstance(value, jax.core.ShapedArray)
    )
    return own + sum(map(_bytes, jax.extend.core.subjaxprs(jaxpr)))
