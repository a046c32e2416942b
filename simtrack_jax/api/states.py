"""`find_states`: the complexes that recur in one recording or in several."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from simtrack_jax.api import labelling
from simtrack_jax.api.containers import States, _as
from simtrack_jax.cache import keeps_compiled_code
from simtrack_jax.errors import InputError
from simtrack_jax.options import ReadOptions


@keeps_compiled_code
def find_states(
    data: Any = None,
    edge_signals: Any = None,
    *,
    n_states: int | str = "auto",
    by: str | Sequence[str] | None = None,
    groups: Any = None,
    subjects: Any = None,
    factors: int | str = "auto",
    seed: int = 0,
    **reading: Unpack[ReadOptions],
) -> States:
    """Find a few complexes that recur, and the path among them. A still recording has one.

    Loudness, heavy tails and autocorrelation make no state.

    Args:
        data, edge_signals: as for `change_test`. A list or a mapping of recordings shares its states.
        n_states: how many to fit, or "auto" for the fewest that predict hidden blocks about as well as any.
        by, groups, subjects: as for `track_many`.
        factors: how many hidden causes the nodes share, or "auto". Their loudness makes no state.
        seed: of the starting points.
        **reading: `window` and the other options of `io.read_signals`. A state must last a few windows.
    """
    if n_states != "auto" and not (isinstance(n_states, int | np.integer) and n_states >= 1):
        raise InputError(f"n_states must be 'auto', or a whole number from 1; got {n_states!r}.")
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}.")
    count, options = None if n_states == "auto" else int(n_states), {**reading, "factors": factors}
    return _as(States, labelling.find(data, edge_signals, (by, groups, subjects), count, int(seed), options))
