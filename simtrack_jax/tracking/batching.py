"""One function over many trials, on every device."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.extend
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from simtrack_jax.errors import InputError
from simtrack_jax.forking import refuse_fork
from simtrack_jax.memory import available_bytes, free_device_bytes

_AXIS = "trials"
_LOOPS = ("scan", "while")
_CPU_CHUNK_BYTES = 2**17  # on a CPU, vmap pays only while a chunk stays in the cache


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
        devices: all of them by default, or inside `jax.set_mesh` those of its mesh. There, pass arrays
            by `Partial`: a function that closes over one on the mesh runs every trial on every device.
    """
    refuse_fork()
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
    mesh = jax.sharding.get_abstract_mesh()
    if not mesh.empty and devices is not None and len(chosen) != mesh.size:
        raise InputError(f"Inside jax.set_mesh its {mesh.size} devices share the trials. Leave out devices.")
    return _batch(function, trials, None if chunk is None else int(chunk), chosen)


@eqx.filter_jit
def _batch(function: Callable, trials: PyTree, chunk: int | None, devices: tuple[jax.Device, ...]) -> PyTree:
    ambient, mesh = jax.sharding.get_abstract_mesh(), _mesh(devices)

    def placed(tree: PyTree, spec: PartitionSpec) -> PyTree:
        explicit = [axis for axes in spec for axis in axes if axis in ambient.explicit_axes]
        typed = PartitionSpec(tuple(explicit)) if explicit else PartitionSpec()
        return jax.sharding.reshard(tree, typed) if ambient.explicit_axes else tree

    arrays, rest = eqx.partition(function, eqx.is_array)
    arrays, trials = placed((arrays, trials), PartitionSpec())
    one = jax.jit(lambda arrays, trial: eqx.combine(arrays, rest)(trial))  # traced once, for its size and run
    traced = jax.make_jaxpr(one)(arrays, jax.tree.map(lambda leaf: leaf[0], trials))
    if not ambient.empty and any(not jax.typeof(value).sharding.mesh.empty for value in _closure(traced)):
        mesh = None  # a shard_map cannot close over a value that lies on the ambient mesh
    count, parts = len(jax.tree.leaves(trials)[0]), 1 if mesh is None else mesh.size
    share = math.ceil(count / parts)
    if chunk is None:
        chunk = max(_budget(devices[0]) // max(_peak_bytes(traced.jaxpr), 1), 1)
    rounds = math.ceil(share / chunk)
    chunk = math.ceil(share / rounds)

    def work(arrays: PyTree, some: PyTree) -> PyTree:
        # A gradient runs each chunk again, and so keeps the inner values of one alone.
        run = functools.partial(jax.checkpoint(one, prevent_cse=False) if rounds > 1 else one, arrays)
        return jax.lax.map(run, some, batch_size=chunk if chunk > 1 else None)

    # Copies of real trials fill the last chunk: they cannot fail where zeros might.
    places = parts * rounds * chunk
    padded = (
        trials if places == count else jax.tree.map(lambda leaf: leaf[jnp.arange(places) % count], trials)
    )
    if mesh is None:
        results = work(arrays, padded)
    else:
        whole, split = PartitionSpec(), PartitionSpec(mesh.axis_names)
        shared = jax.shard_map(work, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)
        results = placed(shared(arrays, placed(padded, split)), whole)
        results = jax.lax.with_sharding_constraint(results, NamedSharding(mesh, whole))
    return jax.tree.map(lambda leaf: leaf[:count], results)


def _mesh(devices: tuple[jax.Device, ...]) -> Mesh | AbstractMesh | None:
    """The caller's mesh if one is set, or else one of `devices`. None where there is nothing to share."""
    if not (ambient := jax.sharding.get_abstract_mesh()).empty:
        return None if ambient.manual_axes else ambient
    return None if devices == (jax.devices()[0],) else Mesh(np.array(devices), (_AXIS,))


def _closure(traced: jax.extend.core.ClosedJaxpr) -> Iterator[Any]:
    """The arrays that a traced function closes over."""
    yield from traced.consts
    for equation in traced.jaxpr.eqns:
        if hasattr(inner := equation.params.get("jaxpr"), "consts"):
            yield from _closure(inner)


def _budget(device: jax.Device) -> int:
    """Half of the device's free memory. The rest is for the results, and for what the estimate misses."""
    if device.platform == "cpu":
        return _CPU_CHUNK_BYTES
    return (available_bytes() if (free := free_device_bytes()) is None else free) // 2


def _peak_bytes(jaxpr: jax.extend.core.Jaxpr) -> int:
    """The most that a trial holds at once if nothing is fused: each value lives until its last use."""
    variables = jax.extend.core.Var
    last_use = {
        one: at
        for at, equation in enumerate(jaxpr.eqns)
        for one in equation.invars
        if isinstance(one, variables)
    }
    last_use |= {one: len(jaxpr.eqns) for one in jaxpr.outvars if isinstance(one, variables)}
    freed, held, peak = [0] * (len(jaxpr.eqns) + 1), 0, 0
    for at, equation in enumerate(jaxpr.eqns):
        inner = max(map(_peak_bytes, jax.extend.core.jaxprs_in_params(equation.params)), default=0)
        made = 0
        for variable in equation.outvars:
            value = variable.aval
            size = value.size * value.dtype.itemsize if isinstance(value, jax.core.ShapedArray) else 0
            made += size
            freed[last_use.get(variable, at)] += size
        # A loop keeps its results beside its body's values. A call's results are among its own.
        peak = max(peak, held + (made + inner if equation.primitive.name in _LOOPS else max(made, inner)))
        held += made - freed[at]
    return peak
